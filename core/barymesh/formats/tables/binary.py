"""Tables in binary formats: Excel workbooks, Parquet and NumPy arrays."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.errors import InputError
from barymesh.formats.files import listing, reading, require, shorten
from barymesh.formats.npy import check_real, open_npy
from barymesh.formats.tables.assembly import HEAD_ROWS, Hints, assemble
from barymesh.formats.tables.cells import TEXT, Cells, is_number, name_key
from barymesh.formats.tables.headers import Row
from barymesh.formats.tables.sizes import check_shape, check_unpacked_size
from barymesh.formats.tables.table import Table
from barymesh.formats.tables.typed_columns import as_text, table_of
from barymesh.notices import library_filters


def read_workbook(path: Path, hints: Hints, *, sheet: str | None) -> Table:
    """Read the named sheet, or else the only visible one that holds numbers."""
    require("openpyxl", "excel", path, "an Excel workbook")
    import openpyxl

    # Given a stream, openpyxl does not insist on the file's suffix.
    with reading(path, "an Excel workbook"), path.open("rb") as stream, library_filters():
        with zipfile.ZipFile(stream) as archive:
            check_unpacked_size(path, sum(part.file_size for part in archive.infolist()))
        # openpyxl's warnings are about styles and extensions, which do not touch the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            rows = _sheet_rows(_choose_sheet(path, book.worksheets, sheet), hints.decimal or ".")
            return assemble(path.name, rows, hints)


def _choose_sheet(path: Path, sheets: Sequence[Any], name: str | None) -> Any:
    if name is not None:
        found = [sheet for sheet in sheets if sheet.title == name]
        found = found or [sheet for sheet in sheets if name_key(sheet.title) == name_key(name)]
        if not found:
            titles = listing([sheet.title for sheet in sheets])
            raise InputError(
                f'{path.name} has no sheet "{shorten(name)}". Its sheets are {titles}.'
            )
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in visible if _has_numbers(sheet)] or visible[:1]
    if len(found) > 1:
        titles = listing([sheet.title for sheet in found])
        raise InputError(
            f"{path.name} has numbers on several sheets. Set sheet to one of {titles}."
        )
    return found[0]


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(cell) for _, cells in _sheet_rows(sheet, ".", HEAD_ROWS) for cell in cells)


def _sheet_rows(sheet: Any, mark: str, limit: int | None = None) -> Iterator[Row]:
    # Some exporters state a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(max_row=limit, values_only=True), 1):
        cells = [as_text(value, mark) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def read_parquet(path: Path, *, decimal: str | None) -> Table:
    """`decimal` applies to any numbers that the file stores as text."""
    require("pyarrow", "parquet", path, "a Parquet file")
    import pyarrow.parquet

    with reading(path, "Parquet"), path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        check_shape(path.name, file.metadata.num_rows, file.metadata.num_columns)
        stored = file.read(use_threads=False)
        # pandas stores a filtered frame's old row numbers under such a name.
        names = stored.column_names
        kept = [i for i, name in enumerate(names) if not name.startswith("__index_level_")]
        cells = [_arrow_cells(stored.column(i)) for i in kept]
    return table_of(path, [names[i] for i in kept], cells, decimal=decimal)


def _arrow_cells(column: Any) -> Cells:
    from pyarrow import types

    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return np.asarray(column.to_numpy())
    if types.is_decimal(column.type):
        return np.asarray(column.cast("float64").to_numpy())
    if types.is_temporal(column.type) and not types.is_duration(column.type):
        # Python's own types cannot hold nanoseconds.
        column = column.cast("string")
    blocks = (column.slice(start, 8192).to_pylist() for start in range(0, len(column) or 1, 8192))
    return np.concatenate([np.array([as_text(v) for v in block], dtype=TEXT) for block in blocks])


def read_npy_table(path: Path) -> Table:
    """Read a vector, a matrix, or a structured array whose fields are the columns."""
    array = open_npy(path)
    header = array.dtype.names
    shape = array.shape
    if array.ndim not in ((1,) if header else (1, 2)):
        raise InputError(
            f"{path.name} has shape {shape}. Save a table with one row per point and one column "
            "per coordinate."
        )
    check_shape(path.name, len(array), len(header) if header else array[0].size)
    with reading(path, "a NumPy array"):
        if header is not None:
            return table_of(path, header, [np.array(array[n]).reshape(len(array)) for n in header])
        check_real(path, array.dtype)
        return table_of(path, None, list(np.array(array).reshape(len(array), -1).T))
