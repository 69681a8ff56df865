"""TeNPy on quenches and thermal states, at the fastest settings found for each error."""

import numpy as np
import peer  # noqa: F401 - it quiets TeNPy
import tenpy
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.networks.purification_mps import PurificationMPS

_INFINITE = {"L": 2, "bc_MPS": "infinite"}


def _product(model, names):
    lattice = model.lat
    width = lattice.mps_unit_cell_width
    return tenpy.MPS.from_product_state(
        lattice.mps_sites(), names, "infinite", unit_cell_width=width
    )


def _read_on_the_way(engine, operator, count):
    values = []
    for _ in range(count):
        engine.run()
        values.append(engine.psi.expectation_value(operator)[0])
    return np.array(values)


def _by_gates(model, psi, operator, times, dt, cutoff):
    options = {"order": "4_opt", "dt": dt, "N_steps": round(times[0] / dt), "max_trunc_err": None}
    options["trunc_params"] = {"chi_max": 4000, "svd_min": cutoff}
    return _read_on_the_way(tenpy.TEBDEngine(psi, model, options), operator, len(times))


def neel(times):
    model = tenpy.SpinChain({**_INFINITE, "Jx": 1, "Jy": 1, "Jz": 0, "conserve": "Sz"})
    return _by_gates(model, _product(model, ["up", "down"]), "Sz", times, 1.0, 3e-5)


def ising(times):
    model = tenpy.TFIChain({**_INFINITE, "J": 1, "g": 0.8, "conserve": "parity"})
    return _by_gates(model, _product(model, ["up", "up"]), "Sigmaz", times, 0.5, 1.5e-5)


def electrons(times):
    model = tenpy.FermiHubbardChain({**_INFINITE, "t": 1, "U": 0})
    return _by_gates(model, _product(model, ["full", "empty"]), "Ntot", times, 0.5, 2e-4)


class _TwoRanges(tenpy.CouplingMPOModel):
    def init_sites(self, options):
        return tenpy.FermionSite("N")

    def init_terms(self, options):
        for distance, hopping in ((1, 1.0), (2, 0.5)):
            self.add_coupling(-hopping, 0, "Cd", 0, "C", distance, plus_hc=True)


def second_neighbours(times):
    """Pairs of sites are fused for the gates."""
    model = _TwoRanges({**_INFINITE, "L": 4, "lattice": "Chain"})
    psi = _product(model, ["full", "empty"] * 2)
    psi.group_sites(2, model.group_sites(2))
    return _by_gates(tenpy.NearestNeighborModel.from_MPOModel(model), psi, "N0", times, 0.5, 3e-5)


def _by_mpo(model, psi, operator, times, dt, cutoff, compression):
    """W_II of Zaletel et al., in two complex steps that make it of second order."""
    options = {"approximation": "II", "order": 2, "dt": dt, "N_steps": round(times[0] / dt)}
    options |= {"compression_method": compression, "max_trunc_err": None, "max_dt": None}
    options["trunc_params"] = {"chi_max": 4000, "svd_min": cutoff}
    return _read_on_the_way(tenpy.ExpMPOEvolution(psi, model, options), operator, len(times))


class _Dipolar(tenpy.CouplingMPOModel):
    """Four exponentials stand for 1/r^3."""

    def init_sites(self, options):
        return tenpy.SpinHalfSite("parity")

    def init_terms(self, options):
        ratios, weights = tenpy.tools.fit.fit_with_sum_of_exp(lambda r: r**-3.0, 4, 50)
        for ratio, weight in zip(ratios, weights, strict=True):
            self.add_exponentially_decaying_coupling(-weight, ratio, "Sigmax", "Sigmax")
        self.add_onsite(-0.8, 0, "Sigmaz")


def dipolar(times, dt=0.5 / 13, cutoff=1e-4, compression="variational"):
    model = _Dipolar({**_INFINITE, "lattice": "Chain"})
    return _by_mpo(model, _product(model, ["up", "up"]), "Sigmaz", times, dt, cutoff, compression)


def cylinder(times, dt=0.25 / 8, cutoff=2e-3, compression="SVD"):
    shape = {"lattice": "Square", "Lx": 2, "Ly": 4, "bc_y": "cylinder", "bc_MPS": "infinite"}
    model = tenpy.SpinModel({**shape, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "conserve": "Sz"})
    psi = _product(model, [("up", "down")[(x + y) % 2] for x, y, _ in model.lat.order])
    return _by_mpo(model, psi, "Sz", times, dt, cutoff, compression)


def _cooled(model, betas, dt, cutoff, chi):
    psi = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="infinite", unit_cell_width=2)
    options = {"trunc_params": {"chi_max": chi, "svd_min": cutoff}, "max_trunc_err": None}
    engine, energies = PurificationTEBD(psi, model, options), []
    engine.calc_U("4_opt", dt, type_evo="imag")
    for step in np.diff([0, *betas]):
        engine.evolve(round(step / 2 / dt), dt)
        psi.canonical_form()
        energies.append(np.mean(model.bond_energies(psi)))
    return np.array(energies)


def warm_heisenberg(betas):
    model = tenpy.SpinChain({**_INFINITE, "Jx": 1, "Jy": 1, "Jz": 1, "conserve": "Sz"})
    return _cooled(model, betas, 0.5, 3e-6, 96)


def warm_ising(betas):
    model = tenpy.TFIChain({**_INFINITE, "J": 1, "g": 1, "conserve": "parity"})
    return _cooled(model, betas, 0.25, 1e-5, 24)


def warm_electrons(betas):
    return _cooled(tenpy.FermiHubbardChain({**_INFINITE, "t": 1, "U": 0}), betas, 0.5, 1e-4, 100)
