"""The plain way to a PEPS: one C4v tensor, corner transfer matrices, and torch's derivative.

It is the Heisenberg antiferromagnet, with every second spin turned about y.
"""

import time
from contextlib import suppress

import torch

_BROADENING, _TOL, _SWEEPS = 1e-12, 1e-8, 50
X, Z = (torch.tensor(x, dtype=torch.float64) / 2 for x in ([[0, 1], [1, 0]], [[1, 0], [0, -1]]))
iY = 2 * Z @ X
COUPLING = -sum(torch.einsum("ab,cd->abcd", x, x) for x in (X, iY, Z))


class SafeEigh(torch.autograd.Function):
    """torch's own derivative is infinite where two eigenvalues meet."""

    @staticmethod
    def forward(context, matrix):
        values, vectors = torch.linalg.eigh(matrix)
        context.save_for_backward(values, vectors)
        return values, vectors

    @staticmethod
    def backward(context, by_values, by_vectors):
        values, vectors = context.saved_tensors
        gaps = values[None, :] - values[:, None]
        inner = torch.diag(by_values) + gaps / (gaps**2 + _BROADENING) * (vectors.T @ by_vectors)
        return vectors @ inner @ vectors.T


def symmetrised(A):
    for legs in ((0, 1, 4, 3, 2), (0, 3, 2, 1, 4), (0, 2, 1, 4, 3)):
        A = A + A.permute(legs)
    return A / A.norm()


def environment(a, chi):
    """The corner's eigenvalues, and the edge [i, u, j]."""
    closure = torch.eye(round(len(a) ** 0.5), dtype=a.dtype).ravel()
    corner, edge = torch.ones(1, dtype=a.dtype), closure[None, :, None]
    for _ in range(_SWEEPS):
        bend = torch.einsum("ilm,muj->iluj", edge * corner, edge)
        matrix = torch.einsum("iluj,uldr->idjr", bend, a).reshape(len(edge) * len(a), -1)
        values, vectors = SafeEigh.apply((matrix + matrix.T) / matrix.norm())
        kept = values.abs().argsort(descending=True)[:chi]
        U = vectors[:, kept].reshape(len(edge), len(a), -1)
        edge = torch.einsum("iurJ,uldr->ildJ", torch.einsum("iuj,jrJ->iurJ", edge, U), a)
        edge = torch.einsum("ilI,ildJ->IdJ", U, edge)
        edge = (edge + edge.permute(2, 1, 0)) / edge.norm()
        before, corner = corner, values[kept] / values[kept].norm()
        if before.shape == corner.shape and (before.abs() - corner.abs()).norm() < _TOL:
            break
    return corner, edge


def energy(A, chi):
    opened = torch.einsum("suldr,tULDR->stuUlLdDrR", A, A).reshape(2, 2, *[A.shape[1] ** 2] * 4)
    corner, edge = environment(opened[0, 0] + opened[1, 1], chi)
    end = corner[:, None, None] * edge * corner
    half = torch.einsum("luim,stuldr->stdrim", torch.einsum("nlm,nui->luim", end, edge), opened)
    half = torch.einsum("stdrim,mdj->strij", half, edge).reshape(4, -1)
    density = (half @ half.T).reshape(2, 2, 2, 2)
    return 2 * (density * COUPLING).sum() / torch.einsum("aabb", density)


def history(D, chi, seed, give_up):
    """The CPU time and the tensor after each step of L-BFGS, from a random start."""
    torch.set_num_threads(1)
    generator = torch.Generator().manual_seed(seed)
    A = torch.rand((2, D, D, D, D), dtype=torch.float64, generator=generator).requires_grad_()
    optimiser = torch.optim.LBFGS(
        [A], max_iter=5000, tolerance_change=1e-12, line_search_fn="strong_wolfe"
    )
    origin, steps = time.process_time(), []

    def closure():
        optimiser.zero_grad()
        value = energy(tensor := symmetrised(A), chi)
        if not steps or value.item() < steps[-1][2]:
            steps.append((time.process_time() - origin, tensor.detach().numpy(), value.item()))
        if time.process_time() - origin > give_up:
            raise TimeoutError
        value.backward()
        return value

    with suppress(TimeoutError):
        optimiser.step(closure)
    return [(seconds, tensor) for seconds, tensor, _ in steps]
