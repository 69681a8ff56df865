"""Imports point one way, and no package reads the private members of another."""

import ast
from collections import defaultdict, namedtuple
from pathlib import Path

import aoptools

PACKAGE = Path(aoptools.__file__).parent
# Each may import those before it. docs/architecture.md has the same list.
LAYERS = [
    *("version", "errors", "memory", "isolation", "linalg", "checksums", "files"),
    *("formulas", "models", "operators", "mps", "measure", "algorithms", "search"),
    *("states", "solve", "peps", "baselines", "api", "__init__"),
    *("study", "paper", "pipeline", "cli", "__main__"),
]
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def layer(path):
    return Path(path.parts[0]).stem


def imports(tree):
    """Each as the parts of its name below the package, down to the thing that is imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1:] for name in names if name.startswith("aoptools"))


def is_private(name):
    return name.startswith("_") and not hasattr(namedtuple("Any", ""), name) and name[-2:] != "__"


def test_imports_point_one_way():
    wrong = [
        (str(path), parts)
        for path, tree in TREES.items()
        for parts in imports(tree)
        if LAYERS.index(parts[0] if parts and parts[0] in LAYERS else "__init__")
        > LAYERS.index(layer(path))
    ]
    assert not wrong


def test_no_challenger_imports_another():
    for path, tree in TREES.items():
        if path.parent.name == "challengers":
            assert not [x for x in imports(tree) if "challengers" in x], path


def test_no_private_name_is_imported():
    found = {parts[-1] for tree in TREES.values() for parts in imports(tree) if parts}
    assert not set(filter(is_private, found))


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr


def is_own(attribute):
    """A class may use what it inherits."""
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def test_no_package_reads_the_private_members_of_another():
    owners = defaultdict(set)
    for path, tree in TREES.items():
        for name in filter(is_private, defined(tree)):
            owners[name].add(layer(path))
    wrong = [
        f"{path}:{node.lineno} {node.attr}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and not is_own(node)
        if node.attr in owners and layer(path) not in owners[node.attr]
    ]
    assert not wrong
