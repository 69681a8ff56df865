"""Cylinders and mixed sites beside TeNPy, which builds each lattice by its own rules."""

import time

import numpy as np
import peer  # noqa: F401 - it quiets TeNPy
import tenpy
from common import publish

import aoptools as aop

CHI = 256


def exchange(lattice, start):
    """TeNPy's Heisenberg model on the nearest neighbours of a lattice."""
    model = tenpy.CouplingModel(lattice)
    for first, second, step in lattice.pairs["nearest_neighbors"]:
        model.add_coupling(0.5, first, "Sp", second, "Sm", step, plus_hc=True)
        model.add_coupling(1.0, first, "Sz", second, "Sz", step)
    return tenpy.MPOModel(lattice, model.calc_H_MPO()), start * (lattice.N_sites // len(start))


def tube(shape, length, width):
    lattice = shape(length, width, tenpy.SpinHalfSite("Sz"), bc="periodic", bc_MPS="infinite")
    return exchange(lattice, ["up", "down"])


def ferrimagnet():
    sites = [tenpy.SpinSite(0.5, "Sz"), tenpy.SpinSite(1.0, "Sz")]
    pairs = {"nearest_neighbors": [(0, 1, np.array([0])), (1, 0, np.array([1]))]}
    lattice = tenpy.Lattice([2], sites, bc="periodic", bc_MPS="infinite", pairs=pairs)
    return exchange(lattice, ["down", "up"])


def cases():
    for name, shape, length, width in (
        ("triangular", tenpy.Triangular, 2, 3),
        ("honeycomb", tenpy.Honeycomb, 1, 2),
        ("kagome", tenpy.Kagome, 2, 2),
    ):
        model = aop.Cylinder.named(f"{name}-heisenberg", width)
        yield f"{name}, width {width}", model, tube(shape, length, width)
    mixed = aop.Chain("S[0]@S[1] + S[1]@S[2]", ["spin-1/2", "spin-1"])
    yield "spins 1/2 and 1 in turn", mixed, ferrimagnet()


def peer_energy(model, start):
    cell = model.lat.mps_unit_cell_width
    psi = tenpy.MPS.from_product_state(
        model.lat.mps_sites(), start, "infinite", unit_cell_width=cell
    )
    options = {
        "trunc_params": {"chi_max": CHI, "svd_min": 1e-8},
        "chi_list": {0: CHI // 8, 10: CHI // 2, 20: CHI},
        "mixer": True,
        "mixer_params": {"amplitude": 1e-3, "disable_after": 8},
        "max_sweeps": 30,
        "max_trunc_err": 1,
        "N_sweeps_check": 5,
        "update_env": 0,
        "combine": True,
        "lanczos_params": {"N_max": 8},
    }
    tenpy.TwoSiteDMRGEngine(psi, model, options).run()
    psi.canonical_form_infinite1()
    return float(model.H_MPO.expectation_value(psi).real)


def rows():
    for name, model, theirs in cases():
        origin = time.process_time()
        state = aop.ground_state(model, CHI, tol=1e-4)
        seconds, energy = time.process_time() - origin, peer_energy(*theirs)
        yield {
            "model": name,
            "N": state.N,
            "energy": state.energy,
            "TeNPy": f"{energy:.9f}",
            "above TeNPy by": f"{state.energy - energy:.1e}",
            "estimated error": f"{state.error:.1e}",
            "converged": state.converged,
            "CPU s": f"{seconds:.2g}",
        }


if __name__ == "__main__":
    publish("lattices", list(rows()), f"Both at chi = {CHI}; ours with tol = 1e-4.")
