"""Chains of infinite range against known energies: true and estimated errors, and times."""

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


def tenpy_energy(ratio, field):
    """Of -ratio^r X X - field Z, by iDMRG with TeNPy's own exponentially decaying couplings."""
    from tenpy import MPS, Chain, CouplingModel, MPOModel, SpinHalfSite
    from tenpy.algorithms import dmrg

    lattice = Chain(2, SpinHalfSite("None"), bc="periodic", bc_MPS="infinite")
    terms = CouplingModel(lattice)
    terms.add_exponentially_decaying_coupling(-1, ratio, "Sigmax", "Sigmax")
    terms.add_onsite(-field, 0, "Sigmaz")
    model = MPOModel(lattice, terms.calc_H_MPO())
    state = MPS.from_lat_product_state(lattice, [["up"]])
    options = {"trunc_params": {"chi_max": 32, "svd_min": 1e-9}, "max_E_err": 1e-13, "mixer": True}
    dmrg.run(state, model, options)
    return float(model.H_MPO.expectation_value(state).real)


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
    ising = aop.Chain("-sum(0.6**r*X[0]*X[r] for r in range(1, inf)) - 3.4*Z[0]")
    yield "Ising, 0.6^r, against TeNPy", ising, tenpy_energy(0.6, 3.4), (32,), {}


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
