"""The mappings under `measure`, as people write them."""

import numpy as np
import pytest

import aoptools as aop
from aoptools.study.config.loading import load_config

CHAIN, TUBE = "model: xxz, chi: 4", "model: square-heisenberg, width: [4, 6], chi: 4"
MOMENTA = 'structure_factor: "Sz[0]", k: '


@pytest.fixture
def study(tmp_path):
    def read(entries, settings=CHAIN, encoding="utf-8"):
        text = f"studies:\n  mine:\n    <<: {{{settings}}}\n    measure:\n      {entries}\n"
        (tmp_path / "mine.yaml").write_text(text, encoding)
        return load_config([tmp_path / "mine.yaml"]).studies["mine"]

    return read


@pytest.mark.parametrize(
    "spellings",
    [
        (
            MOMENTA + "{from: -pi, to: 2*pi, steps: 5}",
            MOMENTA + "[2 PI, \u2212\u03c0, -pi/4, 0.5*pi, 5*pi/4, pi/2]",
            "Structure factor: 'Sz[ 0 ]', K: [-1pi, -1/4 pi, 1.5707963267949, pi*5/4, 2\u03c0]",
        ),
        (
            'expect: "Sz[0]*Sz[r]", r: {from: 1, to: 3}',
            'r: [3,2,1.0], EXPECT: "Sz[0] * Sz[r]"',
            'expect: "Sz[0]*Sz[r]", r: {from: 1, to: 3, steps: 3}',
        ),
        ("gap: true, change: {Sz: 1}", "Gap: yes, wall: no, change: {sz: +1.0}"),
        (
            'spectral_function: "Sz[0]", k: pi, omega: {from: 0, to: 0.3, steps: 4}',
            'spectral-function: "Sz[0]", k: pi, \u03c9: [0, 0.1, 0.2, 0.3], broadening: 5e-2',
        ),
    ],
)
def test_spellings_name_the_same_measurement(study, spellings):
    names = {study(f"m: {{{text}}}").measurements["m"].name_on("point") for text in spellings}
    assert len(names) == 1


def test_a_greek_code_page(study):
    text = 'm: {spectral_function: "Sz[0]", k: \u03c0, \u03c9: 1}'
    assert study(text, encoding="cp1253").measure["m"]["k"] == np.pi


def test_grids_of_momenta_meet_exactly(study):
    grids = (f"m{n}: {{{MOMENTA}{{from: 0, to: pi, steps: {n}}}}}" for n in (3, 21, 101))
    k = study("\n      ".join(grids)).coordinates["k"]
    assert k == pytest.approx(np.linspace(0, np.pi, 101), abs=1e-15)
    assert {0, np.pi / 4, np.pi / 2, 3 * np.pi / 5, np.pi} <= set(k)


REFUSED = {
    "Did you mean 'excitations'": "exitations: 1, k: 0",
    "asks for gap and excitations": "gap: true, excitations: 1",
    "gap takes no 'k'": "gap: true, k: 0",
    "can only be true": "gap: false",
    "number of levels": "excitations: true, k: 0",
    "takes the momentum k": "excitations: 1, kx: 0, ky: 0",
    "omega is missing": 'spectral_function: "Sz[0]", k: 0',
    "positive width": 'spectral_function: "Sz[0]", k: 0, omega: 1, broadening: 0',
    "k: 'tau' is no number": MOMENTA + "tau",
    "k: 'pi/0' is no number": MOMENTA + "pi/0",
    "0,5 could be one number or two": MOMENTA + "[0,5]",
    "A range has three keys": MOMENTA + "{from: 0, to: pi}",
    "'To' is repeated": 'expect: "Sz[0]*Sz[r]", r: {from: 1, to: 3, To: 4}',
    "'\u03bc' is repeated": 'expect: "Sz[\u03bc]", \u00b5: 1, \u03bc: 2',
    "k: '1e308' is above 1e100": MOMENTA + "1e308",
    "grid is empty": MOMENTA + "[]",
    "'K' is repeated": MOMENTA + "0, K: 1",
    "Give a formula": "structure_factor: Sz, k: 0",
    "Unknown operator 'Q'": 'structure_factor: "Q[0]", k: 0',
    "Unknown operator 'R'": 'expect: "Sz[0]*R[r]", r: [1, 2]',
    "no index 'R'": 'expect: "Sz[0]*Sz[r]", R: [1, 2]',
    "'y'": 'expect: "Sz[y]*Sz[r]", r: [1, 2]',
    "r: '1.5' is no whole number": 'expect: "Sz[0]*Sz[r]", r: [1.5]',
    "Give it `steps`": 'expect: "Sz[0]*Sz[r]", r: {from: 1, to: 1e9}',
    "limit is 1000000": 'expect: "Sz[x]*Sz[y]", x: {from: 1, to: 2000}, y: {from: 1, to: 2000}',
    "change: Give the change of each charge": "gap: true, change: 1",
    "Sx": "gap: true, change: {Sx: 1, n: 1}",
    "steps of 1": "gap: true, change: {Sz: 1/2}",
    "wall: Give true or false": "gap: true, wall: 2",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_mistake_is_named_with_its_line(study, message):
    with pytest.raises(aop.InputError, match=rf"line 5 \(studies.mine.measure.m\): .*{message}"):
        study(f"m: {{{REFUSED[message]}}}")


@pytest.mark.parametrize(
    ("settings", "entry", "message"),
    [
        (TUBE, "m: {excitations: 1, k: 0}", "takes the momenta kx and ky"),
        (TUBE, 'm: {structure_factor: "Sz[0,0]", kx: 0}', "takes the momenta kx and ky"),
        (TUBE, "m: {excitations: 1, kx: 0, ky: pi/2}", "multiple of 2 pi / 6"),
        (f"{TUBE}, wrap: no", "m: {excitations: 1, kx: 0, ky: 1}", "A strip has no ky"),
        (f"{TUBE}, wrap: no", 'm: {expect: "Sz[0,y]", y: {from: 0, to: 4}}', "leaves the strip"),
        ("model: square-ising, D: 2", "m: {gap: true}", "needs a chain or a cylinder"),
        ("model: dimers, chi: 2", "m: {entanglement: true}", "needs a chain or a cylinder"),
        ("model: xxz, N: 4, method: ed-open", "m: {gap: true}", "keeps no state"),
        (CHAIN, "m: {gap: true}\n      m_edge: Sz[0]", "needs the name m_edge"),
        (CHAIN, "delta: {gap: true}", "has a parameter delta"),
        (CHAIN, "m: [1, 2]", "Give a formula in quotes, or keys"),
    ],
)
def test_what_does_not_fit_the_study_is_refused(study, settings, entry, message):
    with pytest.raises(aop.InputError, match=message):
        study(entry, settings)


def test_a_single_fermion_has_a_spectrum_but_no_mean(study):
    assert study('m: {structure_factor: "cup[0]", k: 0}', "model: hubbard, chi: 4").measurements
    with pytest.raises(aop.InputError, match="fermion parity"):
        study('m: {expect: "cup[r]", r: 0}', "model: hubbard, chi: 4")


def test_a_mean_without_an_index_is_a_plain_one(study):
    assert study('m: {expect: "Z[0,0]"}', "model: square-ising, D: 2").means == {"m": "Z[0,0]"}


def test_distances_may_be_spaced_logarithmically(study):
    entry = 'm: {expect: "Sz[0]*Sz[\u00b5]", \u00b5: {from: 1, to: 10, steps: 8, spacing: log}}'
    assert study(entry).coordinates == {"\u03bc": [1, 2, 3, 4, 5, 7, 10]}
