"""One job walks along the times or the temperatures of a point, and measures on the way."""

import time
from collections.abc import Callable, Iterable, Iterator

from aoptools.algorithms.evolution.driver import Progress
from aoptools.files import Record
from aoptools.study.kinds.walked import Walked
from aoptools.study.measures import measurement_of
from aoptools.study.points import Point
from aoptools.study.series import OWN, Sample, reusable, store_series


class Walk:
    """It goes on from the first of the `earlier` records that has all it needs so far."""

    def __init__(self, kind: Walked, point: Point, earlier: Iterable[Record] = ()) -> None:
        self._kind, self._point, self._origin = kind, point, time.process_time()
        self._measurements = {x.digest: x for x in map(measurement_of, point.settings["measure"])}
        self.times, self.samples, resumed = kind.times(point), list[Sample](), None
        for record in earlier:
            if (samples := reusable(record, self.times, [*self._measurements])) is not None:
                self.samples, resumed = samples, record
                self._origin -= float(record.arrays["cpu_time"])
                break
        self._evolution = kind.evolution(point, resumed)

    def run(self, observer: Callable[[Progress], object]) -> Iterator[Sample]:
        """The samples that it lacks. The observer sees each step."""
        for state in self._evolution.states(len(self.samples), observer):
            records = {name: x.values(state) for name, x in self._measurements.items()}
            own = records[OWN] = self._kind.own_record(self._evolution, state)
            own.add("error_estimate", state.error)
            own.add("chi_used", state.chi)
            own.add("cpu_time", time.process_time() - self._origin)
            self.samples.append(Sample(self.times[len(self.samples)], records))
            yield self.samples[-1]

    def record(self) -> Record:
        """The state after its last step, with all samples so far."""
        record = self._evolution.record()
        store_series(record, self.samples)
        record.add("cpu_time", time.process_time() - self._origin)
        record.attributes["point"] = self._point.to_json()
        return record


def description(kind: Walked, now: Progress, last: float) -> str:
    """For a progress bar."""
    return (
        f"{kind.axis} {kind.place(now.time):.3g} of {kind.place(last):.3g}, chi {now.fine.mps.chi}"
    )
