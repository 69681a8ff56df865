"""Fifty random bond matrices: against TeNPy, and against themselves in another basis and unit."""

import warnings

import numpy as np
import peer
from common import publish
from scipy.stats import ortho_group, unitary_group
from tqdm import tqdm

import aoptools as aop

CHI = 16


def random_bond(seed):
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    matrix = rng.standard_normal((d * d, d * d))
    if seed // 2 % 2:
        matrix = matrix + 1j * rng.standard_normal(matrix.shape)
    return (matrix + matrix.conj().T) / 2, d


def compare(seed):
    bond, d = random_bond(seed)
    state = aop.ground_state(aop.Chain.from_bond(bond), CHI)
    turn = (unitary_group if np.iscomplexobj(bond) else ortho_group).rvs(d, random_state=seed)
    both, scale, shift = np.kron(turn, turn), 1e6 if seed % 3 else 1e-6, 17.0
    changed = scale * (both @ bond @ both.conj().T + shift * np.eye(d * d))
    other = aop.ground_state(aop.Chain.from_bond(changed), CHI)
    return {
        "seed": seed,
        "N": state.N,
        "energy": state.energy,
        "variance": state.variance,
        "converged": state.converged,
        "minus TeNPy": state.energy - peer.energy_of_bond(bond, CHI),
        "change by basis, scale and shift": other.energy / scale - shift - state.energy,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    rows = [compare(seed) for seed in tqdm(range(50), disable=False)]
    sound = [row for row in rows if row["converged"]]
    changes = sorted(abs(row["change by basis, scale and shift"]) for row in sound)
    excess = sorted(row["minus TeNPy"] for row in sound)
    publish(
        "random_bonds",
        rows,
        f"Flagged: {len(rows) - len(sound)}.",
        f"The rest, minus TeNPy: from {excess[0]:.1e} to {excess[-1]:.1e}.",
        f"Within 1e-8 of TeNPy: {sum(abs(x) < 1e-8 for x in excess)}.",
        f"Changed by over 1e-8: {sum(x > 1e-8 for x in changes)}, at most by {changes[-1]:.1e}.",
    )
