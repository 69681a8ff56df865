"""The Hamiltonian as a row of operators W[a, a', out, in].

On each bond, channel 0 means that no term has begun and the last channel that one has ended.
The channels between them are an orthonormal basis of what unfinished terms have left to do.
"""

import math

import numpy as np

from aoptools.linalg.arrays import Array
from aoptools.linalg.factor import truncated_svd
from aoptools.models.terms import Terms

_NOISE = 1e-14


def operator_row(terms: Terms, factor: float) -> list[Array]:
    """One period of `factor` times the Hamiltonian, without its constant."""
    d, period = terms.dimension, terms.period
    dtype = np.result_type(float, *(w for train in terms.trains.values() for w in train))
    # Each train's next tensor from the right, with its right leg in the shared channels.
    heads = {key: train[-1] for key, train in terms.trains.items()}
    channels = {(site, 0): slice(-1, None) for site in range(period)}  # by sites left to do
    used, blocks = [1] * period, []
    for left in range(1, terms.span):
        for site in range(period):
            keys = [(i, n) for i, n in heads if n > left and (i + n - left) % period == site]
            if not keys:
                continue
            stack = np.concatenate([heads[key] for key in keys])
            u, s, basis = truncated_svd(stack.reshape(len(stack), -1), _NOISE)
            channels[site, left] = slice(used[site], used[site] + len(s))
            used[site] += len(s)
            block = math.sqrt(d) * basis.reshape(len(s), *stack.shape[1:])
            blocks.append(
                (site, channels[site, left], channels[(site + 1) % period, left - 1], block)
            )
            weights = np.split(
                u * s / math.sqrt(d), np.cumsum([len(heads[k]) for k in keys[:-1]], dtype=int)
            )
            for key, weight in zip(keys, weights, strict=True):
                heads[key] = np.einsum("abij,bc->acij", terms.trains[key][-1 - left], weight)
    for (site, length), head in heads.items():
        blocks.append((site, slice(1), channels[(site + 1) % period, length - 1], factor * head))

    row = np.zeros((period, max(used) + 1, max(used) + 1, d, d), dtype)
    row[:, 0, 0] = row[:, -1, -1] = np.eye(d)
    for site, before, after, block in blocks:
        row[site, before, after] += block
    return list(row)
