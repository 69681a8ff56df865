"""The minima of a band."""

import math

import numpy as np

from aoptools.algorithms.excitations.band import Band, Found
from aoptools.linalg.arrays import Array

FINE = 96  # momenta of the zone, from 0, on which rough bands are known
_STEPS = 10  # towards the bottom of a minimum


def minima(levels: Array) -> list[tuple[float, float]]:
    """The level and the momentum of each, on that grid."""
    is_lowest = (levels <= np.roll(levels, 1)) & (levels < np.roll(levels, -1))
    places = sorted({*np.flatnonzero(is_lowest), np.argmin(levels)})
    return [(levels[i], 2 * math.pi * i / FINE) for i in places]


def bottom(band: Band, K: float) -> tuple[Found, float]:
    """Of the minimum near K, by parabolas through the squares of the three best levels."""
    step = 2 * math.pi / FINE
    found = {K: band.lowest(K)}

    def level(K: float) -> float:
        return float(found[K].energies.min(initial=math.inf))

    def visit(K: float, floor: float = math.inf) -> None:
        found[K] = band.lowest(K, near=found[min(found, key=level)], floor=floor)

    if math.isinf(level(K)):
        return found[K], K
    # The band is flat at such a point, so it only has to rise beside it.
    is_symmetric = band.is_even and abs(math.sin(K)) < 1e-9
    visit(K + step, level(K) if is_symmetric else math.inf)
    if is_symmetric and level(K) <= level(K + step):
        return found[K], K
    visit(K - step if level(K) < level(K + step) else K + 2 * step)
    for _ in range(_STEPS):
        momenta = np.array(sorted(found, key=level)[:3])
        levels = np.array([level(x) for x in momenta])
        if not np.isfinite(levels).all():
            break
        floor = 2 * min(levels[0], 0)
        bend, slope, _ = np.polyfit(momenta - momenta[0], (levels - floor) ** 2, 2)
        reach = 2 * np.ptp(momenta)
        move = np.clip(
            -slope / (2 * bend) if bend > 0 else -math.copysign(reach, slope), -reach, reach
        )
        # The minimum lies before any higher level that is known on the way.
        passed = [x - momenta[0] for x in found if 0 < (x - momenta[0]) * move <= move**2]
        move = min(passed, key=abs) / 2 if passed else move
        gain = -(slope + bend * move) * move / (2 * (levels[0] - floor) + band.tol)
        if gain < band.tol**2 or momenta[0] + move in found:
            break
        visit(momenta[0] + move)
    return found[best := min(found, key=level)], best
