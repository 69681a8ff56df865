"""The recipe of docs/tensors.md on random states of TeNPy, which also gives the right values."""

from functools import partial

import numpy as np
import pytest
from tenpy.algorithms.tebd import RandomUnitaryEvolution
from tenpy.networks import site as sites
from tenpy.networks.mps import MPS

import aoptools as aop


def electron(conserve):
    return sites.SpinHalfFermionSite(conserve and "N", conserve and "Sz")


# TeNPy's site, its charge, its states in our order, and a correlator in both notations.
CASES = {
    "spin-1": (partial(sites.SpinSite, 1), "Sz", [2, 1, 0], ("Sp", "Sm"), "Sp[0]*Sm[2]"),
    "spin-1/2": (sites.SpinHalfSite, "Sz", [0, 1], ("Sp", "Sm"), "Sp[0]*Sm[2]"),
    "fermion": (sites.FermionSite, "N", [0, 1], ("Cd", "C"), "cdag[0]*c[2]"),
    "boson-2": (partial(sites.BosonSite, 2), "N", [0, 1, 2], ("Bd", "B"), "bdag[0]*b[2]"),
    "electron": (electron, "N", [0, 2, 1, 3], ("Cdd", "Cd"), "cdndag[0]*cdn[2]"),
}


def random_mps(site):
    product = [site.dim - 1, site.dim // 2 - 1]
    psi = MPS.from_product_state([site] * 2, product, "infinite", unit_cell_width=2)
    RandomUnitaryEvolution(psi, {"N_steps": 1, "trunc_params": {"chi_max": 200}}).run()
    psi.canonical_form()
    return psi


def from_tenpy(model, psi, order):
    tensors = []
    for i, site in enumerate(psi.sites):
        A = psi.get_B(i, "A").transpose(["vL", "p", "vR"]).to_ndarray()
        tensors.append(A[:, np.argsort(site.perm)][:, order])
    return aop.from_tensors(model, tensors)


@pytest.mark.parametrize("name", CASES)
def test_states_with_charges_come_from_tenpy_and_go_back(name):
    site_with, charge, order, operators, formula = CASES[name]
    site, plain = site_with(charge), site_with(None)
    np.random.seed(0)  # noqa: NPY002 -  TeNPy draws from this generator
    psi, other = random_mps(site), random_mps(site)
    model = aop.Chain(f"{formula} + h.c.", name)
    state = from_tenpy(model, psi, order)
    mean = psi.correlation_function(*operators, [0], [2]).item()
    assert abs(mean) > 1e-4 and state.expect(formula) == pytest.approx(mean, abs=1e-10)
    per_cell = abs(psi.overlap(other, charge_sector=None, understood_infinite=True))
    assert state.overlap(from_tenpy(model, other, order)) ** 2 == pytest.approx(per_cell, abs=1e-9)

    rho = psi.get_rho_segment([1, 2]).transpose(["p0", "p1", "p0*", "p1*"]).to_ndarray()
    rho = rho[np.ix_(*[np.argsort(site.perm)[order]] * 4)].reshape(site.dim**2, -1)
    assert state.density_matrix([1, 2]) == pytest.approx(rho, abs=1e-10)

    tensors = [A[:, np.argsort(order)].transpose(1, 0, 2) for A in state.tensors]
    back = MPS.from_Bflat([plain] * 2, tensors, bc="infinite", form=None, unit_cell_width=2)
    assert back.correlation_function(*operators, [0], [2]).item() == pytest.approx(mean, abs=1e-10)
