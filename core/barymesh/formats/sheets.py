"""Writing CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from barymesh.arrays import Array, row_chunks
from barymesh.formats.tables.cells import currency, is_number


def as_text(cell: str) -> str:
    """The cell, with an apostrophe before it if a spreadsheet would run it as a formula."""
    runs = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    if not runs or cell.strip() == "-":
        return cell
    # -A$1 and -USD5 are amounts to us, and references to a spreadsheet.
    is_amount = is_number(cell) and not currency(cell)[:1].isalpha()
    return cell if is_amount else f"'{cell}"


def write_rows(stream: TextIO, rows: Iterable[Sequence[str]], delimiter: str = ",") -> None:
    # The csv module quotes a lone carriage return only if it is part of the line ending.
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\r\n")
    writer.writerows([as_text(cell) for cell in row] for row in rows)


def write_numbers(stream: TextIO, names: Sequence[str], values: Array) -> None:
    """A header, and rows of numbers."""
    write_rows(stream, [names])
    write_block(stream, (), values)


def write_block(stream: TextIO, key: Sequence[str], values: Array) -> None:
    """Rows of numbers that all begin with the same cells of text. NaN is left empty."""
    texts = [quoted(as_text(cell)) for cell in key]
    cells = [text.replace("%", "%%") for text in texts]
    line = ",".join([*cells, *["%.12g"] * values.shape[1]]) + "\r\n"
    for rows in row_chunks(*values.shape):
        if np.isnan(values[rows]).any():
            for row in values[rows].tolist():
                numbers = ("" if x != x else f"{x:.12g}" for x in row)
                stream.write(",".join([*texts, *numbers]) + "\r\n")
        else:
            stream.write(line * len(values[rows]) % tuple(values[rows].ravel().tolist()))


def quoted(cell: str, delimiter: str = ",") -> str:
    """The cell as CSV writes it."""
    if delimiter in cell or '"' in cell or "\r" in cell or "\n" in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell
