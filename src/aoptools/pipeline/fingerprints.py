"""Digests of the code that a job runs, which is found by following its imports.

A digest ignores comments, docstrings and layout, and is the same under every version of Python.
"""

import ast
import functools
import hashlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]
_NEUTRAL = {"errors.py", "files.py", "memory.py", "version.py"}  # they decide no number


def _is_silent(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _joined(parts: list[Any]) -> list[Any]:
    """Versions of Python cut the text of an f-string into different pieces."""
    joined: list[Any] = [""]
    for part in parts:
        if isinstance(part, ast.Constant):
            joined[-1] += part.value
        else:
            joined += [part, ""]
    return joined


def _text(node: Any) -> str:
    if isinstance(node, list):
        return f"[{','.join(_text(x) for x in node if not _is_silent(x))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.JoinedStr):
        return f"f{_text(_joined(node.values))}"
    # A newer Python has more fields, and leaves them empty for older syntax.
    fields = [f"{k}={_text(x)}" for k, x in ast.iter_fields(node) if x is not None and x != []]
    return f"{type(node).__name__}({','.join(fields)})"


@functools.cache
def source_of(module: str) -> Path | None:
    """Of a module of this package. That of a compiled _name is name.c."""
    top, *inner = module.split(".")
    if top != PACKAGE.name or not inner:
        return None
    stem = PACKAGE.joinpath(*inner)
    forms = (stem.with_suffix(".py"), stem / "__init__.py", stem.with_name(f"{stem.name[1:]}.c"))
    return next((path for path in forms if path.is_file()), None)


def _imported(node: ast.AST) -> Iterator[Path | None]:
    if isinstance(node, ast.Import):
        yield from (source_of(alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        for alias in node.names:
            yield source_of(f"{node.module}.{alias.name}") or source_of(node.module)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported(child)


@functools.cache
def _read(path: Path) -> tuple[str, set[Path]]:
    """What a file means, and what it uses: modules, and the files beside it that it names."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return text, set()
    tree = ast.parse(text)
    named = {x for x in path.parent.glob("*.*") if x.suffix != ".py" and f'"{x.name}"' in text}
    return _text(tree), named | set(filter(None, _imported(tree)))


def sources(modules: Iterable[str], without: Collection[str] = ()) -> set[Path]:
    """All that these modules reach, unless the way leads through one of `without`."""
    closed = {*map(source_of, without), *(PACKAGE / name for name in _NEUTRAL)}
    found, open_ends = set[Path](), set(filter(None, map(source_of, modules)))
    while open_ends:
        found.add(path := open_ends.pop())
        open_ends |= _read(path)[1] - found - closed
    return found


def code_digest(paths: Iterable[Path]) -> str:
    texts = sorted(_read(path)[0] for path in paths)
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]
