"""TeNPy's two-site iDMRG with all its charges, on cylinders and large chains."""

import math
import time

import peer  # noqa: F401 - it quiets TeNPy
import tenpy

# chi, and the sweeps at which it doubles to its last three values: early ones are wasted on more.
SETTINGS = {
    "cylinder-4": (128, (1, 2, 3)),
    "cylinder-6": (512, (2, 4, 6)),
    "cylinder-8": (512, (2, 3, 4)),
    "hubbard-3/4": (256, (2, 4, 6)),
    "hubbard-1/2": (256, (5, 10, 20)),
    "heisenberg": (256, (50, 150, 300)),
    "spin-2": (256, (20, 40, 60)),
}
_GIVE_UP = 200  # seconds


def problem(name):
    """With a product state in the right sector, in the order of the MPS."""
    spins = {"Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "conserve": "Sz", "bc_MPS": "infinite"}
    kind, _, size = name.partition("-")
    if kind == "cylinder":
        shape = {"lattice": "Square", "Lx": 2, "Ly": int(size), "bc_y": "cylinder"}
        model = tenpy.SpinModel({**spins, **shape, "S": 0.5})
        return model, [("up", "down")[(x + y) % 2] for x, y, _ in model.lat.order]
    if kind == "hubbard":
        start = ["up", "empty", "down", "empty"]
        if size == "3/4":
            start = ["up", "down", "up", "empty", "down", "up", "down", "empty"]
        options = {"L": len(start), "t": 1.0, "U": 4.0, "bc_MPS": "infinite"}
        return tenpy.FermiHubbardChain(options), start
    start = ["0.0", "0.0"] if size else ["up", "down"]
    return tenpy.SpinChain({**spins, "L": 2, "S": float(size or 0.5)}), start


def _engine(model, start, chi, ramp):
    psi = tenpy.MPS.from_product_state(
        model.lat.mps_sites(), start, "infinite", unit_cell_width=model.lat.mps_unit_cell_width
    )
    options = {
        "trunc_params": {"chi_max": chi, "svd_min": 1e-8},
        "chi_list": {sweep: chi >> (3 - i) for i, sweep in enumerate((0, *ramp))},
        "lanczos_params": {"N_max": 10 if len(start) == 2 else 6},  # fewer diverge on two sites
        "N_sweeps_check": 1,
        "update_env": 0,
        "combine": True,
        "diag_method": "lanczos",
    }
    if (
        model.lat.dim > 1 or max(model.H_MPO.chi) > 6
    ):  # the bonds of longer terms may never open without the mixer
        options |= {"mixer": True, "mixer_params": {"amplitude": 1e-4, "disable_after": 3}}
        options["chi_list_reactivates_mixer"] = False
    engine = tenpy.TwoSiteDMRGEngine(psi, model, options)
    engine.pre_run_initialize()
    return engine, model


def seconds_to(problem, settings, exact, target, give_up=_GIVE_UP):
    """The CPU time until the energy of the state is that close. Measuring is off the clock.

    `problem` returns the model and its start.
    """
    tick, cpu, measured = time.process_time(), 0.0, 0.0
    engine, model = _engine(*problem(), *settings)
    while cpu < give_up:
        engine.run_iteration()
        cpu += time.process_time() - tick
        if engine.mixer is None and cpu > 1.1 * measured and engine.psi.get_SL(0).ndim == 1:
            measured, state = cpu, engine.psi.copy()
            state.canonical_form_infinite1()
            if model.H_MPO.expectation_value(state).real - exact <= target * abs(exact):
                return cpu
        tick = time.process_time()
    return math.inf
