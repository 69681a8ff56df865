"""Time to plan and to aggregate a study of 400 and of 4,000 points."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import publish

from aoptools.algorithms.run import History
from aoptools.pipeline.processes import START
from aoptools.study import layout
from aoptools.study.config.loading import load_config
from aoptools.study.kinds import kind_of

SNAKEFILE = Path(__file__).absolute().parents[1] / "Snakefile"
STUDY = """
studies:
  big:
    model: transverse-ising
    parameters: {h: {from: 0.6, to: 2, steps: STEPS}}
    chi: [4, 6, 8, 10]
    measure: {field: "Sz[0]"}
"""


def timed(*words):
    origin = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{words} failed.")
    return round(time.perf_counter() - origin, 1), round(usage.ru_maxrss / 1e6, 2)


def measure(points):
    Path("config.yaml").write_text(STUDY.replace("STEPS", str(points // 4)))
    planning, _ = timed("-m", "snakemake", "--snakefile", SNAKEFILE, "--dry-run")
    grid = list(load_config([Path("config.yaml")]).studies["big"].points())
    # One real point stands in for all: only the cost counts.
    kind_of(grid[-1].model).solve(grid[-1], History()).write("point.nc")
    Path(layout.point("")).parent.mkdir()
    for point in grid:
        Path(layout.point(point.name)).write_bytes(Path("point.nc").read_bytes())
    seconds, memory = timed("-P", START, "dataset", "big")
    return {
        "points": points,
        "plan (s)": planning,
        "aggregate (s)": seconds,
        "aggregate (GB)": memory,
    }


if __name__ == "__main__":
    rows = []
    for size in (400, 4000):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rows.append(measure(size))
    publish("large_study", rows)
