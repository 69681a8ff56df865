"""The true error over the one asked for, on every chain with an exact energy."""

import math
import warnings

from accuracy import CHAIN_CASES, reference
from common import publish
from tqdm import tqdm

import aoptools as aop

ERRORS = [10.0**-k for k in range(3, 9)]
CEILING = 256  # of chi, so that the sweep takes minutes


def cells(name, parameters):
    """The ratio for each error; NaN if the run is flagged."""
    model, exact = aop.Chain.named(name, **parameters), reference(name, parameters)
    for error in ERRORS:
        state = aop.ground_state(model, CEILING, error=error)
        ratio = (state.energy - exact) / abs(exact) / error
        yield ratio if state.converged else math.nan, state.chi


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    rows, ratios = [], []
    for name, parameters in tqdm(CHAIN_CASES, disable=False):
        row = {"model": ", ".join([name, *(f"{key} = {x:g}" for key, x in parameters.items())])}
        for error, (ratio, chi) in zip(ERRORS, cells(name, parameters), strict=True):
            row[f"{error:.0e}"] = "flagged" if math.isnan(ratio) else f"{abs(ratio):.2f} ({chi})"
            ratios += [ratio] * (not math.isnan(ratio))
        rows.append(row)
    flagged = len(rows) * len(ERRORS) - len(ratios)
    publish(
        "errors",
        rows,
        f"In brackets, the chi that it took. Flagged at the ceiling of {CEILING}: {flagged}.",
        f"The largest ratio of the other {len(ratios)}: {max(ratios):.2f}.",
    )
