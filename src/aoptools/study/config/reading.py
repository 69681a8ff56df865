"""Read YAML as people save it. Every scalar stays text, and every key remembers its line."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from aoptools.errors import InputError, brief

MAX_BYTES = 2**20
_MAX_NODES = 300_000  # aliases can multiply a small file
_DECIMAL_COMMA = re.compile(r"(?:^|,\s|;)\s*([-+\u2212]?\d+,\d+(?:[eE][-+]?\d+)?)\s*(?=$|,\s|;)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_TEXT = "is not a text file. Save it as UTF-8."
BACKSLASHES = "Put text with a backslash in single quotes."


class LocatedMapping(dict[str, Any]):
    """A mapping that knows where each of its keys was written."""

    def __init__(self) -> None:
        super().__init__()
        self.places: dict[str, str] = {}

    def put(self, key: str, value: Any, place: str) -> None:
        self[key], self.places[key] = value, place


class Values(list[Any]):
    """A list. `doubt` is a part of it such as 0,5 that could be one number or two."""

    doubt = ""


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:4]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Western and Greek code pages agree on the dashes; only the Greek one has chi.
        greek = re.search(rb"(?:^|[\s{,])[\xe5\xf7\xf9]\s*:", raw)
        return raw.decode("cp1253" if greek else "cp1252", errors="replace")


class _Converter:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.nodes = path, text, 0
        self.unfolded: dict[yaml.Node, str] = {}  # aliases may name one scalar many times

    def place(self, node: yaml.Node) -> str:
        return f"{self.path}, line {node.start_mark.line + 1}"

    def convert(self, node: yaml.Node) -> Any:
        self.nodes += 1
        if self.nodes > _MAX_NODES:
            raise InputError(f"{self.path} holds more than {_MAX_NODES} values. Use ranges.")
        if isinstance(node, yaml.MappingNode):
            return self.section(node)
        if isinstance(node, yaml.SequenceNode):
            values = Values(map(self.convert, node.value))
            inside = self.text[node.start_mark.index + 1 : node.end_mark.index - 1]
            if node.flow_style and (match := _DECIMAL_COMMA.search(inside)):
                values.doubt = match[1]
            return values
        return None if node.tag.endswith(":null") else self.scalar(node)

    def scalar(self, node: yaml.Node) -> str:
        """YAML joins the lines of most scalars, but a formula's comment must end with its line."""
        if "#" not in node.value or node.start_mark.line == node.end_mark.line:
            return node.value
        if node not in self.unfolded:
            lines = self.text[node.start_mark.index : node.end_mark.index].splitlines()
            # An empty line is YAML's way to keep a line break.
            spaced = "\n".join(f"{line}\n" if "#" in line else line for line in lines)
            self.unfolded[node] = yaml.load(f" {spaced}", yaml.BaseLoader)
        return self.unfolded[node]

    def section(self, node: yaml.MappingNode) -> LocatedMapping:
        section, inherited = LocatedMapping(), LocatedMapping()
        own = {key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)}
        for key, value in node.value:
            place = self.place(key)
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a name. Remove its brackets.")
            if key.tag.endswith(":merge"):
                for name, item, origin in self.merged(value, place):
                    if name not in own and inherited.get(name, item) != item:
                        raise repeated(name, origin, inherited.places[name])
                    inherited.put(name, item, origin)
            elif node.flow_style and key.value[:1].isdigit() and value.value == "":
                raise InputError(
                    f"{place}: the comma before {key.value} could be a decimal comma. "
                    "Write one number with a point, as in 0.5, or a list, as in [0, 5]."
                )
            elif key.value in section:
                raise repeated(key.value, place, section.places[key.value])
            else:
                section.put(key.value, self.convert(value), place)
        for name in (name for name in inherited if name not in section):
            section.put(name, inherited[name], inherited.places[name])
        return section

    def merged(self, node: yaml.Node, place: str) -> list[tuple[str, Any, str]]:
        """The keys, values and places that one << brings. In a list, the first mapping wins."""
        bases, entries = self.convert(node), dict[str, tuple[str, Any, str]]()
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, LocatedMapping):
                raise InputError(f"{place}: << must name a mapping, as in <<: *base.")
            for name, value in base.items():
                entries.setdefault(name, (name, value, base.places[name]))
        return list(entries.values())


def repeated(key: str, place: str, first: str) -> InputError:
    return InputError(f"{place}: the key {brief(key)} is repeated (see {first}). Keep one of them.")


def read_text(path: Path, mend_of_size: str) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES} bytes. {mend_of_size}.")
        text = re.sub("\r\n?", "\n", _decode(raw)).replace("\u00a0", " ").rstrip("\x1a")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} {_NO_TEXT}") from None
    return "\n".join(line.rstrip(" \t") for line in text.split("\n"))


def read_yaml(path: Path) -> LocatedMapping:
    text = read_text(path, "Use ranges for long grids")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        content = LocatedMapping() if root is None else _Converter(path, text).convert(root)
    except yaml.reader.ReaderError:
        raise InputError(f"{path} {_NO_TEXT}") from None
    except InputError:
        raise
    except (ValueError, OverflowError):  # PyYAML does not check the code of a character
        raise InputError(
            f"{path} has an escape or a directive that YAML cannot read. {BACKSLASHES}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply, or refers to itself. Flatten it.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "\\t" in str(error.problem):
            raise InputError(f"{path}, line {line}: YAML takes no tab. Use spaces.") from None
        if "double-quoted" in str(error.context) and "escape" in str(error.problem):
            raise InputError(f"{path}, line {line}: {error.problem}. {BACKSLASHES}") from None
        raise InputError(
            f"{path}, line {line}: {error.problem}. "
            "Check the indentation and the brackets, and put formulas in quotes or below a |."
        ) from None
    if not isinstance(content, LocatedMapping):
        raise InputError(f"{path} must hold keys such as `studies:`, not {brief(content)}.")
    return content


def as_section(value: Any, place: str) -> Any:
    """Give data from the command line the form that `read_yaml` returns."""
    if isinstance(value, dict):
        section = LocatedMapping()
        for key, item in value.items():
            section.put(str(key), as_section(item, place), place)
        return section
    if isinstance(value, list | tuple):
        return Values(as_section(item, place) for item in value)
    return None if str(value) in ("None", "null", "~") else str(value)
