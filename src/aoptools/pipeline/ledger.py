"""A note for each job that a cluster holds, so that a rerun after a kill finds it again."""

import json
from pathlib import Path
from typing import Any

from aoptools.files import write_text
from aoptools.study import layout


def _path(rule: str, name: str) -> Path:
    return Path(layout.QUEUE, rule, f"{name}.json")


def add(rule: str, name: str, note: dict[str, Any]) -> None:
    write_text(_path(rule, name), json.dumps(note | {"folder": str(Path.cwd())}, default=str))


def remove(rule: str, name: str) -> None:
    _path(rule, name).unlink(missing_ok=True)


def waiting(rule: str) -> dict[str, dict[str, Any]]:
    """By the job's name. A job works in one folder, and needs the scratch folder of its run."""
    paths = Path(layout.QUEUE, rule).glob("*.json")
    notes = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    return {
        name: note
        for name, note in notes.items()
        if note["folder"] == str(Path.cwd()) and Path(note["scratch"]).is_dir()
    }
