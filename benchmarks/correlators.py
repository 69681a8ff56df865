"""CPU time of 1,000 distances and of 200 momenta, beside that of the ground state; and accuracy."""

import sys
import time

import numpy as np
from common import publish

import aoptools as aop

CHI = 128
STRING = "Sz[0]*prod(exp(1j*pi*Sz[j]) for j in range(1, r))*Sz[r]"
HALDANE_STRING_ORDER = 0.3743  # a published DMRG value
DISTANCES, MOMENTA = np.arange(1, 1001), np.linspace(0, np.pi, 200)
MEASUREMENTS = {
    "Sz Sz": lambda state: state.expect("Sz[0]*Sz[r]", r=DISTANCES),
    "S@S": lambda state: state.expect("S[0]@S[r]", r=DISTANCES),
    "string": lambda state: state.expect(STRING, r=DISTANCES),
    "S(k) of Sz": lambda state: state.structure_factor("Sz[0]", MOMENTA),
    "S(k) of S@S": lambda state: state.structure_factor("S[0]@S[1]", MOMENTA),
}


def timed(function, *arguments, **options):
    origin = time.process_time()
    result = function(*arguments, **options)
    return result, float(f"{time.process_time() - origin:.2g}")


def times(name, conserve):
    state, seconds = timed(aop.ground_state, aop.Chain.named(name), CHI, conserve=conserve)
    row = {"model": name, "charges": "yes" if state.charges else "no", "ground state (s)": seconds}
    row |= {f"{key} (s)": timed(measure, state)[1] for key, measure in MEASUREMENTS.items()}
    print(row, file=sys.stderr, flush=True)
    return row


def accuracy():
    aklt, r, k = aop.ground_state(aop.Chain.named("aklt"), 2), DISTANCES, MOMENTA
    errors = (
        aklt.expect("Sz[0]*Sz[r]", r=r) - 4 / 3 * (-1 / 3) ** r,
        aklt.structure_factor("Sz[0]", k) - 2 * (1 - np.cos(k)) / (5 + 3 * np.cos(k)),
        aklt.expect(STRING, r=r) + 4 / 9,
    )
    order = aop.ground_state(aop.Chain.named("haldane"), 64).expect(STRING, r=200)
    return (
        "AKLT, the largest errors of the correlator, S(k) and the string order: "
        f"{', '.join(f'{abs(x).max():.0e}' for x in errors)}.",
        f"Spin-1 chain at chi = 64, string order at distance 200: {order:.6f}; "
        f"the published size is {HALDANE_STRING_ORDER}.",
    )


if __name__ == "__main__":
    names = sys.argv[1:] or ["heisenberg", "haldane"]
    rows = [times(name, conserve) for name in names for conserve in (None, False)]
    publish("correlators", rows, *accuracy())
