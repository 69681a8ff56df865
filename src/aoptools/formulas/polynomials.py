"""Polynomials of named site operators, and their algebra."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from aoptools.errors import InputError

MAX_TERMS = 2_000
MAX_POWER = 64
MAX_FACTORS = 200_000  # in all the terms together
ROW = 2**64  # the site [x, y, u] has the number x + y * ROW + u * ROW**2
INFINITE = "sum"  # the name of a factor that stands in for an infinite sum; `site` says which


class Compound(NamedTuple):
    """A polynomial on one site, or its exponential. Its factors all have the site 0."""

    terms: tuple[tuple[tuple["Factor", ...], complex], ...]
    is_odd: bool = False  # in fermion operators
    is_exponent: bool = False


class Factor(NamedTuple):
    """The operator `name`, or a compound. A string repeats it on `length` sites along x."""

    site: int
    name: str
    conjugated: bool = False
    compound: Compound | None = None
    length: int = 1
    step: int = 1

    @property
    def sites(self) -> range:
        return range(self.site, self.site + self.length * self.step, self.step)

    def at(self, site: int) -> "Factor":
        """On that site alone."""
        return Factor(site, self.name, self.conjugated, self.compound)

    def is_odd(self, fermionic: Collection[str]) -> bool:
        return self.compound.is_odd if self.compound else self.name in fermionic

    def strands(self, period: int) -> Iterator["Factor"]:
        """A string as strings that each take every `period`-th of its sites."""
        for i in range(min(period, self.length)):
            sites = self.sites[i::period]
            yield self._replace(site=sites.start, length=len(sites), step=sites.step)


# The coefficient of each ordered product of factors; () is the identity.
Polynomial = dict[tuple[Factor, ...], complex]


def _check_size(terms: int, factors: int = 0) -> None:
    if terms > MAX_TERMS or factors > MAX_FACTORS:
        raise InputError(
            f"The formula expands into more than {MAX_TERMS} terms or {MAX_FACTORS} factors. "
            "Lower its powers and ranges, or give the bond as a matrix to Chain.from_bond."
        )


def add_to(total: Polynomial, more: Polynomial, weight: complex = 1) -> Polynomial:
    """In place."""
    for factors, coefficient in more.items():
        total[factors] = total.get(factors, 0) + weight * coefficient
    _check_size(len(total))
    return total


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    factors = len(right) * sum(map(len, left)) + len(left) * sum(map(len, right))
    _check_size(len(left) * len(right), factors)
    product: Polynomial = {}
    for first, x in left.items():
        for second, y in right.items():
            product[first + second] = product.get(first + second, 0) + x * y
    return product


def multiply_all(parts: Sequence[Polynomial]) -> Polynomial:
    """By halves, so that a long product is not copied once for each factor."""
    if len(parts) < 2:
        return parts[0] if parts else {(): 1}
    return multiply(multiply_all(parts[: len(parts) // 2]), multiply_all(parts[len(parts) // 2 :]))


def conjugate(polynomial: Polynomial) -> Polynomial:
    return {
        tuple(f._replace(conjugated=not f.conjugated) for f in reversed(factors)): c.conjugate()
        for factors, c in polynomial.items()
    }


def is_number(polynomial: Polynomial) -> bool:
    return not any(polynomial)


def has_infinite_sum(polynomial: Polynomial) -> bool:
    return any(factor.name == INFINITE for factors in polynomial for factor in factors)


def number(polynomial: Polynomial, role: str) -> complex:
    if not is_number(polynomial):
        found = "an infinite sum" if has_infinite_sum(polynomial) else "an operator"
        raise InputError(f"{role} must be a number, not {found}.")
    value = polynomial.get((), 0)
    return complex(value.real, value.imag + 0.0)  # -0.0 would pick the wrong side of a branch cut


def _number_power(base: complex, exponent: complex) -> complex:
    """Python's complex power goes through the angle, and so (-1)**r would not stay real."""
    if exponent.imag or not exponent.real.is_integer() or (base.real and base.imag):
        return base**exponent
    if base.imag:
        return base.imag**exponent.real * 1j ** int(exponent.real % 4)
    return complex(base.real**exponent.real)


def power(base: Polynomial, exponent: complex) -> Polynomial:
    if is_number(base):
        return {(): _number_power(number(base, "A base"), exponent)}
    if exponent not in range(MAX_POWER + 1):
        raise InputError(f"The power of an operator must be a whole number from 0 to {MAX_POWER}.")
    result: Polynomial = {(): 1}
    for _ in range(int(exponent.real)):
        result = multiply(result, base)
    return result


def as_one_factor(
    polynomial: Polynomial, fermionic: Collection[str], is_exponent: bool = False
) -> Factor | None:
    """None unless all its terms lie on one site, and are all even or all odd in fermions."""
    places = {factor.sites for factors in polynomial for factor in factors}
    parities = {sum(f.is_odd(fermionic) for f in factors) % 2 for factors in polynomial}
    if len(places) != 1 or len(parities) != 1 or has_infinite_sum(polynomial):
        return None
    (sites,), terms = places, polynomial.items()
    at_origin = tuple((tuple(f.at(0) for f in factors), complex(c)) for factors, c in terms)
    compound = Compound(at_origin, parities == {1}, is_exponent)
    return Factor(sites[0], "", compound=compound) if len(sites) == 1 else None


def written_out(polynomial: Polynomial) -> Polynomial:
    """With a factor for each site of each string."""
    _check_size(0, sum(factor.length for factors in polynomial for factor in factors))
    total: Polynomial = {}
    for factors, coefficient in polynomial.items():
        add_to(total, {tuple(f.at(site) for f in factors for site in f.sites): coefficient})
    return total


def coordinates(site: int, dimensions: int = 2) -> tuple[int, ...]:
    """The indices that the number of a site stands for."""
    if dimensions == 1:
        return (site,)
    rest, first = divmod(site + ROW // 2, ROW)
    return first - ROW // 2, *coordinates(rest, dimensions - 1)


def _spelled(factor: Factor, dimensions: int) -> str:
    if factor.length > 1:
        ends = (_spelled(factor.at(factor.sites[i]), dimensions) for i in (0, -1))
        return "*...*".join(ends)
    if factor.compound:
        terms = []
        for factors, c in factor.compound.terms:
            operators = [_spelled(f.at(factor.site), dimensions) for f in factors]
            terms.append("*".join([f"({c:g})" if c.imag else f"{c.real:g}", *operators]))
        text = f"{'exp' * factor.compound.is_exponent}({' + '.join(terms)})"
    else:
        text = f"{factor.name}[{','.join(map(str, coordinates(factor.site, dimensions)))}]"
    return f"hc({text})" if factor.conjugated else text


def spelled(factors: Sequence[Factor], dimensions: int) -> str:
    """A product of operators, as a formula would have it. A long one loses its middle."""
    if len(factors) > 12:
        return f"{spelled(factors[:3], dimensions)}*...*{spelled(factors[-3:], dimensions)}"
    return "*".join(_spelled(factor, dimensions) for factor in factors)
