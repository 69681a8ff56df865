"""Gaps and dispersions against known values, and their times beside the ground state and TeNPy.

Name `levels`, `gaps` or `speed` to make only those tables.
"""

import math
import sys
import warnings

import numpy as np
import peer_excitations as peer
from common import publish, timed

import aoptools as aop
from aoptools.models.exact import spinon_gap

HALDANE_GAP = 0.41047925  # a published value
ACCURACY = 1e-5  # that the peer has to reach
# The ways to sum over distance, the tolerance of that, and that of the level.
PEER_SETTINGS = [
    (method, *tols)
    for method in ("explicit", "GMRES")
    for tols in ((1e-4, 1e-5), (1e-5, 1e-5), (1e-5, 1e-6), (1e-6, 1e-6))
]
ISING = "-X[0]*X[1] - g*Z[0]"
KITAEV = "-cdag[0]*c[1] + 0.8*c[0]*c[1] + hc(-cdag[0]*c[1] + 0.8*c[0]*c[1]) - mu*n[0]"
DIMERISED = "-1.3*cdag[0]*c[1] - 0.6*cdag[1]*c[2] + hc(-1.3*cdag[0]*c[1] - 0.6*cdag[1]*c[2])"
ZONE = np.linspace(0, np.pi, 20)


def known_levels():
    """The name, model, chi, momenta or None for the gap, sector, and the known values."""
    yield "spin-1 gap", aop.Chain.named("haldane"), 64, None, {}, HALDANE_GAP
    for g in (0.6, 0.9, 1.1, 1.6):
        exact = 2 * np.sqrt(1 + g**2 - 2 * g * np.cos(ZONE))
        model = aop.Chain(ISING, parameters={"g": g})
        yield f"Ising, g = {g}", model, 32, ZONE, {"wall": g < 1}, exact
    for mu in (0.7, -2.9, 2.9):
        exact = np.hypot(2 * np.cos(ZONE) + mu, 1.6 * np.sin(ZONE))
        model = aop.Chain(KITAEV, "fermion", {"mu": mu})
        yield f"Kitaev, mu = {mu}", model, 32, ZONE, {"change": {"n": 1}}, exact
    for n in (1, -1):
        model, exact = aop.Chain(DIMERISED, "fermion", period=2), abs(1.3 + 0.6 * np.exp(2j * ZONE))
        yield f"dimerised fermions, n {n:+}", model, 32, ZONE, {"change": {"n": n}}, exact
    for delta in (2, 3):
        model = aop.Chain.named("xxz", delta=delta)
        yield f"XXZ spinon gap, delta = {delta}", model, 32, None, {"wall": True}, spinon_gap(delta)


def accuracy(name, model, chi, momenta, sector, exact):
    state, solve = timed(aop.ground_state, model, chi)
    found, seconds = (
        timed(state.gap, **sector)
        if momenta is None
        else timed(state.excitations, momenta, **sector)
    )
    error = np.max(abs(np.squeeze(found) - exact))
    times = {"ground state (s)": round(solve, 1), "levels (s)": round(seconds, 1)}
    return {"case": name, "chi": state.chi, "largest error": f"{error:.0e}"} | times


def first_questions():
    """The name, model and chi; and the momentum, or None for the gap."""
    for chi in (32, 64):
        yield "spin-1", aop.Chain.named("haldane"), chi, None
    yield "spin-1, D = 0.3", aop.Chain("S[0]@S[1] + 0.3*Sz[0]*Sz[0]", "spin-1"), 64, None
    yield "ladder", aop.Chain.named("ladder"), 64, None
    yield "XXZ, delta = 0.5", aop.Chain.named("xxz", delta=0.5), 32, None
    yield "dimerised fermions", aop.Chain(DIMERISED, "fermion", period=2), 32, None
    yield "Ising, g = 1.3", aop.Chain(ISING, parameters={"g": 1.3}), 32, None
    heisenberg = aop.Cylinder("S[0,0]@S[1,0] + S[0,0]@S[0,1]", 4)
    yield "Heisenberg cylinder at (pi, pi)", heisenberg, 64, (math.pi, math.pi)
    ising = aop.Cylinder("-Z[0,0]*Z[1,0] - Z[0,0]*Z[0,1] - 3.5*X[0,0]", 4)
    yield "Ising cylinder, g = 3.5, at (0, pi/2)", ising, 32, (0, math.pi / 2)


def first_answer(name, model, chi, k):
    state, solve = timed(aop.ground_state, model, chi)
    with warnings.catch_warnings(action="ignore", category=aop.ContinuumWarning):
        _, seconds = timed(state.gap) if k is None else timed(state.excitations, k)
    times = {"ground state (s)": round(solve, 2), "gap or level (s)": round(seconds, 2)}
    return {"case": name, "chi": state.chi} | times | {"ratio": round(seconds / solve, 1)}


def speed(name, chi, conserve):
    """Both start from one state. The momenta are those at which the particle is isolated."""
    model = aop.Chain.named(name) if name == "haldane" else aop.Chain(ISING, parameters={"g": 1.2})
    momenta = np.linspace(math.pi / (3 if name == "haldane" else 20), math.pi, 20)
    state = aop.ground_state(model, chi, conserve=conserve)
    ours, seconds = timed(state.excitations, momenta, change={"Sz": 1} if conserve else None)
    theirs = peer.model_of(name, conserve)
    psi, charge = peer.mps_of(state, theirs), [2] if conserve else None

    def run(settings, some=slice(None)):
        levels, seconds = peer.dispersion(psi, theirs, momenta[some], charge, *settings)
        return abs(levels - ours[some, 0]).max(), seconds

    probes = {settings: run(settings, slice(0, None, 19)) for settings in PEER_SETTINGS}
    settings = min(probes, key=lambda x: (max(probes[x][0], ACCURACY), probes[x][1]))
    difference, peer_seconds = run(settings)
    row = {"model": name, "chi": state.chi, "charges": "yes" if conserve else "no"}
    row |= {"aoptools (s)": round(seconds, 1), "TeNPy (s)": round(peer_seconds, 1)}
    row |= {"ratio": round(peer_seconds / seconds, 1), "largest difference": f"{difference:.0e}"}
    print(row, settings, file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    tables = sys.argv[1:] or ("levels", "gaps", "speed")
    if "levels" in tables:
        publish("levels", [accuracy(*case) for case in known_levels()])
    if "gaps" in tables:
        publish("gaps", [first_answer(*case) for case in first_questions()])
    if "speed" in tables:
        cases = (("ising", 16, False), ("haldane", 32, False), ("haldane", 64, True))
        publish("dispersions", [speed(*case) for case in cases])
