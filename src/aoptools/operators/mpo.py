"""An infinite MPO, and the row of a transfer matrix as its plain case."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from aoptools.operators.tensor import MPOTensor

_OVERHEAD = 4  # the states whose cost equals that of a tensor's calls and factorisations


class MPO:
    """A row of a transfer matrix, whose leading eigenvector is wanted.

    Solvers lower the "energy" of a cell, -ln(eigenvalue) / step. For the row I - step * H that is
    the energy under H, and for a classical network it is the free energy over kT.
    """

    sign = -1  # the wanted eigenvalue of `sign` times the MPO is the lowest
    reach = 1  # the most bonds that one coupling reaches across
    overhang = 1  # the most tensors that a coupling has to the left of bond 0
    rounding = 1.0  # how many times the rounding of one number its energy has
    allows_single = False  # whether environments of single precision can serve it

    def __init__(
        self, tensors: Sequence[MPOTensor], step: float = 1.0, is_hermitian: bool = True
    ) -> None:
        self.tensors = list(tensors)
        self.step = step  # the size of the part that tells states apart, and the unit of residuals
        self.is_hermitian = is_hermitian  # else the energy of a state bounds nothing
        self.shape = [W.dimensions for W in tensors]  # of the sites of each tensor
        self.dtype = np.result_type(*(W.dtype for W in tensors))

    @property
    def N(self) -> int:
        """The sites of a cell."""
        return sum(map(len, self.shape))

    @cached_property
    def cost(self) -> int:
        """The time of an iteration grows as this."""
        return sum(math.prod(sites) + _OVERHEAD for sites in self.shape)

    @cached_property
    def mirrored(self) -> "MPO":
        return MPO([W.mirrored for W in reversed(self.tensors)], self.step, self.is_hermitian)

    @property
    def crossing(self) -> Sequence[MPOTensor]:
        """The tensors, with only those channels a' that act on both sides of their bond."""
        return self.tensors
