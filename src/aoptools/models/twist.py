"""A flux through a cylinder.

It is spread evenly around each ring, so that ky stays a good quantum number: within a term, an
operator that lies y rows above the lowest is rotated by exp(i twist y Q / width).
"""

from collections.abc import Mapping, Sequence

from aoptools.errors import InputError, brief
from aoptools.formulas.polynomials import Compound, Factor, coordinates
from aoptools.formulas.sites import Site
from aoptools.models.charges import named_charges
from aoptools.models.fillings import filling
from aoptools.models.line import Line


def checked_twist(line: Line, twist: object, wrap: bool) -> dict[str, float]:
    """`line` has no twist yet."""
    if not isinstance(twist, Mapping):
        raise InputError(
            f"twist must map charges to angles, as in {{'n': 0.7}}, not {brief(twist)}."
        )
    if twist and not wrap:
        raise InputError("An open strip encloses no flux. Remove twist, or wrap the strip.")
    angles = {str(name): filling(str(name), x, "The twist of") for name, x in twist.items()}
    named_charges(line, list(angles), "twisted")
    return angles


def _rotated(factor: Factor, angles: Mapping[str, float], kind: Site) -> Factor:
    terms = [
        ((Factor(0, name),), 1j * x) for name, x in angles.items() if x and name in kind.operators
    ]
    if not terms:
        return factor
    rotation = Factor(0, "", compound=Compound(tuple(terms), is_exponent=True))
    product = (rotation, factor.at(0), rotation._replace(conjugated=True))
    compound = Compound(((product, 1),), factor.is_odd(kind.fermionic))
    return factor._replace(name="", conjugated=False, compound=compound)


def twisted(
    factors: Sequence[Factor], twist: Mapping[str, float], width: int, kinds: Sequence[Site]
) -> list[Factor]:
    places = [coordinates(factor.site, 3) for factor in factors]
    lowest, result = min((y for _, y, _ in places), default=0), []
    for factor, (_, y, u) in zip(factors, places, strict=True):
        angles = {name: angle * (y - lowest) / width for name, angle in twist.items()}
        result.append(_rotated(factor, angles, kinds[u % len(kinds)]))
    return result
