"""Arrays in which position matters: histograms, lists of points and cost matrices."""

from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import signature
from barymesh.formats.tables.cells import TEXT, is_missing, is_quantity
from barymesh.formats.tables.reading import read_table
from barymesh.formats.tables.samples import no_numbers, warn_of_total
from barymesh.formats.tables.table import Table
from barymesh.notices import warn


def read_array(
    path: Path,
    *,
    column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Array:
    """Read finite numbers. An npy file keeps its shape, and one row or column gives a vector."""
    if signature(path).startswith(npy.MAGIC) and column is None and sheet is None:
        array = npy.open_npy(path)
        if array.dtype.names is None:
            return npy.finite_floats(path, array)
    wanted = [] if column is None else [column]
    table = read_table(path, sheet=sheet, decimal=decimal, encoding=encoding, wanted=wanted)
    indices = _value_columns(table) if column is None else [table.index(column)]
    values = table.floats(indices)
    if np.isnan(values).any():
        row, position = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{table.where(row, indices[position])} is missing, and skipping it would shift the "
            "others. Write a number there (0 for no mass)."
        )
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if len(table.cells) == 1 and 0 < len(gaps) < len(table) - 1:
        warn(
            f"{path.name}, {table.line_word} {table.lines[gaps[0]] + 1} is empty and is skipped. "
            "If it stands for no mass, write 0 there."
        )
    warn_of_total(table, values)
    return values.ravel() if 1 in values.shape else values


def _value_columns(table: Table) -> list[int]:
    """The numeric columns, and any faulty ones, since leaving those out would shift the rest."""
    numeric = table.numeric_indices()
    if not numeric:
        raise no_numbers(table)
    if table.header and len(table.cells) == len(table) + 1 and len(table) > 1:
        # A square matrix whose row labels are numbers repeats them in its header.
        labels = tuple(cell.strip() for cell in table.column(0))
        if labels == table.header[1:]:
            return list(range(1, len(table.cells)))
    return [
        index
        for index, cells in enumerate(table.cells)
        if index in numeric
        or (index > numeric[0] and cells.dtype != TEXT)
        or (
            (index > numeric[0] or table.header is None)
            and _is_faulty(table.column(index), numeric[0] < index < numeric[-1])
        )
    ]


def _is_faulty(cells: list[str], is_inside: bool) -> bool:
    """Whether a column was meant to hold numbers. `is_inside` says it has them on both sides."""
    if is_inside and len(cells) == 1:
        return True
    marked_missing = any(cells) and all(map(is_missing, cells))
    return marked_missing or any(map(is_quantity, cells)) or (is_inside and not any(cells))
