"""Digests of the code that a job runs, which is found by following its imports.

A digest ignores comments, docstrings and layout, and is the same under every version of Python.
Those of single modules are cached by their contents in ~/.cache/aoptools, if that can be written.
"""

import ast
import functools
import hashlib
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]
_NEUTRAL = {"errors.py", "files.py", "memory.py", "version.py"}  # they decide no number
_OWN_TEXT = Path(__file__).read_text(encoding="utf-8")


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


def _imports(node: ast.AST) -> Iterator[str]:
    """The dotted names, of modules and of their members."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)


def _hashed(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _cache() -> Path:
    """Raises RuntimeError for a user without a home, as in some containers."""
    return Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", PACKAGE.name)


def _parsed(text: str) -> list[str]:
    """The digest of a module, and then its imports. Parsing them all would cost each run 2 s."""
    key = _hashed(sys.version, _OWN_TEXT, text)
    with suppress(OSError, RuntimeError, ValueError):
        checksum, *words = (_cache() / key).read_text(encoding="utf-8").split()
        if checksum == _hashed(key, *words):
            return words
    tree = ast.parse(text)
    words = [_hashed(_text(tree)), *_imports(tree)]
    with suppress(OSError, RuntimeError):
        _cache().mkdir(parents=True, exist_ok=True)
        (_cache() / key).write_text("\n".join([_hashed(key, *words), *words]), encoding="utf-8")
    return words


@functools.cache
def _read(path: Path) -> tuple[str, set[Path]]:
    """A file's digest, and what it uses: modules, and the files beside it that it names."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return _hashed(text), set()
    digest, *imports = _parsed(text)
    modules = (source_of(name) or source_of(name.rpartition(".")[0]) for name in imports)
    named = {x for x in path.parent.glob("*.*") if x.suffix != ".py" and f'"{x.name}"' in text}
    return digest, named | set(filter(None, modules))


def sources(modules: Iterable[str], without: Collection[str] = ()) -> set[Path]:
    """All that these modules reach, unless the way leads through one of `without`."""
    closed = {*map(source_of, without), *(PACKAGE / name for name in _NEUTRAL)}
    found, open_ends = set[Path](), set(filter(None, map(source_of, modules)))
    while open_ends:
        found.add(path := open_ends.pop())
        open_ends |= _read(path)[1] - found - closed
    return found


def code_digest(paths: Iterable[Path]) -> str:
    return _hashed(*sorted(_read(path)[0] for path in paths))[:12]
