"""A progress bar over the walks that are running. Their jobs leave notes for it."""

import threading
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from aoptools.study import layout

FORMAT = "{desc} |{bar}| {elapsed}"
_PAUSE = 0.5  # seconds


class WalkBar(threading.Thread):
    def __init__(self, points: list[str]) -> None:
        super().__init__(daemon=True)
        self._names, self._has_ended = set(points), threading.Event()

    def _running(self) -> list[tuple[float, str]]:
        found = []
        for note in Path(layout.progress("")).glob("*"):
            with suppress(OSError, ValueError):  # its job has just ended
                share, text = note.read_text(encoding="utf-8").split(maxsplit=1)
                found += [(float(share), text)] * (note.name in self._names)
        return found

    def run(self) -> None:
        with tqdm(total=1, bar_format=FORMAT, position=1, leave=False, delay=_PAUSE) as bar:
            while not self._has_ended.wait(_PAUSE):
                if running := self._running():
                    share, text = min(running)
                    others = f", the slowest of {len(running)}" * (len(running) > 1)
                    bar.set_description_str(text + others, refresh=False)
                    bar.update(share - bar.n)
                    bar.refresh()
                else:
                    bar.clear()

    def end(self) -> None:
        self._has_ended.set()
        self.join()
