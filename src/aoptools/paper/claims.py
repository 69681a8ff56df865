"""The paper's quantitative statements, each with a test that follows from its precision."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from aoptools.paper import findings, published
from aoptools.paper.analysis import CRITICAL_NETWORK, FITS, Frames
from aoptools.paper.evidence import Evidence, MissingDataError
from aoptools.paper.findings import STRAIGHT, Finding
from aoptools.paper.published import CRITICAL_CHAIN


class Claim(NamedTuple):
    statement: str
    published: str
    criterion: str
    test: Callable[[Evidence], Finding]


def _fit_claims(name: str, statement: str) -> dict[str, Claim]:
    fit = FITS[name]
    assert fit.reference
    return {
        f"{name}-{part}": Claim(
            f"{statement}: the {part} of {fit.form}",
            f"fit: {printed}",
            "within the published rounding plus two standard errors",
            functools.partial(findings.coefficient, name, part),
        )
        for part, printed in fit.reference[1].items()
    }


def _line_claim(statement: str, name: str, settings: dict[str, Any]) -> Claim:
    test = functools.partial(findings.straight, name, settings)
    return Claim(statement, "a straight line", f"R² of {STRAIGHT} or more on every curve", test)


def _order_claim(statement: str, name: str, order: int) -> Claim:
    test = functools.partial(findings.order, name, order)
    return Claim(statement, f"exponent {order}", f"the fitted exponent rounds to {order}", test)


CLAIMS = {
    "bond-errors": Claim(
        "At χ = 6 every bond energy of the critical chain is close to the exact one",
        "O(1e-6) to O(1e-7)",
        "all below 1e-5",
        findings.all_bonds,
    ),
    "middle-bond": Claim(
        "The middle bond approaches the exact energy as the supercell grows",
        "O(1e-7)",
        "smaller at the largest N than at the smallest, and below 1e-6",
        findings.middle_bond,
    ),
    "bonds-converge": Claim(
        "The outermost and the middle bond both improve with χ",
        "both converge",
        "both errors are smallest at the largest χ",
        findings.bonds_converge,
    ),
    **_fit_claims("middle-bond", "The middle bond converges exponentially"),
    "trotter-bond-caption": _order_claim(
        "The shift of E_12 is quadratic in ε, as the figure's caption has it", "trotter-bond", 2
    ),
    "trotter-bond-text": _order_claim(
        "The shift of E_12 is linear in ε, as the main text has it", "trotter-bond", 1
    ),
    "trotter-energy": _order_claim(
        "The Trotter error of the energy per site is quadratic in ε", "trotter-energy", 2
    ),
    "boundary-error": Claim(
        "Even the outermost bond has a small error",
        "1e-4 to 1e-6",
        "below 1e-3",
        findings.boundary_error,
    ),
    "diagonalisation": Claim(
        "Diagonalising an open chain of 12 sites gets the outermost bond far worse",
        "about 1e-2",
        "within half a decade",
        findings.diagonalisation,
    ),
    **_fit_claims("energy-error", "At fixed χ the energy error falls with ln N"),
    "entropy-chi": _line_claim("The entropy is linear in log χ", "entropy-chi", CRITICAL_CHAIN),
    "entropy-N": _line_claim("The entropy is linear in log N", "entropy-N", CRITICAL_CHAIN),
    "bath-spectrum": Claim(
        "The singular values of L are the Schmidt values of the state",
        "exactly equal",
        "equal within 1e-7, ten times the solver's tolerance",
        findings.bath_spectrum,
    ),
    "off-critical-error": Claim(
        "Away from the critical field the energy is far more accurate",
        "O(1e-10)",
        "below 1e-9",
        findings.off_critical_error,
    ),
    "off-critical-iterations": Claim(
        "Away from the critical field the energy settles sooner",
        "fewer iterations",
        "fewer at every field, to a change of 1e-10",
        findings.off_critical_iterations,
    ),
    "iterations": Claim(
        "Iterations until the energy changes by less than 1e-10",
        "O(100)",
        "below 1000",
        findings.iterations,
    ),
    "middle-bond-iterations": Claim(
        "Iterations until the relative error of E_34 is O(1e-6)",
        "about 30",
        "at most half a decade more",
        findings.thirty_iterations,
    ),
    "contraction-truncation": Claim(
        "The error of E_34 that the contraction-truncation scheme reaches",
        "O(1e-4) after O(1e4) iterations",
        "below 1e-3 at the cap",
        findings.contraction,
    ),
    "speed-up": Claim(
        "AOP takes far less CPU time than contraction and truncation",
        "{contraction-truncation} against {als}".format_map(published.CPU_TIMES),
        "the ratio is at most half a decade smaller",
        findings.speed_up,
    ),
    "cost-epsilon": Claim(
        "The cost hardly depends on ε, from 1e-3 to 1e-6",
        "about equal",
        "CPU times within half a decade",
        findings.cost,
    ),
    "larger-clusters": Claim(
        "A wider or a taller cluster gives a better free energy of the 2D Ising model",
        "always",
        "at every χ and every step of Lx or Ly",
        findings.larger_clusters,
    ),
    "free-energy-power-law": _line_claim(
        "On logarithmic axes the error of the free energy is linear in χ",
        "free-energy",
        CRITICAL_NETWORK,
    ),
    **{
        f"table-{''.join(filter(str.isalnum, name.lower()))}": Claim(
            f"The error of the free energy at χ = 16 with {name}"
            + (", in our reading: the paper does not define it fully" if name == "NCD" else ""),
            printed,
            "rounds to the published digits",
            functools.partial(findings.table_entry, name),
        )
        for name, printed in published.ISING2D_ERRORS.items()
    },
    "most-accurate": Claim(
        "AOP is the most accurate method of the table",
        "AOP (3,3) is best",
        "it has the smallest error",
        findings.most_accurate,
    ),
    "free-energy-iterations": Claim(
        "Iterations until the free energy changes by less than 1e-12",
        "O(10)",
        "below 100",
        findings.network_iterations,
    ),
    "modified-itebd": Claim(
        "iTEBD gets faster when it solves for A in place of applying one layer",
        "more efficient",
        "converges in less CPU time, on the 2D Ising model",
        findings.modified_itebd,
    ),
}


def claims(frames: Frames) -> pd.DataFrame:
    """One row for each claim whose points are in the grids."""
    table = []
    for name, claim in CLAIMS.items():
        data = Evidence(frames)
        try:
            computed, holds = claim.test(data)
        except MissingDataError:
            continue
        computed += " (not converged)" if data.unconverged else ""
        verdict = "reproduced" if holds else "differs"
        table.append((name, claim.statement, claim.published, computed, claim.criterion, verdict))
    columns = ["id", "claim", "published", "computed", "criterion", "verdict"]
    return pd.DataFrame(table, columns=columns)
