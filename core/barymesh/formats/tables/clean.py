"""A fast path through a long, clean text table, with NumPy's compiled parser.

The general reader has already found the encoding, the separator and the header. This one gives up
on anything that the general reader might warn of, refuse, or read differently.
"""

import codecs
import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from barymesh.errors import InputError
from barymesh.formats.tables.assembly import FOOT_ROWS, is_total
from barymesh.formats.tables.cells import TEXT, Cells, mostly_numbers, proven_marks
from barymesh.formats.tables.padded import is_cut_short, to_floats
from barymesh.formats.tables.table import Table
from barymesh.formats.text import compression, open_bytes

_LONGEST = 64
"""The most bytes that are kept of a cell."""
_SPARE = 6
"""Bytes of room for numbers that are longer than any in the first rows."""
_NOT_DATA = (b"#", b"`", b"\x1a", codecs.BOM_UTF8)
"""At the start of a line, the general reader may drop these."""


class Needs(NamedTuple):
    """The columns that a caller will use. A fast path may leave out the others."""

    numbers: tuple[str, ...] | None
    """None for every numeric column."""
    weight: str | None = None
    texts: tuple[str, ...] = ()
    every_column: bool = False
    """Whether no column may be left out. Numbers may still lose their original spelling."""


def read_clean(path: Path, head: Table, needs: Needs) -> Table | None:
    """The table that begins with the rows of `head`, or None if it needs the general reader."""
    if needs.every_column:
        return None
    try:
        return _read(path, head, needs)
    except (InputError, ValueError):
        return None


def _read(path: Path, head: Table, needs: Needs) -> Table | None:
    texts = set(map(head.index, needs.texts))
    weights = set() if needs.weight is None else {head.index(needs.weight)}
    everything = range(len(head.cells))
    if needs.numbers is None or head.header is None:
        numbers = weights | {k for k in everything if mostly_numbers(head.column(k))} - texts
        doubtful = set(everything) - numbers - texts
    else:
        numbers = weights | set(map(head.index, needs.numbers))
        doubtful = set()
    if doubtful and head.header is None:
        # Without names a column is known by its position, so none can be left out.
        return None
    if not numbers or numbers & texts or not all(_has_decimal_points(head, k) for k in numbers):
        return None
    source, rows = _plain_rows(path, head)

    # Unused columns are split off too, if only to one byte, so that every row's width is checked.
    types = dict.fromkeys(everything, "S1") | dict.fromkeys(texts | doubtful, f"S{_LONGEST}")
    types |= {k: f"S{_room_for(head.column(k))}" for k in numbers}
    columns = _split(source, head, types)
    if any(is_cut_short(columns[k]) for k in numbers):
        columns = _split(source, head, types | dict.fromkeys(numbers, "f8"))
    else:
        columns |= {k: to_floats(columns[k]) for k in numbers}
    if (
        columns[0].shape != (rows,)
        or not all(np.isfinite(columns[k]).all() for k in numbers)
        or any((columns[k] < 0).any() for k in weights)
        or any(is_cut_short(columns[k]) for k in texts)
        or any(_may_be_numeric(columns[k]) for k in doubtful)
    ):
        return None
    kept = sorted(numbers | texts)
    return replace(
        head,
        header=head.header and tuple(head.header[k] for k in kept),
        cells=tuple(columns[k].astype(TEXT) if k in texts else columns[k] for k in kept),
        lines=np.arange(head.lines[0], head.lines[0] + rows),
    )


def _room_for(numbers: list[str]) -> int:
    """The bytes to keep of each number in a column that begins with these."""
    return min(max(map(len, numbers)) + _SPARE, _LONGEST)


def _split(source: Path | bytes, head: Table, types: dict[int, str]) -> dict[int, Cells]:
    """Split the rows into columns of these types. `source` is the whole file, or its body."""
    records = np.loadtxt(
        source if isinstance(source, Path) else io.BytesIO(source),
        skiprows=head.lines[0] - 1 if isinstance(source, Path) else 0,
        dtype=[(str(k), kind) for k, kind in types.items()],
        delimiter=head.delimiter or ",",
        comments=None,
        quotechar='"',
        encoding="latin-1",
    )
    return {k: records[str(k)] for k in types}


def _has_decimal_points(head: Table, index: int) -> bool:
    """Whether 1.234, anywhere in this column, is sure to be a little over 1."""
    if head.decimal is not None:
        return head.decimal == "."
    return head.delimiter in (",", None) or proven_marks(head.column(index)) == {"."}


def _plain_rows(path: Path, head: Table) -> tuple[Path | bytes, int]:
    """Where to parse the rows from, and their number. Raises `ValueError` unless all are plain."""
    body = _body(path, head)
    if not _is_plain(body, head.delimiter or ","):
        raise ValueError("the body is not plain")
    rows = int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n"))) + 1
    # NumPy is a quarter faster on a file that it opens itself, but it unpacks by the file's name.
    by_name = path.suffix.lower() in (".csv", ".tsv", ".txt") and not compression(path)
    return path.absolute() if by_name else body, rows


def _body(path: Path, head: Table) -> bytes:
    """The file from its first row of data on, without the line ends at its foot."""
    with open_bytes(path) as stream:
        above = b"".join(stream.readline() for _ in range(head.lines[0] - 1))
        body = stream.read().rstrip(b"\r\n")
    for part in (above, body):
        if b"\r" in part and part.count(b"\r") != part.count(b"\r\n"):
            raise ValueError("a lone carriage return ends a line too")
    if not body.isascii():
        body.decode("utf-8")
    return body


def _is_plain(body: bytes, delimiter: str) -> bool:
    """Whether it is free of comments, totals, overlong lines and all but the simplest quoting."""
    if not body or b"\0" in body:
        return False
    last_lines = body.rsplit(b"\n", FOOT_ROWS)[-FOOT_ROWS:]
    foot = delimiter.encode().join(last_lines).decode().split(delimiter)
    return (
        not any(_begins_a_line(body, mark) for mark in _NOT_DATA)
        and _has_short_lines(body)
        and not any(is_total(cell) for cell in foot)
        and (b'"' not in body or _quotes_whole_cells(body, delimiter))
    )


def _begins_a_line(body: bytes, mark: bytes) -> bool:
    # The search for one byte is many times faster than that for two.
    return mark[:1] in body and (body.startswith(mark) or b"\n" + mark in body)


def _has_short_lines(body: bytes) -> bool:
    """Whether no line can hold a cell that is too long for the csv module.

    Such a line would cover at least one whole stretch of half that length.
    """
    stretch = csv.field_size_limit() // 2
    ends = range(stretch, len(body) + 1, stretch)
    return all(body.find(b"\n", end - stretch, end) >= 0 for end in ends)


def _quotes_whole_cells(body: bytes, delimiter: str) -> bool:
    codes = np.frombuffer(body, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([quotes[0::2] - 1, quotes[1::2] + 1])
    outside = outside[(outside >= 0) & (outside < len(codes))]
    return len(quotes) % 2 == 0 and bool(
        np.isin(codes[outside], list(f"{delimiter}\r\n".encode())).all()
    )


def _may_be_numeric(cells: Cells) -> bool:
    """Whether `Table.is_numeric` might accept this column. It examines the same cells."""
    filled = np.flatnonzero(np.strings.lstrip(cells, b" ") != b"")
    sample = cells[filled[:: len(filled) // 200 + 1]]
    return mostly_numbers(cell.decode(errors="replace") for cell in sample.tolist())
