"""Chains of infinite range against their exact energies: true and estimated errors, and times."""

import math
import time
import warnings

import numpy as np
from scipy.integrate import quad
from scipy.special import gamma, zeta

import aoptools as aop

_HOP, _PAIR = "cdag[0]*c[r]", "c[0]*c[r]"


def hopping_sum(alpha, k):
    """The sum of exp(i k r) / r^alpha over r > 0, for |k| <= pi and an alpha that is not whole."""
    n = np.arange(60)
    regular = np.sum(zeta(alpha - n) * (1j * k) ** n / gamma(n + 1))
    return regular + gamma(1 - alpha) * (-1j * k) ** (alpha - 1)


def kitaev(alpha, beta, mu):
    """Hopping as 1/r^alpha, and pairing as 1/r^beta."""
    term = f"({_PAIR} + hc({_PAIR})) / r**beta - ({_HOP} + hc({_HOP})) / r**alpha"
    parameters = {"alpha": alpha, "beta": beta, "mu": mu}
    return aop.Chain(f"sum({term} for r in range(1, inf)) - mu*n[0]", "fermion", parameters)


def kitaev_band(alpha, beta, mu, k):
    return math.hypot(2 * hopping_sum(alpha, k).real + mu, 2 * hopping_sum(beta, k).imag)


def kitaev_energy(alpha, beta, mu):
    area = quad(lambda k: kitaev_band(alpha, beta, mu, k), 0, math.pi, epsabs=1e-13, epsrel=1e-13)
    return -mu / 2 - area[0] / (2 * math.pi)


def cases():
    """The name, the model, its exact energy, its values of chi, and any other options."""
    haldane_shastry = aop.Chain("sum(S[0]@S[r] / r**2 for r in range(1, inf))")
    yield "Haldane-Shastry", haldane_shastry, -(math.pi**2) / 24, (16, 32, 64, 128), {}
    for shape in ((3.3, 2.6, 4.1), (2.5, 1.5, 0.6)):
        name = "Kitaev, alpha = {}, beta = {}, mu = {}".format(*shape)
        yield name, kitaev(*shape), kitaev_energy(*shape), (16, 32), {}
    metal = aop.Chain(f"-sum(({_HOP} + hc({_HOP})) / r**2.5 for r in range(1, inf))", "fermion")
    exact = -2 * hopping_sum(3.5, math.pi / 2).imag / math.pi
    yield "Hopping as 1/r^2.5, n = 1/2", metal, exact, (32, 64), {"fixed": {"n": 0.5}}
    ferromagnet = aop.Chain("-sum(S[0]@S[r] / r**1.1 for r in range(1, inf))")
    yield "Ferromagnet, 1/r^1.1", ferromagnet, -zeta(1.1) / 4, (8,), {}


if __name__ == "__main__":
    from common import publish

    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    rows = []
    for name, model, exact, chis, options in cases():
        for chi in chis:
            start = time.process_time()
            state = aop.ground_state(model, chi, **options)
            error, seconds = (state.energy - exact) / abs(exact), time.process_time() - start
            row = {"model": name, "chi": state.chi, "error": f"{error:.1e}"}
            row |= {"state.error": f"{state.error:.1e}", "converged": state.converged}
            rows.append(row | {"CPU seconds": f"{seconds:.1f}"})
    publish("long_range", rows, "Errors are relative. The time includes measuring the energy.")
