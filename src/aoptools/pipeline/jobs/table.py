"""Write one of the paper's tables, or that of a user's study."""

from typing import Any

from aoptools.paper.tables import BUILDERS
from aoptools.study.present.frames import open_study, solved_frames
from aoptools.study.present.tables import points_table, write_table


def run(order: dict[str, Any]) -> None:
    name = order["name"]
    if order["own"]:
        write_table(name, points_table(open_study(name)))
    else:
        write_table(name, BUILDERS[name](solved_frames(order["studies"])))
