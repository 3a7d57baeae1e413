"""Writing CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from barymesh.arrays import Array, row_chunks
from barymesh.formats.tables.cells import is_number


def as_text(cell: str) -> str:
    """The cell, with an apostrophe before it if a spreadsheet would run it as a formula."""
    runs = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if runs and cell.strip() != "-" and not is_number(cell) else cell


def write_rows(stream: TextIO, rows: Iterable[Sequence[str]], delimiter: str = ",") -> None:
    # The csv module quotes a lone carriage return only if it is part of the line ending.
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\r\n")
    writer.writerows([as_text(cell) for cell in row] for row in rows)


def write_numbers(stream: TextIO, names: Sequence[str], values: Array) -> None:
    write_rows(stream, [names])
    line = ",".join(["%.12g"] * len(names)) + "\r\n"
    for rows in row_chunks(*values.shape):
        stream.write(line * len(values[rows]) % tuple(values[rows].ravel().tolist()))
