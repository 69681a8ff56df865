"""Draw one of the paper's figures, or that of a user's study or of one of its measurements."""

from typing import Any

from aoptools.paper.figures import BUILDERS
from aoptools.study.present.drawing import figure
from aoptools.study.present.frames import open_study, solved_frames
from aoptools.study.present.measured import draw_measurement
from aoptools.study.present.overview import draw_overview


def run(order: dict[str, Any]) -> None:
    with figure(order["name"]) as canvas:
        if "measurement" in order:
            draw_measurement(canvas, open_study(*order["studies"]), order["measurement"])
        elif order["own"]:
            draw_overview(canvas, *map(open_study, order["studies"]))
        elif all(map(len, (frames := solved_frames(order["studies"])).values())):
            BUILDERS[order["name"]](canvas, frames)
        else:
            canvas.text(0.5, 0.5, "All points of a study failed.", ha="center")
