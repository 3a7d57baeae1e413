"""Names of columns, and keys. pandas is recognised by its attributes, and never imported."""

from collections.abc import Iterable, Sequence
from typing import Any

from barymesh.errors import InputError

Key = tuple[str, ...]
"""One text for each of the key columns."""


def as_key(given: Any) -> Key:
    """A key from its parts, or from its only part."""
    return tuple(map(str, given)) if isinstance(given, tuple | list) else (str(given),)


def key_words(key: Key) -> str:
    """A key as messages show it."""
    return f"{', '.join(key)!r:.80}"


def as_names(given: Any, field: str) -> tuple[str, ...] | None:
    """Distinct names, or None for none."""
    if given is None:
        return None
    if not isinstance(given, Iterable):
        raise InputError(f"{field}: {given!r} will not do. Give a list of names.")
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(set(names)) < len(names):
        twice = next(name for k, name in enumerate(names) if name in names[:k])
        raise InputError(f"{field}: {twice!r} is there twice. Give each column its own name.")
    return names or None


def is_frame(value: Any) -> bool:
    """Whether this is a DataFrame."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def is_series(value: Any) -> bool:
    """Whether this is a pandas Series."""
    return hasattr(value, "iloc") and not hasattr(value, "columns")


def names_of(table: Any) -> tuple[str, ...] | None:
    """A DataFrame's or Series' names. The numbers that pandas gives by default are none."""
    if is_series(table):
        return (table.name,) if isinstance(table.name, str) else None
    if not is_frame(table) or list(table.columns) == list(range(len(table.columns))):
        return None
    return as_names(table.columns, "the columns")


def agreed_names(named: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """The first table's. Single columns that differ in name are named for their sites instead."""
    return named[0] if named and (len(named[0]) > 1 or len(set(named)) == 1) else ()


def by_label(values: Any, labelled: Any, what: str) -> Any:
    """A Series in the order of the rows of a Series or DataFrame. All else stays as it is."""
    if not is_series(values) or not hasattr(labelled, "iloc"):
        return values
    if values.index.equals(labelled.index):
        return values
    if not values.index.is_unique or not labelled.index.isin(values.index).all():
        raise InputError(
            f"{what}: their index does not match the rows'. Give one for each label, or pass "
            "`.to_numpy()` to match them by position."
        )
    return values.loc[labelled.index]
