"""The variables and coordinates of a dataset, with their long names."""

from collections.abc import Collection

from aoptools.study.points import SETTINGS

COLUMNS = {"error": "error_asked"}  # settings whose own name a variable has

COORDINATES = {
    "model": "model",
    "method": "method",
    "width": "lattice cells around the cylinder",
    "wrap": "whether the edges of the strip are joined",
    "conserve": "whether the state keeps the charges that are not fixed",
    "error_asked": "relative error of the energy asked for",
    "N": "sites in a supercell",
    "Lx": "width of the cluster",
    "Ly": "height of the cluster",
    "D": "bond dimension of the PEPS",
    "chi": "bond dimension asked for",
    "epsilon": "imaginary time step",
    "tol": "largest residual that counts as converged",
    "seed": "seed of the random start",
    "max_iterations": "cap on the iterations",
    "start": "how the iteration starts",
    "bond": "bond that ends on this site of the supercell",
}

# The axes of measurements. A study that uses such a name for something else keeps it for that.
AXES = {
    "r": "distance r",
    "k": "momentum k",
    "kx": "momentum kx",
    "ky": "momentum ky",
    "omega": "frequency omega",
    "level": "level, from the lowest",
    "cut": "cut on the left of this site of the cell",
}
FAILED = "Failed. "  # and the cause
OF_ITS_POINT = "Its state did not converge."  # the problem of a measurement, if no other

# Copied from the points that have them.
FROM_POINTS = {
    "energy": "energy per site",
    "free_energy": "free energy per site",
    "log_z": "ln Z per tensor",
    "exact": "exact value, where one is known",
    "entropy": "entanglement entropy",
    "correlation_length": "correlation length in sites",
    "entropy_error": "error bar of the entanglement entropy",
    "correlation_length_error": "error bar of the correlation length",
    "variance": "energy variance per site",
    "error_estimate": "estimated relative error of the energy",
    "shift": "change of the energy, or of ln Z, at twice the chi",
    "N_used": "sites in the supercell of the state",
    "Lx_used": "width of the cluster of the state",
    "Ly_used": "height of the cluster of the state",
    "chi_used": "bond dimension of the state",
    "converged": "whether the point converged",
    "residual": "residual of the self-consistent equations",
    "iterations": "iterations",
    "cpu_time": "CPU time of the solver in seconds",
    "bond_energies": "bond energy",
    "spectrum": "Schmidt values",
    "bath_spectrum": "singular values of L",
    "trace_iteration": "iteration of a sample",
    "trace_chi": "bond dimension at a sample",
    "trace_cpu_time": "CPU time at a sample in seconds",
    "trace_energy": "energy per site at a sample",
    "trace_bond_energies": "bond energy at a sample",
    "trace_free_energy": "free energy per site at a sample",
}

RATE = "loschmidt_rate"
# What a quench has besides, or with another meaning.
OF_QUENCH = {
    "time": "time",
    RATE: "Loschmidt rate: -2 ln of the overlap per site with the initial state",
    "error_asked": "error asked for, in the mean of a one-site operator of norm 1",
    "error_estimate": "estimated error in the mean of a one-site operator of norm 1",
    "converged": "whether the error asked for holds at this time",
    "cpu_time": "CPU time up to this time in seconds",
    "chi": "ceiling of the bond dimension",
}

OF_THERMAL = {
    "temperature": "temperature",
    "entropy": "thermal entropy per site",
    "specific_heat": "specific heat per site",
    "susceptibility": "susceptibility of the total Sz, per site",
    "error_asked": "error asked for, in the energy per site over the scale of H",
    "error_estimate": "estimated error in the energy per site over the scale of H",
    "converged": "whether the error asked for holds at this temperature",
    "cpu_time": "CPU time down to this temperature in seconds",
    "chi": "ceiling of the bond dimension",
}
OF_WALK = {"time": OF_QUENCH, "temperature": OF_THERMAL, "": {}}  # by its axis

DERIVED = {
    "error": "relative distance from the exact value",
    "energy_extrapolated": "energy per site, extrapolated in chi",
    "energy_extrapolated_error": "error bar of the extrapolated energy",
    "energy_extrapolated_reason": "why there is no extrapolated energy",
    "free_energy_extrapolated": "free energy per site, extrapolated in chi",
    "free_energy_extrapolated_error": "error bar of the extrapolated free energy",
    "free_energy_extrapolated_reason": "why there is no extrapolated free energy",
    "central_charge": "central charge, from the growth of the entropy with chi",
    "central_charge_error": "error bar of the central charge",
    "central_charge_reason": "why there is no central charge",
    "central_charge_length": "length up to which the states look critical",
    "central_charge_caveat": "what the central charge does not rule out",
    "broken": "the symmetries that the state breaks, by order or by truncation",
    "charges": "what the state conserves, per site",
    "spiral": "the angles by which the state turns about its charges, per site",
    "solved_by": "version of aoptools that solved the point",
    "outdated": "whether the solver's code has changed since",
    "failed": "whether the point has no result",
    "problem": "why the point failed or did not converge",
    "point": "name of the point's file and log",
}

TEXTS = {name for name in DERIVED if name.endswith(("_reason", "_caveat"))}
TEXTS |= {"broken", "charges", "spiral", "solved_by", "problem", "point"}

# A study may have a parameter or a measurement of these names, which then takes their place.
YIELDING = {"width", "wrap", "conserve", "error_asked", "error_estimate", "charges", "spiral"}
YIELDING |= {"solved_by", "outdated", "shift", "broken", "entropy_error"}
YIELDING |= {"correlation_length_error", "central_charge_length", "central_charge_caveat"}
RESERVED = {*SETTINGS, *COORDINATES, *FROM_POINTS, *DERIVED, "schmidt", "sample"} - YIELDING
# A parameter may have these too, unless the study gives the setting. `chi` is always the setting.
_OF_SETTINGS = SETTINGS.keys() - {"chi"}


def potential_name(charge: str) -> str:
    return f"chemical_potential_{charge}"


def free_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def parameter_columns(parameters: Collection[str], in_use: Collection[str]) -> dict[str, str]:
    """The dataset's name for each parameter. `in_use` has the study's other names."""
    taken = {*in_use, *(RESERVED - _OF_SETTINGS)}
    columns: dict[str, str] = {}
    for name in sorted(parameters):
        others = {*parameters, *columns.values()} - {name}
        columns[name] = free_name(name, taken | others)
    return columns
