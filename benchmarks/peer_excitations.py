"""TeNPy's plane-wave excitations, on a state of aoptools with one site in its cell."""

import time
import warnings

import numpy as np
import peer  # noqa: F401 - it sets TeNPy to its fastest
import tenpy
from tenpy.algorithms.plane_wave_excitation import PlaneWaveExcitationEngine
from tenpy.linalg.np_conserved import LegCharge

warnings.filterwarnings("ignore", "Maximum Lanczos iterations")


def model_of(name, conserve):
    shared = {"L": 1, "bc_MPS": "infinite", "sort_charge": False}
    if name == "haldane":
        couplings = {"S": 1.0, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0}
        return tenpy.SpinChain(shared | couplings | {"conserve": "Sz" if conserve else None})
    return tenpy.TFIChain(shared | {"J": 1.0, "g": 1.2, "conserve": None})


def mps_of(state, model):
    mps, site = state._spectroscopy._symmetries.ground.mps, model.lat.site(0)
    (B,), values = mps.AR, np.concatenate([*mps.schmidt_values[0].values()])
    tensor, bond = B.dense().transpose(1, 0, 2), None
    if isinstance(site, tenpy.SpinSite):  # its states run from -S upwards
        tensor = tensor[::-1]
    if site.leg.chinfo.qnumber:
        bond = LegCharge.from_qflat(site.leg.chinfo, 2 * B.legs[0].labels).bunch()[1]
    options = {"bc": "infinite", "permute": False, "legL": bond, "unit_cell_width": 1}
    return tenpy.UniformMPS.from_MPS(
        tenpy.MPS.from_Bflat([site], [tensor], [values] * 2, **options)
    )


def dispersion(psi, model, momenta, charge, method, sum_tol, lanczos_tol):
    """The levels, and the CPU seconds that they take."""
    origin = time.process_time()
    options = {"sum_method": method, "sum_tol": sum_tol, "sum_iterations": 1000}
    options["GMRES_params"] = {"res": sum_tol, "N_min": 2, "N_max": 40}
    options["lanczos_params"] = {"E_tol": lanczos_tol, "P_tol": np.inf, "N_max": 200}
    engine = PlaneWaveExcitationEngine(psi, model, options)
    levels = [np.real(engine.run(k, qtotal_change=charge)[0][0]) for k in momenta]
    return np.array(levels), time.process_time() - origin
