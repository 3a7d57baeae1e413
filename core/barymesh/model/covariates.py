"""A table's cells as a measure keeps them: values that may be missing, and covariates.

A covariate is a column whose effect on the values is to be kept, such as age or sex. It is an
array of floats, with NaN where it is missing, or of texts, with "" where it is missing. Texts
are categories.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array, Mask, real_array
from barymesh.errors import InputError
from barymesh.model.labels import by_label, is_frame, is_series, names_of

Covariates = Mapping[str, NDArray[Any]]
"""One array (N,) for each name."""


def as_numbers(values: Any, what: str) -> Array:
    """Finite numbers, with NaN for a missing cell."""
    cells = real_array(values, what)
    if np.isinf(cells).any():
        raise InputError(f"{what}: holds infinity. Remove or replace those values.")
    return cells


def as_cells(values: Any, what: str) -> Array:
    """The same as rows (N, d), of which there are some. A flat list is one column."""
    cells = as_numbers(values, what)
    if cells.ndim not in (1, 2) or cells.size == 0:
        raise InputError(f"{what} have shape {cells.shape}. Give one row for each point.")
    return cells.reshape(len(cells), -1)


def without_texts(table: Any) -> tuple[Any, dict[str, Any]]:
    """A DataFrame's columns of numbers, and its other columns, which can only be covariates."""
    if not is_frame(table) or not hasattr(table, "iloc") or not (names := names_of(table)):
        return table, {}
    texts = {
        k: table.iloc[:, k]
        for k, dtype in enumerate(table.dtypes)
        if dtype.kind == "O" and not _holds_numbers(table.iloc[:, k])
    }
    if len(texts) in (0, len(names)):
        return table, {}
    numbers = table.iloc[:, [k for k in range(len(names)) if k not in texts]]
    return numbers, {names[k]: column for k, column in texts.items()}


def _holds_numbers(column: Any) -> bool:
    try:
        column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        return False
    return True


def as_covariates(given: Any, rows: Any, count: int) -> dict[str, NDArray[Any]]:
    """From a mapping or a DataFrame. Series are matched to a DataFrame's `rows` by their index."""
    if given is None:
        return {}
    if not hasattr(given, "items") or is_series(given):
        raise InputError("covariates: give a DataFrame, or a mapping from names to columns.")
    found = {}
    for name, column in given.items():
        what = f"covariate {str(name)!r:.80}"
        found[str(name)] = values = as_covariate(by_label(column, rows, what), what)
        if values.shape != (count,):
            raise InputError(f"{what} has shape {values.shape}. Give {count:,} values, one a row.")
    return found


def as_covariate(column: Any, what: str) -> NDArray[Any]:
    """Floats if the column holds numbers, and else texts. A pandas Categorical gives texts."""
    if is_series(column):
        if column.dtype.kind == "O" and (column.dtype == "category" or not _holds_numbers(column)):
            return np.where(column.isna(), "", np.asarray(column.astype(str), dtype=str))
        column = column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.asarray(column)
    if values.dtype.kind == "O":
        cells = values.ravel().tolist()
        if any(isinstance(cell, str) for cell in cells):
            texts = ["" if cell is None or cell != cell else str(cell) for cell in cells]
            return np.array(texts).reshape(values.shape)
    if values.dtype.kind in "US":
        return values.astype(str)
    return as_numbers(values, what)


def is_categorical(values: NDArray[Any]) -> bool:
    """Whether a covariate holds texts."""
    return values.dtype.kind == "U"


def is_missing(values: NDArray[Any]) -> Mask:
    """Which rows lack this covariate."""
    return np.asarray(values == "" if is_categorical(values) else np.isnan(values))


def are_complete(covariates: Covariates, count: int) -> Mask:
    """Which of `count` rows have every covariate."""
    complete = np.ones(count, dtype=bool)
    for values in covariates.values():
        complete &= ~is_missing(values)
    return complete


def taken(covariates: Covariates, rows: Any) -> dict[str, NDArray[Any]]:
    """The covariates of some rows, which are given as an index, a slice or a mask."""
    return {name: values[rows] for name, values in covariates.items()}


def fingerprint(covariates: Covariates) -> str:
    """To append to a measure's fingerprint. It is empty without covariates."""
    if not covariates:
        return ""
    listed = repr([(name, covariates[name].tolist()) for name in sorted(covariates)])
    return " " + hashlib.sha256(listed.encode()).hexdigest()[:16]
