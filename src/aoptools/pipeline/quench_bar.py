"""A progress bar over the times of the quenches that are running. Their jobs leave notes for it."""

import threading
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from aoptools.study import layout

FORMAT = "{desc} |{bar}| {elapsed}"
_PAUSE = 0.5  # seconds


def description(time: float, last: float, chi: int) -> str:
    return f"time {time:.3g} of {last:.3g}, chi {chi}"


class QuenchBar(threading.Thread):
    def __init__(self, points: list[str]) -> None:
        super().__init__(daemon=True)
        self._names, self._has_ended = set(points), threading.Event()

    def _running(self) -> list[tuple[float, float, int]]:
        found = []
        for note in Path(layout.progress("")).glob("*"):
            with suppress(OSError, ValueError):  # its job has just ended
                time, last, chi = note.read_text(encoding="utf-8").split()
                found += [(float(time), float(last), int(chi))] * (note.name in self._names)
        return found

    def run(self) -> None:
        with tqdm(total=1, bar_format=FORMAT, position=1, leave=False, delay=_PAUSE) as bar:
            while not self._has_ended.wait(_PAUSE):
                if running := self._running():
                    time, last, chi = min(running)
                    others = f", the slowest of {len(running)}" * (len(running) > 1)
                    bar.set_description_str(description(time, last, chi) + others, refresh=False)
                    bar.update(time / last - bar.n)
                    bar.refresh()
                else:
                    bar.clear()

    def end(self) -> None:
        self._has_ended.set()
        self.join()
