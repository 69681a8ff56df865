"""Accuracy from the model and chi alone: reference values and seeds."""

import time
from fractions import Fraction

import numpy as np
from common import HUBBARD, REFERENCES, hubbard_filled, publish

import aoptools as aop
from aoptools.models.catalogue import CHAINS, NETWORKS

CHAIN_CASES = [
    ("transverse-ising", {"h": 0.5}),
    ("transverse-ising", {"h": 0.7}),
    ("xy", {"g": 0.6, "h": 0.8}),
    ("xy", {"g": 0.3, "h": 0.4}),
    *(("xxz", {"delta": delta}) for delta in (-0.5, 0.5, 1.0, 1.5, 2.0)),
    ("xx-dm", {"d": 0.5}),
    *((name, {}) for name in ("dimerised-xx", "majumdar-ghosh", "ladder", "tilted-ising")),
    *((name, {}) for name in ("haldane", "aklt", "uimin-lai-sutherland", "takhtajan-babujian")),
    *((name, {}) for name in ("potts", "hubbard")),
]
CHIS = (4, 8, 16, 32, 64)


def reference(name, parameters):
    return CHAINS[name].energy(**(CHAINS[name].defaults | parameters)) or REFERENCES[name]


def chains():
    for name, parameters in CHAIN_CASES:
        exact, origin = reference(name, parameters), time.process_time()
        state = aop.ground_state(aop.Chain.named(name, **parameters), chi=64)
        yield {
            "model": ", ".join([name, *(f"{key} = {x:g}" for key, x in parameters.items())]),
            "N": state.N,
            "chi": state.chi,
            "energy": state.energy,
            "relative error": f"{(state.energy - exact) / abs(exact):.1e}",
            "variance": f"{state.variance:.1e}",
            "converged": state.converged,
            "CPU s": f"{time.process_time() - origin:.2g}",
        }


def fillings():
    for n in map(Fraction, ("1/2", "2/3", "3/4", "7/8")):
        origin = time.process_time()
        state = aop.ground_state(HUBBARD, 256, fixed={"n": n})
        yield {
            "n": str(n),
            "N": state.N,
            "energy": state.energy,
            "relative error": f"{1 - state.energy / hubbard_filled(float(n)):.1e}",
            "estimated": f"{state.error:.1e}",
            "converged": state.converged,
            "CPU s": f"{time.process_time() - origin:.2g}",
        }


def networks():
    for name, entry in NETWORKS.items():
        origin = time.process_time()
        ring = aop.trd(aop.named_tensor(name), chi=32)
        log_z, exact = ring.log_z / entry.sites, entry.log_z(**entry.defaults) or REFERENCES[name]
        yield {
            "model": name,
            "cluster": str(ring.cluster),
            "chi": ring.chi,
            "log_z": log_z,
            "relative error": f"{1 - log_z / exact:.1e}",
            "converged": ring.converged,
            "CPU s": f"{time.process_time() - origin:.2g}",
        }


def seeds():
    for name in ("transverse-ising", "heisenberg"):
        model, exact = aop.Chain.named(name), reference(name, {})
        for chi in CHIS:
            errors = [1 - aop.ground_state(model, chi, seed=k).energy / exact for k in range(5)]
            yield {
                "model": name,
                "chi": chi,
                "relative error": f"{errors[0]:.3e}",
                "spread of five seeds": f"{np.ptp(errors) / min(errors):.1%}",
            }


if __name__ == "__main__":
    publish("chains", list(chains()))
    publish("fillings", list(fillings()))
    publish("networks", list(networks()))
    publish("seeds", list(seeds()))
