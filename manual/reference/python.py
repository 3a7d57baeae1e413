"""The reference for Python, from NumPy-style docstrings."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import barymesh
import barymesh.optimize
import barymesh_federation
from barymesh.results.findings import Fit
from barymesh.results.history import Check
from barymesh.results.result import Outcome
from manual.reference.text import attribute_docstrings, one_line, prose

_INTRODUCTION = """# Python reference

The names on this page are the public interface, and other modules may change between releases.
`barymesh.__version__` gives the release. [Using Python](../python.md) covers pandas and notebooks.
The examples assume these imports:

```python
import numpy as np
from barymesh import *
from barymesh.optimize import *
from barymesh_federation import *
```"""

PARTS_OF_RESULTS = (Outcome, Check, Fit)
"""Users meet these in a `Result`, and never need to import them."""
_LINE = 88


def public() -> dict[str, Any]:
    """Every public function and class, by its full name."""
    modules = (barymesh, barymesh.optimize, barymesh_federation)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def is_built_by_users(cls: type) -> bool:
    """False for base classes, exceptions, and the records that barymesh returns."""
    is_base = cls in (barymesh.Support, barymesh.Measure)
    return not (is_base or issubclass(cls, Exception) or dataclasses.is_dataclass(cls))


def methods(cls: type) -> dict[str, Any]:
    """A class's public methods. Those that all supports have are listed under `Support` alone."""
    is_support = issubclass(cls, barymesh.Support | barymesh.Free) and cls is not barymesh.Support
    shared = dir(barymesh.Support) if is_support else []
    found = {name: getattr(cls, name) for name in dir(cls) if name[0] != "_" and name not in shared}
    # scikit-learn adds methods of its own to an estimator, if it is installed.
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) and getattr(member, "__module__", "").startswith("barymesh")
    }


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Those of a function or a constructor, without `self` and without annotations."""
    found = inspect.signature(thing).parameters.values()
    return [each.replace(annotation=each.empty) for each in found if each.name != "self"]


def sections(thing: Any) -> dict[str, str]:
    """A docstring's sections by their titles. The opening text has the title ""."""
    opening, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    texts = [opening, *rest[1::2]]
    return {title: text.strip() for title, text in zip(["", *rest[::2]], texts, strict=True)}


def entries(section: str) -> Iterator[tuple[list[str], str, str]]:
    """The names, the type and the description of each entry of a section such as Parameters."""
    for entry in filter(None, re.split(r"\n(?=\S)", section)):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        yield names.split(", "), kind, description


def page() -> list[str]:
    things = {name: getattr(barymesh, name) for name in barymesh.__all__}

    def kinds_of(*bases: type) -> list[Any]:
        found = [t for t in things.values() if inspect.isclass(t) and issubclass(t, bases)]
        return sorted(found, key=lambda cls: not is_built_by_users(cls))

    groups = {
        "Functions": list(filter(inspect.isfunction, things.values())),
        "Measures": kinds_of(barymesh.Measure),
        "Supports": kinds_of(barymesh.Support, barymesh.Free),
        "Results": [barymesh.Result, *PARTS_OF_RESULTS],
        "scikit-learn": [barymesh.GroupAligner],
        "Errors and warnings": kinds_of(Exception),
    }
    blocks = [_INTRODUCTION]
    for title, members in groups.items():
        blocks.append(f"## {title}")
        for thing in members:
            blocks += _described(thing, thing.__name__, "###")
    return [*blocks, *_module(barymesh_federation), *_module(barymesh.optimize)]


def _module(module: ModuleType) -> Iterator[str]:
    yield f"## {module.__name__}"
    yield prose(inspect.getdoc(module) or "")
    for name in sorted(module.__all__, key=str.istitle):
        yield from _described(getattr(module, name), name, "###")


def _described(thing: Any, name: str, heading: str) -> Iterator[str]:
    yield f"{heading} {name}"
    is_class = inspect.isclass(thing)
    if not is_class or is_built_by_users(thing):
        yield f"```python\n{_signature(thing, name)}\n```"
    found = sections(thing)
    if is_class and dataclasses.is_dataclass(thing) and "Attributes" not in found:
        fields = attribute_docstrings(thing).items()  # type: ignore[arg-type]
        found["Attributes"] = "\n".join(f"{key}\n {' '.join(text.split())}" for key, text in fields)
    for title, text in found.items():
        yield title and f"**{title}**"
        if title == "Examples":
            yield from map(_example, text.split("\n\n"))
        elif title in ("", "Notes"):
            yield prose(text)
        else:
            yield "\n".join(_item(title, *entry) for entry in entries(text))
    for key, method in methods(thing).items() if is_class else ():
        yield from _described(method, f"{name}.{key}", f"{heading}#")


def _signature(thing: Any, name: str) -> str:
    listed = str(inspect.Signature(parameters(thing)))[1:-1]
    if len(name) + len(listed) < _LINE:
        return f"{name}({listed})"
    return f"{name}(\n    " + re.sub(r", (?=[\w*])", ",\n    ", listed) + ",\n)"


def _item(title: str, names: list[str], kind: str, description: str) -> str:
    if title == "Returns":
        return f"- *{prose(', '.join(names))}*" + (description and f": {one_line(description)}")
    head = ", ".join(f"`{name}`" for name in names) + (kind and f" (*{prose(kind)}*)")
    return f"- {head}: {one_line(description)}"


def _example(paragraph: str) -> str:
    if not paragraph.startswith(">>>"):
        return prose(paragraph)
    return "```pycon\n" + re.sub(r" *# doctest: .*", "", paragraph) + "\n```"
