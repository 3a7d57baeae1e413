"""A tree of strings to the schema's types, with errors that name the field and the remedy."""

import difflib
import math
import re
from typing import Any, TypeVar

from msgspec import inspect

from barymesh.errors import InputError
from barymesh.job.syntax import Tree

T = TypeVar("T")

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))([eE][+-]?\d+)?")


def convert(tree: Tree, kind: type[T]) -> T:
    value: T = _convert(tree, inspect.type_info(kind), "")
    return value


def _error(field: str, problem: str) -> InputError:
    return InputError(f"{field}: {problem}" if field else problem)


def _shown(tree: Tree) -> str:
    if isinstance(tree, str):
        return repr(tree[:60]) if tree else "nothing"
    return "a list" if isinstance(tree, list) else "a set of keys"


def _word(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _convert(tree: Tree, kind: inspect.Type, field: str) -> Any:
    match kind:
        case inspect.Metadata():
            return _convert(tree, kind.type, field)
        case inspect.UnionType():
            return _one_of(tree, kind.types, field)
        case inspect.StructType():
            return _struct(tree, (kind,), field)
        case inspect.ListType():
            return _list(tree, kind, field)
        case inspect.DictType() if isinstance(tree, dict):
            return {k: _convert(v, kind.value_type, f"{field}.{k}") for k, v in tree.items()}
        case inspect.IntType() | inspect.FloatType():
            return _number(tree, kind, field)
        case inspect.StrType() if isinstance(tree, str) and tree and "\0" not in tree:
            return tree
        case inspect.BoolType() if isinstance(tree, str) and _word(tree) in _BOOLEANS:
            return _BOOLEANS[_word(tree)]
        case inspect.LiteralType() if isinstance(tree, str) and _word(tree) in kind.values:
            return _word(tree)
        case inspect.LiteralType():
            wanted = "one of " + ", ".join(map(repr, kind.values))
        case _:
            wanted = {inspect.BoolType: "true or false", inspect.StrType: "text"}.get(
                type(kind), "keys and values"
            )
    raise _error(field, f"found {_shown(tree)}. Write {wanted}.")


def _one_of(tree: Tree, kinds: tuple[inspect.Type, ...], field: str) -> Any:
    if tree in _NULLS and any(isinstance(kind, inspect.NoneType) for kind in kinds):
        return None
    if structs := tuple(kind for kind in kinds if isinstance(kind, inspect.StructType)):
        return _struct(tree, structs, field)
    for kind in kinds:
        if isinstance(kind, inspect.ListType) and isinstance(tree, list):
            return _list(tree, kind, field)
        if isinstance(kind, inspect.LiteralType) and _word(str(tree)) in kind.values:
            return _word(str(tree))
    return _convert(tree, kinds[0], field)


def _list(tree: Tree, kind: inspect.ListType, field: str) -> list[Any]:
    if isinstance(tree, str) and tree and isinstance(kind.item_type, inspect.StrType):
        tree = [tree]
    if not isinstance(tree, list):
        raise _error(field, f"found {_shown(tree)}. Write a list, as [a, b] or as lines with `- `.")
    least, most = kind.min_length or 0, kind.max_length
    if len(tree) < least or (most and len(tree) > most):
        wanted = f"{least} or more" if not most else f"{least} to {most}" if least < most else most
        raise _error(field, f"it has {len(tree)} entries. Give {wanted}.")
    return [_convert(item, kind.item_type, f"{field}[{k}]") for k, item in enumerate(tree)]


def _number(tree: Tree, kind: inspect.IntType | inspect.FloatType, field: str) -> float:
    whole = isinstance(kind, inspect.IntType)
    text = tree.strip().replace("\u2212", "-") if isinstance(tree, str) else ""
    try:
        value = float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except ValueError:
        value = math.nan
    low = (kind.gt is not None and value <= kind.gt) or (kind.ge is not None and value < kind.ge)
    high = kind.le is not None and value > kind.le
    if math.isfinite(value) and not (low or high or (whole and value % 1)):
        return int(value) if whole else value
    bounds = (("above", kind.gt), ("from", kind.ge), ("up to", kind.le))
    wanted = "a whole number" if whole else "a number"
    wanted += "".join(f" {word} {bound}" for word, bound in bounds if bound is not None)
    hint = ", with a decimal point and no thousands separator" if "," in text else ""
    raise _error(field, f"found {_shown(tree)}. Write {wanted}{hint}.")


def _struct(tree: Tree, kinds: tuple[inspect.StructType, ...], field: str) -> Any:
    tagged = {str(kind.tag): kind for kind in kinds if kind.tag}
    if tagged and isinstance(tree, str) and tree:
        tree = {"kind": tree}
    if not isinstance(tree, dict):
        raise _error(field, f"found {_shown(tree)}. Write keys and values, as `key: value`.")
    prefix = f"{field}." if field else ""
    given: dict[str, Tree] = {}
    for key, value in tree.items():
        if _word(key) in given:
            raise _error(prefix + key, "this key is repeated. Keep one of the two.")
        given[_word(key)] = value
    kind = kinds[0]
    if tagged:
        # A graph that gives only `active` is of the default kind.
        tag = given.pop(
            "kind", "random" if "random" in tagged and given.keys() == {"active"} else ""
        )
        if not isinstance(tag, str) or _word(tag) not in tagged:
            raise _error(f"{prefix}kind", f"found {_shown(tag)}. Write one of {', '.join(tagged)}.")
        kind = tagged[_word(tag)]
    fields = {f.name: f for f in kind.fields}
    for key in given:
        if key not in fields:
            raise _error(prefix + key[:60], f"unknown key. {_remedy(key, list(fields))}")
    for name, spec in fields.items():
        if spec.required and name not in given:
            raise _error(prefix + name, "this key is missing. Add it.")
    return kind.cls(**{k: _convert(v, fields[k].type, prefix + k) for k, v in given.items()})


def _remedy(key: str, known: list[str]) -> str:
    if key.isdigit():
        return "Inside { } a comma ends a value: write decimals with a point."
    if close := difflib.get_close_matches(key, known, n=1):
        return f"Did you mean {close[0]}?"
    return f"The keys here are {', '.join(known)}." if known else "Remove it."
