"""What a search may spend."""

from aoptools.algorithms.run import DEFAULT_MAX_ITERATIONS, History
from aoptools.operators.mpo import MPO
from aoptools.search.probe import BRIEF

SHARE = 0.4  # of `max_iterations`, or of its default if that is more
_LEAST_COST = 20  # of an iteration: that of four spins 1/2 in one tensor


class Budget:
    """`max_iterations` ends any run. Escapes, which may go on for ever, end well before that.

    All work counts against their share, in iterations. One in a dear cell counts as several.
    """

    def __init__(self, max_iterations: int, history: History) -> None:
        self._max_iterations, self._history = max_iterations, history
        self._paid = len(history.steps)  # a run that goes on from a checkpoint has spent these
        self._left = SHARE * max(max_iterations, DEFAULT_MAX_ITERATIONS) - self._paid
        self._usual_cost = _LEAST_COST

    def count_as_usual(self, mpo: MPO) -> None:
        """An iteration with this MPO counts as one."""
        self._usual_cost = max(mpo.cost, _LEAST_COST)

    def _weight(self, mpo: MPO) -> float:
        return max(1, mpo.cost / self._usual_cost)

    def pay(self, mpo: MPO, iterations: float) -> None:
        self._left -= iterations * self._weight(mpo)

    def pay_for_history(self, mpo: MPO) -> None:
        """For the iterations that it has gained since the last call."""
        self.pay(mpo, len(self._history.steps) - self._paid)
        self._paid = len(self._history.steps)

    @property
    def iterations(self) -> int:
        """That are left for any run."""
        return self._max_iterations - len(self._history.steps)

    def affords_escape(self, mpo: MPO) -> bool:
        """A brief run, and as much again to finish it."""
        return self.for_escape(mpo) >= 2 * BRIEF

    def for_escape(self, mpo: MPO) -> int:
        """The iterations that are left for one with this MPO."""
        return min(int(self._left / self._weight(mpo)), self.iterations)
