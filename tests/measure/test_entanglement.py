"""Schmidt values on every cut, against free fermions and valence bonds."""

import numpy as np
import pytest

import aoptools as aop

HOPPINGS = (1.3, 0.4, 0.9, 0.3)


def occupations(cut):
    """Of the modes on the left of a cut, in the middle of a long open chain."""
    matrix = np.diag(-np.tile(HOPPINGS, 20)[:-1], 1)
    energies, modes = np.linalg.eigh(matrix + matrix.T)
    filled = modes[: 40 + cut, energies < 0]
    return np.linalg.eigvalsh(filled @ filled.T).clip(1e-300, 1 - 1e-16)


@pytest.mark.parametrize("options", [{}, {"N": 8}, {"conserve": True}])
def test_free_fermions(options):
    terms = " - ".join(f"{t}*cdag[{i}]*c[{i + 1}]" for i, t in enumerate(HOPPINGS))
    state = aop.ground_state(
        aop.Chain(f"-{terms} + hc(-{terms})", "fermion", period=4), 16, **options
    )
    assert len(state.spectra) == len(state.spectrum_charges) == state.N
    assert state.spectra[0] == pytest.approx(state.spectrum)
    for cut, (entropy, spectrum) in enumerate(zip(state.entropies, state.spectra, strict=True)):
        n = occupations(cut)
        assert entropy == pytest.approx(-n @ np.log(n) - (1 - n) @ np.log(1 - n), abs=1e-6)
        assert spectrum[0] ** 2 == pytest.approx(np.maximum(n, 1 - n).prod(), abs=1e-7)


def test_the_edge_of_the_aklt_chain_has_half_a_spin():
    state = aop.ground_state(aop.Chain.named("aklt"), 4, conserve=True)
    for labels in state.spectrum_charges:
        assert sorted(labels["Sz"]) == pytest.approx([-0.5, 0.5])
    assert aop.ground_state(state.model, 4).spectrum_charges[0] == {}


def test_labels_are_the_charge_on_the_left():
    """One particle lives on each pair of sites, more on the first."""
    model = aop.Chain("-cdag[0]*c[1] - cdag[1]*c[0] - 0.75*(n[0] - n[1])", "fermion", period=2)
    state = aop.ground_state(model, 2, fixed={"n": 0.5})
    assert state.spectra[1] ** 2 == pytest.approx([0.8, 0.2])
    assert state.spectrum_charges[1]["n"] == pytest.approx([0.2, -0.8])
    assert state.entropies[0] == pytest.approx(0, abs=1e-12)
