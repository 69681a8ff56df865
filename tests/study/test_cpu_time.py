"""The CPU time of measurements, in the dataset and in the report."""

import re
from pathlib import Path

import numpy as np
import pytest
from conftest import run_in_process

from aoptools.files import Record
from aoptools.pipeline import report
from aoptools.pipeline.plan import Plan
from aoptools.study import layout
from aoptools.study.aggregate import aggregate
from aoptools.study.config.loading import load_config

AKLT = {"model": "aklt", "chi": 2}
SPINS, CUTS = {"expect": "Sz[0]*Sz[r]", "r": [1, 2]}, {"entanglement": True}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(**studies):
    plan = Plan(load_config([], {"studies": studies}))
    return plan, run_in_process(plan)


def store_times(plan, **seconds):
    """By the kind of measurement. Without a time, a file is as in the older formats."""
    for task, measurement in plan.measurements.items():
        record = Record.read(layout.result(task))
        del record.attributes["cpu_time"]
        if measurement.key in seconds:
            record.attributes["cpu_time"] = seconds[measurement.key]
        record.write(layout.result(task))


def times_in_the_report(plan, monkeypatch):
    """Each point took one second."""
    datasets = {name: aggregate(x, ()).assign(cpu_time=1.0) for name, x in plan.studies.items()}
    monkeypatch.setattr(report, "open_study", datasets.get)
    report.write_report(list(datasets), [], [], [])
    page = Path(layout.REPORT).read_text("utf-8")
    rows = re.findall(r"<tr><td>(\w+)</td>.*>([\d.]+)</td><td>([\d.]+)</td><td>([\d.]+)</td>", page)
    return {name: list(map(float, times)) for name, *times in rows}, page


def test_the_report_counts_each_measurement_once(monkeypatch):
    first, second = {"a": SPINS, "again": SPINS}, {"b": SPINS, "c": CUTS}
    plan, datasets = run(one=AKLT | {"measure": first}, two=AKLT | {"measure": second})
    (task,) = (name for name, x in plan.measurements.items() if x.key == "expect")
    assert datasets["one"].a_cpu_time == Record.read(layout.result(task)).attributes["cpu_time"]

    store_times(plan, expect=20.0, entanglement=300.0)
    times, page = times_in_the_report(plan, monkeypatch)
    assert times == {"one": [1, 20, 21], "two": [1, 320, 321], "All": [1, 320, 321]}
    assert "leaves out" not in page


def test_the_report_says_when_an_older_file_lacks_the_time(monkeypatch):
    plan, _ = run(one=AKLT | {"measure": {"a": SPINS, "c": CUTS}})
    store_times(plan, expect=20.0)
    assert np.isnan(aggregate(plan.studies["one"], ()).c_cpu_time)
    times, page = times_in_the_report(plan, monkeypatch)
    assert times == {"one": [1, 20, 21]}
    assert "leaves out 1 of the measurements" in page


def test_a_study_keeps_the_name_for_its_own_use(monkeypatch):
    indexed = {"expect": "Sz[0]*Sz[c_cpu_time]", "c_cpu_time": [1, 2]}
    entries = {"a": indexed, "a_cpu_time": "Sz[0]**2", "c": CUTS}
    plan, _ = run(one=AKLT | {"measure": entries})
    store_times(plan, expect=20.0, entanglement=300.0)
    data = aggregate(plan.studies["one"], ())
    assert float(data.a_cpu_time) == pytest.approx(2 / 3)
    assert data.c_cpu_time.values.tolist() == [1, 2]
    assert (data.a_cpu_time_, data.c_cpu_time_) == (20, 300)
    assert times_in_the_report(plan, monkeypatch)[0] == {"one": [1, 320, 321]}
