"""What a point's job asks of a cluster."""

import math

from aoptools.errors import InputError
from aoptools.study.kinds import kind_of
from aoptools.study.kinds.base import Cost
from aoptools.study.points import Point

_SHORT = 20  # seconds
_PYTHON_MB = 600


class Estimate(Cost):
    @property
    def is_short(self) -> bool:
        return self.seconds < _SHORT

    def minutes(self, attempt: int) -> int:
        return math.ceil((3 + 3 * self.seconds / 60) * 2 ** (attempt - 1))

    def megabytes(self, attempt: int) -> int:
        return math.ceil((_PYTHON_MB + 1.5 * self.bytes / 1e6) * 2 ** (attempt - 1))


def estimate(point: Point) -> Estimate:
    try:
        return Estimate(*kind_of(point.model).cost(point))
    except InputError:  # its job will fail at once, and say why
        return Estimate(0, 0)
