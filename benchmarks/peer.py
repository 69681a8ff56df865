"""TeNPy's infinite-chain solvers at their fastest settings.

Antiferromagnets are rotated by pi about z on every second site, which keeps the energy. Energies
are <H> of a canonical copy of the state: the engine's running estimate is not variational.
"""

import logging
import math
import time
import warnings

import numpy as np
import tenpy
from tenpy.linalg import np_conserved

logging.getLogger("tenpy").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="tenpy")
tenpy.tools.optimization.set_level("skip_arg_checks")

_INFINITE = {"L": 2, "bc_MPS": "infinite"}


def _model(name, conserve):
    """The model, a product state to start from, and the sites in one of TeNPy's."""
    if name == "transverse-ising":  # TFIChain is written in Pauli matrices
        options = {"J": 0.25, "g": 0.25, "conserve": "parity" if conserve else None}
        # Where it may, the start breaks parity: a symmetric state wastes half of chi.
        return tenpy.TFIChain(_INFINITE | options), [["up" if conserve else np.array([0.8, 0.6])]]
    if name == "potts":
        options = {"q": 3, "J": 1.0, "g": 1.0, "conserve": "Z" if conserve else None}
        start = "0" if conserve else np.array([0.8, 0.424, 0.424]) / 0.9998
        return tenpy.ClockChain(_INFINITE | options), [[start]]
    options = _INFINITE | {"conserve": "Sz" if conserve else None}
    if name == "j1-j2":
        options |= {"Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "Jxp": 0.25, "Jyp": 0.25, "Jzp": 0.25}
        return tenpy.SpinChainNNN2(options | {"lattice": "Chain"}), [["up"], ["down"]]
    options |= {"S": 1.0 if name == "haldane" else 0.5, "Jx": -1.0, "Jy": -1.0, "Jz": 1.0}
    return tenpy.SpinChain(options), [["up"], ["down"]]


def _engine(name, chi, method, conserve):
    model, start = _model(name, conserve)
    psi = tenpy.MPS.from_lat_product_state(model.lat, start)
    # With a smaller svd_min and these short Lanczos runs, iDMRG can diverge on the Ising chain.
    options = {"trunc_params": {"chi_max": chi, "svd_min": 1e-7}, "max_trunc_err": 1}
    options |= {"N_sweeps_check": 5, "update_env": 0, "combine": True, "diag_method": "lanczos"}
    engine = tenpy.TwoSiteDMRGEngine(psi, model, options | {"lanczos_params": {"N_max": 8}})
    if method == "iDMRG":
        return engine, model
    for _ in range(4):  # iDMRG chooses the bond sectors, and VUMPS finishes
        engine.run_iteration()
    psi.canonical_form_infinite1()
    return tenpy.SingleSiteVUMPSEngine(psi, model, {}), model


def _energy(psi, model):
    if isinstance(psi, tenpy.UniformMPS):
        psi = psi.to_MPS(check_overlap=False)
    else:
        psi = psi.copy()
        psi.canonical_form_infinite1()
    if isinstance(model, tenpy.NearestNeighborModel):
        return float(np.mean(model.bond_energies(psi)))
    return float(np.real(model.H_MPO.expectation_value(psi)))


def history(name, chi, method, conserve, limit, seed=0):
    """Yield (energy, CPU seconds) at times at least 10% apart. Measuring is off the clock."""
    np.random.seed(seed)  # noqa: NPY002 - TeNPy draws from the global generator
    tick = time.process_time()
    engine, model = _engine(name, chi, method, conserve)
    cpu = reported = 0.0
    while cpu < limit:
        engine.run_iteration()
        cpu += time.process_time() - tick
        if cpu > 1.1 * reported or cpu >= limit:
            reported = cpu
            yield _energy(engine.psi, model), cpu
        tick = time.process_time()


def energy_of_bond(bond, chi, sweeps=60):
    """Two-site iDMRG on any Hermitian bond matrix."""
    d = math.isqrt(len(bond))
    site = tenpy.SpinSite((d - 1) / 2, conserve=None)
    lattice = tenpy.Chain(2, site, bc="periodic", bc_MPS="infinite")
    legs, labels = [site.leg] * 2 + [site.leg.conj()] * 2, ["p0", "p1", "p0*", "p1*"]
    term = np_conserved.Array.from_ndarray(bond.reshape((d,) * 4), legs, labels=labels)
    bonds = tenpy.NearestNeighborModel(lattice, [term, term])
    vectors = np.random.default_rng(0).standard_normal((2, d))
    start = [[vector / np.linalg.norm(vector)] for vector in vectors]
    psi = tenpy.MPS.from_lat_product_state(lattice, start, dtype=bond.dtype)
    options = {"trunc_params": {"chi_max": chi, "svd_min": 1e-9}, "max_trunc_err": 1}
    model = tenpy.MPOModel(lattice, bonds.calc_H_MPO_from_bond())
    tenpy.TwoSiteDMRGEngine(
        psi,
        model,
        options | {"max_sweeps": sweeps, "mixer": False, "update_env": 0, "combine": True},
        # With a complex bond, the default first environment is not Hermitian, and Lanczos fails.
        resume_data={"init_env_data": {"start_env_sites": 0}},
    ).run()
    return _energy(psi, bonds)
