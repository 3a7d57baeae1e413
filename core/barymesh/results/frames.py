"""Rows that are to be moved, taken from arrays and DataFrames, and given back in the same form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model import covariates as cells
from barymesh.model.covariates import Covariates
from barymesh.model.labels import Key, is_frame, is_series, names_of
from barymesh.model.measures import Measure, Samples
from barymesh.model.rows import Keyed
from barymesh.results.result import RunResult


@dataclass(frozen=True)
class Batch:
    """Rows in the result's columns."""

    values: Array
    """(N, d), with NaN for a missing cell."""
    covariates: Covariates
    keys: Sequence[Key]
    """The distinct keys. Rows without keys have the empty one."""
    index: Indices
    """Each row's place in `keys`."""

    def take(self, rows: Indices) -> "Batch":
        """Some of the rows."""
        covariates = cells.taken(self.covariates, rows)
        return Batch(self.values[rows], covariates, self.keys, self.index[rows])

    def by_key(self) -> dict[Key, Indices]:
        """The rows of each key that has any."""
        order = np.argsort(self.index, kind="stable")
        numbers, firsts = np.unique(self.index[order], return_index=True)
        parts = np.split(order, firsts)[1:]
        return {self.keys[k]: rows for k, rows in zip(numbers.tolist(), parts, strict=True)}

    def usable(self, *, joint: bool) -> Indices:
        """The rows that have all their values, or with `joint` false, any."""
        gaps = np.isnan(self.values)
        return np.flatnonzero(~(gaps.any(axis=1) if joint else gaps.all(axis=1)))

    def as_measure(self) -> Measure:
        """The rows, each with the same weight."""
        if any(self.keys):
            return Keyed.from_rows(self.keys, self.index, self.values, covariates=self.covariates)
        return Samples(self.values, covariates=self.covariates)


Rewrap = Callable[[Array], Any]
"""Gives moved values (N, d) the type, shape and labels that the rows came with."""


def unwrapped(result: RunResult, rows: Any, covariates: Any = None) -> tuple[Batch, Rewrap]:
    """From an array, masked or not, a Series, or a DataFrame with any keys and covariates."""
    given = dict(covariates.items()) if hasattr(covariates, "items") else covariates
    if is_frame(rows):
        return _of_frame(result, rows, given)
    is_masked = np.ma.isMaskedArray(rows)
    dimension = result.support.dimension
    flat = _numbers(result, rows.filled(0) if is_masked else rows)
    shape = flat.shape
    if shape[-1:] != (dimension,) and (dimension > 1 or len(shape) > 1):
        raise InputError(
            f"rows: they have shape {shape}. Give one column for each of the support's "
            f"{dimension} coordinates."
        )
    values = np.where(np.ma.getmaskarray(rows), np.nan, flat) if is_masked else flat
    values = values.reshape(-1, dimension)

    def rewrap(moved: Array) -> Any:
        moved = moved.reshape(shape)
        if is_series(rows):
            return type(rows)(moved, index=rows.index, name=rows.name)
        return np.ma.masked_array(np.nan_to_num(moved), np.isnan(moved)) if is_masked else moved

    found = _covariates(result, given, rows, len(values))
    return Batch(values, found, [()], np.zeros(len(values), np.intp)), rewrap


def _numbers(result: RunResult, rows: Any) -> Array:
    values = cells.as_numbers(rows, "rows")
    if result.support.joint and np.isnan(values).any():
        raise InputError(
            "rows: holds NaN. Remove or replace those values. Only a result with joint=False "
            "can move the rest of such a row."
        )
    return values


def _covariates(result: RunResult, given: Any, rows: Any, count: int) -> Covariates:
    wanted = result.support.covariates
    if given is not None and not wanted:
        raise InputError(
            "covariates: the run had none. Remove them, or run with Free(covariates=)."
        )
    if isinstance(given, dict):
        given = {name: column for name, column in given.items() if str(name) in wanted}
    found = cells.as_covariates(given, rows, count)
    if missing := [name for name in wanted if name not in found]:
        raise InputError(
            f"rows: they lack the covariate {missing[0]!r:.80}, whose effect is to be kept. Pass a "
            "DataFrame that has that column, or pass covariates=."
        )
    return found


def _of_frame(result: RunResult, frame: Any, given: Any) -> tuple[Batch, Rewrap]:
    labels = dict(zip(names_of(frame) or (), frame.columns, strict=False))
    if missing := [name for name in result.by if name not in labels]:
        raise InputError(
            f"rows: they lack the key column {missing[0]!r}. Add it, or pass result.of(key)."
        )
    by = [labels.pop(name) for name in result.by]
    own = {name: labels.pop(name) for name in result.support.covariates if name in labels}
    if given is None and own:
        given = {name: frame[label] for name, label in own.items()}
    taken = {*by, *own.values()}
    columns = _coordinates(result, labels, [c for c in frame.columns if c not in taken])

    numbers: dict[Key, int] = {} if by else {(): 0}
    index = np.zeros(len(frame), np.intp)
    for row, key in enumerate(frame[by].itertuples(index=False, name=None)):
        index[row] = numbers.setdefault(tuple(map(str, key)), len(numbers))

    def rewrap(moved: Array) -> Any:
        pandas = import_module("pandas")
        # Assigning the columns one by one would take seconds on a wide table.
        new = pandas.DataFrame(moved, index=frame.index, columns=columns)
        return pandas.concat([frame.drop(columns=columns), new], axis=1).reindex(
            columns=frame.columns
        )

    values = _numbers(result, frame[columns])
    return Batch(
        values, _covariates(result, given, frame, len(frame)), list(numbers), index
    ), rewrap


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
