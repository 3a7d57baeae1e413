"""The reference for job files and node.yaml, from the types that read them."""

import inspect
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, get_args

from msgspec import NODEFAULT, Struct
from msgspec import inspect as types

from barymesh.job import schema
from barymesh_federation.node import config
from manual.reference.text import attribute_docstrings, one_line, prose, table

_JOB = """# Job file reference

A job is a YAML file, and its paths are relative to its folder. `barymesh init` writes one, and
`barymesh check` validates it. [Writing a job](../jobs.md) has an example, and explains γ, the
warnings and the syntax."""

_SITE = """## Site files

`barymesh deploy` cuts a job into one site file for each agent, so you do not write these yourself.
A site file has the job's top-level keys, with the following in place of `agents` and `graph`."""

_NODE = """# node.yaml reference

A site of a [federation](../federation.md) lists its datasets and its policy in the `node.yaml` of
its folder. Paths are relative to that folder, and a running node follows changes of the file."""

_JOB_SECTIONS: dict[str, Any] = {
    "Agent": schema.AgentSpec,
    "Support": schema.SupportSpec,
    "Axis": schema.AxisSpec,
    "Measure": schema.MeasureSpec,
    "Privacy": schema.PrivacySpec,
    "Graph": schema.GraphSpec,
}
_NODE_SECTIONS = {"Dataset": config.Dataset, "SQL": config.Sql, "Policy": config.Policy}
_SECTION_OF = {
    struct: title
    for title, union in (_JOB_SECTIONS | _NODE_SECTIONS).items()
    for struct in get_args(union) or [union]
}
STRUCTS = (schema.JobSpec, schema.SiteSpec, config.NodeConfig, *_SECTION_OF)
_SCALARS: dict[type, str] = {
    types.StrType: "text",
    types.IntType: "integer",
    types.FloatType: "number",
    types.BoolType: "boolean",
}


def job_page() -> list[str]:
    blocks = [_JOB, "## Top level", _keys(schema.JobSpec), *_sections(_JOB_SECTIONS)]
    return [*blocks, _SITE, _keys(schema.SiteSpec, without=schema.SharedSpec.__struct_fields__)]


def node_page() -> list[str]:
    return [_NODE, "## Top level", _keys(config.NodeConfig), *_sections(_NODE_SECTIONS)]


def _sections(sections: dict[str, Any]) -> Iterator[str]:
    for title, union in sections.items():
        yield f"## {title}"
        if kinds := get_args(union):
            yield f"The key `kind` chooses the {title.lower()}, and the other keys depend on it."
        for struct in kinds or [union]:
            if kinds:
                yield f"### {title}: {struct.__struct_config__.tag}"
            yield prose(inspect.cleandoc(struct.__doc__ or ""))
            yield _keys(struct)


def _keys(struct: type[Struct], without: Collection[str] = ()) -> str:
    described = types.type_info(struct)
    assert isinstance(described, types.StructType)
    meanings = attribute_docstrings(struct)
    fields = [field for field in described.fields if field.name not in without]
    # Required keys come first, then a kind's own, and last those that it shares with others.
    own = inspect.get_annotations(struct)
    fields.sort(key=lambda field: (not field.required, field.name not in own))
    rows = [
        (f"`{field.encode_name}`", _value(field), one_line(meanings.get(field.name, "")))
        for field in fields
    ]
    return table(["key", "value", "meaning"], rows)


def _value(field: types.Field) -> str:
    if field.required:
        return f"{_type(field.type)}; **required**"
    if field.default in (NODEFAULT, None) or isinstance(field.default, Struct):
        return _type(field.type)
    return f"{_type(field.type)}; default {_literal(field.default)}"


def _literal(value: object) -> str:
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _type(kind: types.Type) -> str:
    match kind:
        case types.Metadata():
            return _type(kind.type)
        case types.UnionType():
            given = [each for each in kind.types if not isinstance(each, types.NoneType)]
            return " or ".join(dict.fromkeys(map(_type, given)))
        case types.LiteralType():
            return " or ".join(map(_literal, kind.values))
        case types.ListType():
            return f"list of {_inner(kind.item_type)}"
        case types.DictType():
            return f"mapping of names to {_inner(kind.value_type)}"
        case types.StructType():
            title = _SECTION_OF[kind.cls].lower()
            return f"[{title}](#{title})"
        case types.IntType() | types.FloatType():
            limits = {">": kind.gt, "≥": kind.ge, "≤": kind.le}
            stated = [f"{sign} {limit:,}" for sign, limit in limits.items() if limit is not None]
            return f"{_SCALARS[type(kind)]} {' and '.join(stated)}".strip()
    return _SCALARS[type(kind)]


def _inner(kind: types.Type) -> str:
    """The type of a collection's items, in the plural."""
    text = re.sub(r"\b(list|text|integer|number|agent|dataset)\b(?!s|\))", r"\1s", _type(kind))
    text = text.replace("[axis]", "[axes]")
    return f"({text})" if " or " in text else text
