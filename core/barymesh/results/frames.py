"""Moving rows that come with labels or masks, and giving them back in the same form."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.model.labels import is_frame, is_series, names_of
from barymesh.results.result import RunResult

Move = Callable[[RunResult, Any], Array]
"""Moves plain rows, under a result without keys."""


def moved(result: RunResult, rows: Any, move: Move) -> Any:
    """A DataFrame for a DataFrame, a Series for a Series, and an array, masked or not, for one."""
    if is_frame(rows):
        return _moved_frame(result, rows, move)
    if is_series(rows):
        return type(rows)(move(result, rows.to_numpy()), index=rows.index, name=rows.name)
    if not np.ma.isMaskedArray(rows):
        return move(result, rows)
    hidden = np.ma.getmaskarray(rows)
    if hidden.ndim > 1 or result.support.dimension > 1:
        hidden = np.broadcast_to(hidden.any(axis=-1, keepdims=True), hidden.shape)
    values = np.array(rows.filled(0), dtype=np.float64)
    whole = values[~hidden].reshape(-1, *values.shape[-1:][: values.ndim - 1])
    values[~hidden] = move(result, whole).ravel()
    return np.ma.masked_array(values, hidden.copy())


def _moved_frame(result: RunResult, frame: Any, move: Move) -> Any:
    labels = dict(zip(names_of(frame) or (), frame.columns, strict=False))
    if missing := [name for name in result.by if name not in labels]:
        raise InputError(
            f"rows: they lack the key column {missing[0]!r}. Add it, or pass result.of(key)."
        )
    by = [labels.pop(name) for name in result.by]
    columns = _coordinates(result, labels, [c for c in frame.columns if c not in by])
    values = finite_array(frame[columns], "rows").copy()
    if by:
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, key in enumerate(frame[by].itertuples(index=False, name=None)):
            groups.setdefault(tuple(map(str, key)), []).append(row)
        for key, held in groups.items():
            values[held] = move(result.of(key), values[held])
    else:
        values = move(result, values)
    found = frame.copy()
    for column, each in zip(columns, values.T, strict=True):
        found[column] = each
    return found


def _coordinates(result: RunResult, labels: dict[str, Any], others: Sequence[Any]) -> list[Any]:
    """The frame's columns that hold the result's coordinates, in the result's order."""
    names = result.columns or result.support.names or ()
    if names and set(names) <= labels.keys():
        return [labels[name] for name in names]
    if len(others) != result.support.dimension or (labels and len(names) > 1):
        wanted = ", ".join(names) or f"{result.support.dimension} of them"
        raise InputError(
            f"rows: their columns are {', '.join(map(str, others)):.200}, and the result has "
            f"{wanted:.200}. Give those columns, or pass `.to_numpy()` to match them by position."
        )
    return list(others)
