"""Build a `Table` from the typed columns that binary formats store."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.errors import InputError
from barymesh.formats.tables.cells import TEXT, Cells
from barymesh.formats.tables.table import Table


def table_of(
    path: Path, header: Sequence[str] | None, columns: Sequence[NDArray[Any]], **details: Any
) -> Table:
    """Numbers stay numbers, and all else becomes text. `details` are further fields of `Table`."""
    if not len(columns) or not len(columns[0]):
        raise InputError(f"{path.name} has no rows of data. Export it again.")
    names = None if header is None else tuple(name.strip() for name in header)
    lines = np.arange(1, len(columns[0]) + 1)
    return Table(path.name, names, tuple(map(_as_cells, columns)), lines, **details)


def _as_cells(column: NDArray[Any]) -> Cells:
    if column.dtype.kind in "biuf" or column.dtype == TEXT:
        return column
    if column.dtype.kind == "O":
        return np.array([as_text(value) for value in column.tolist()], dtype=TEXT)
    return column.astype(str).astype(TEXT)


def as_text(value: object, mark: str = ".") -> str:
    """A stored value as a text file would hold it, with `mark` as the decimal mark."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        text = repr(value)
        # 1.234 could be read as a thousands separator, so it is written as 1.2340.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)
