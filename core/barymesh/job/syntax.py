"""YAML text to a tree whose scalars are all strings.

The schema gives scalars their types afterwards, so `1e-3` can be a number and `no` a name.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from barymesh.errors import InputError
from barymesh.formats.text import read_text
from barymesh.limits import MAX_JOB_BYTES, MAX_JOB_DEPTH, MAX_JOB_VALUES

Tree = str | list["Tree"] | dict[str, "Tree"]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_SPACING = re.compile(r"(?:^|(?<=[:,-]))[ \u00a0\u2007\u202f\u3000]+")
_CURLY_QUOTED = re.compile(r"[“„‘](.*)[”“’]")


def read_tree(path: Path) -> Tree:
    lines = read_text(path, max_bytes=MAX_JOB_BYTES).split("\n")
    text = "\n".join(map(_plain, lines))
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER)).document()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except yaml.MarkedYAMLError as error:
        number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        remedy = "Check the indentation, brackets and quotes there."
        if "\t" in lines[number]:
            remedy = "YAML does not indent with tabs: use spaces."
        elif lines[number].startswith("```"):
            remedy = "Remove the ``` lines that came with the pasted text."
        elif "escape" in str(error.problem) or "hexdecimal" in str(error.problem):
            remedy = "Write paths with / or in single quotes."
        raise InputError(f"{path}: line {number + 1}: {error.problem}. {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: it holds control characters. Save it as plain text.") from None


def _plain(line: str) -> str:
    """Text pasted from a web page or a word processor has no-break spaces for YAML's own."""
    if not line.isascii():
        line = _SPACING.sub(lambda spaces: " " * len(spaces[0]), line)
    return line.rstrip()


class _Builder:
    """Builds from the parser's events, so that limits apply before memory or stack is spent."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Tree, int]] = {}
        self._values = 0

    def document(self) -> Tree:
        trees = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        trees = [tree for tree in trees if tree != ""]
        if len(trees) != 1:
            problem = "it holds several documents" if trees else "it is empty"
            raise InputError(f"{problem}. Write one job; `barymesh init` makes one.")
        return trees[0]

    def _node(self, event: Any, depth: int) -> Tree:
        where, before = f"line {event.start_mark.line + 1}", self._values
        if depth > MAX_JOB_DEPTH:
            raise InputError(f"{where}: nested over {MAX_JOB_DEPTH} deep. No job needs that.")
        tree: Tree
        size = 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: *{event.anchor} is not defined above. Define it first.")
            tree, size = self._anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            quoted = None if event.style else _CURLY_QUOTED.fullmatch(event.value)
            tree = quoted[1] if quoted else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            tree = [self._node(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            tree = self._mapping(depth + 1)
        self._values += size
        if self._values > MAX_JOB_VALUES:
            raise InputError(f"{where}: over {MAX_JOB_VALUES:,} values. Use fewer aliases.")
        if event.anchor:
            self._anchors[event.anchor] = tree, self._values - before
        return tree

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int) -> dict[str, Tree]:
        own: dict[str, Tree] = {}
        for event in self._until(yaml.MappingEndEvent):
            where = f"line {event.start_mark.line + 1}"
            key = self._node(event, depth)
            if not isinstance(key, str):
                raise InputError(f"{where}: a key is not a plain word. Write `key: value`.")
            if key in own:
                raise InputError(f"{where}: the key {key!r} is repeated. Keep one of the two.")
            own[key] = self._node(next(self._events), depth)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise InputError("`<<` merges keys and values only. Point it at a mapping.")
            own = other | own
        return own
