"""A note for each job that a cluster holds, so that a rerun after a kill finds it again."""

import json
import zlib
from pathlib import Path
from typing import Any

from aoptools.files import write_text
from aoptools.study import layout

_FIELDS = {"id", "files", "dates", "scratch", "folder"}


def _path(rule: str, name: str) -> Path:
    return Path(layout.QUEUE, rule, f"{name}.json")


def _checksum(note: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(note, default=str).encode())


def add(rule: str, name: str, note: dict[str, Any]) -> None:
    note = note | {"folder": str(Path.cwd())}
    write_text(_path(rule, name), json.dumps(note | {"checksum": _checksum(note)}, default=str))


def remove(rule: str, name: str) -> None:
    _path(rule, name).unlink(missing_ok=True)


def _read(path: Path) -> dict[str, Any] | None:
    """None if the note is damaged."""
    try:
        note = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(note, dict) or not note.keys() >= _FIELDS:
        return None
    if "checksum" in note:
        return note if note.pop("checksum") == _checksum(note) else None
    # An earlier release wrote none.
    has_tables = isinstance(note["files"], dict) and isinstance(note["dates"], dict)
    has_texts = isinstance(note["scratch"], str) and isinstance(note["id"], str | None)
    return note if has_tables and has_texts else None


def discard_damaged() -> list[Path]:
    damaged = [x for x in Path(layout.QUEUE).glob("*/*.json") if x.is_file() and not _read(x)]
    for path in damaged:
        path.unlink()
    return damaged


def waiting(rule: str) -> dict[str, dict[str, Any]]:
    """By the job's name. A job works in one folder, and needs its order and its run's scratch."""
    notes = {path.stem: _read(path) for path in Path(layout.QUEUE, rule).glob("*.json")}
    return {
        name: note
        for name, note in notes.items()
        if note
        and note["folder"] == str(Path.cwd())
        and Path(note["scratch"]).is_dir()
        and Path(layout.order(rule, name)).exists()
    }
