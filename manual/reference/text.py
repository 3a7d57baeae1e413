"""From docstrings and help texts to Markdown."""

import inspect
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import griffe

_CODE = re.compile(r"(`[^`]*`)")


def prose(text: str) -> str:
    """Markdown for plain text. Code in backticks and bold stay, and paths become links."""
    parts = _CODE.split(text)
    parts[::2] = map(_outside_code, parts[::2])
    return "".join(parts)


def _outside_code(text: str) -> str:
    text = re.sub(r"(?<!\*)\*(?!\*)|[\[\]]", r"\\\g<0>", text).replace("<", "&lt;")
    text = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", text)
    text = re.sub(r"\bdocs/([\w/-]+\.md)", r"[\1](../\1)", text)
    return re.sub(r"\bexamples/[\w/-]+\.\w+", r"[\g<0>](../../\g<0>)", text)


def one_line(text: str) -> str:
    return prose(" ".join(text.split()))


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, or nothing if there are no rows."""
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"| {' | '.join(head)} |", "|---" * len(head) + "|", *lines]) if lines else ""


def attribute_docstrings(cls: type) -> dict[str, str]:
    """The docstrings of a class's fields and properties, which Python does not keep for fields."""
    found: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("barymesh"):
            members = _parsed(base.__module__, inspect.getfile(base))[base.__name__].attributes
            found |= {name: m.docstring.value for name, m in members.items() if m.docstring}
    return found


@cache
def _parsed(module: str, file: str) -> griffe.Module:
    return griffe.visit(module, Path(file), Path(file).read_text(encoding="utf-8"))
