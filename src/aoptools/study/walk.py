"""One job walks along the times of a quench, and measures on the way."""

import time
from collections.abc import Callable, Iterable, Iterator

from aoptools.algorithms.evolution.driver import Progress
from aoptools.files import Record
from aoptools.solve.quenches import Quench
from aoptools.states.paused import Paused
from aoptools.study.kinds.quench import Quenches
from aoptools.study.measures import measurement_of
from aoptools.study.points import Point
from aoptools.study.series import OWN, Sample, own_record, reusable, store_series


class Walk:
    """It goes on from the first of the `earlier` records that has all it needs so far."""

    def __init__(self, kind: Quenches, point: Point, earlier: Iterable[Record] = ()) -> None:
        given, self._point, self._origin = point.settings, point, time.process_time()
        self._measurements = {x.digest: x for x in map(measurement_of, given["measure"])}
        arguments = kind.measurable(point), given["time"], given["error"], given["chi"]
        self.samples = list[Sample]()
        for record in earlier:
            if (samples := reusable(record, given["time"], [*self._measurements])) is not None:
                self._quench, self.samples = Quench(Paused.stored(record), *arguments), samples
                self._origin -= float(record.arrays["cpu_time"])
                return
        initial, problem = kind.initial(point)
        self._quench = Quench(initial, *arguments, problem)

    def run(self, observer: Callable[[Progress], object]) -> Iterator[Sample]:
        """The samples that it lacks. The observer sees each step."""
        initial = self._quench.initial
        for now in self._quench.states(len(self.samples), observer):
            records = {name: x.values(now) for name, x in self._measurements.items()}
            records[OWN] = own_record(now, initial, time.process_time() - self._origin)
            self.samples.append(Sample(now.time, records))
            yield self.samples[-1]

    def record(self) -> Record:
        """The state after its last step, with all samples so far."""
        record = self._quench.paused().record()
        store_series(record, self.samples)
        record.add("cpu_time", time.process_time() - self._origin)
        record.attributes["point"] = self._point.to_json()
        return record
