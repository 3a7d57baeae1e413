"""A fast way through the body of a clean text table, with NumPy's compiled parser.

The careful reader has already found the encoding, the separator and the header. This one gives up
on anything about which that one might warn, complain or think otherwise.
"""

import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from barymesh.errors import InputError
from barymesh.formats.tables.assembly import FOOT_ROWS, is_total
from barymesh.formats.tables.cells import TEXT, mostly_numbers, proven_marks
from barymesh.formats.tables.table import Table
from barymesh.formats.text import open_bytes, packing

_LONGEST = 64
"""Bytes kept of each cell of text."""


class Needs(NamedTuple):
    """The columns that a caller will use. A table read the fast way has no others."""

    numbers: tuple[str, ...] | None
    """None for every numeric column."""
    weight: str | None = None
    texts: tuple[str, ...] = ()


def read_clean(path: Path, head: Table, needs: Needs) -> Table | None:
    """The table that begins with the rows of `head`, or None if it needs the careful reader."""
    try:
        return _read(path, head, needs)
    except (InputError, ValueError):
        return None


def _read(path: Path, head: Table, needs: Needs) -> Table | None:
    texts = set(map(head.index, needs.texts))
    weights = set() if needs.weight is None else {head.index(needs.weight)}
    everything = range(len(head.cells))
    if needs.numbers is None:
        numbers = weights | {k for k in everything if mostly_numbers(head.column(k))} - texts
        doubtful = set(everything) - numbers - texts
    else:
        numbers = weights | set(map(head.index, needs.numbers))
        doubtful = set()
    if not numbers or numbers & texts or not all(_has_decimal_points(head, k) for k in numbers):
        return None
    delimiter = head.delimiter or ","
    first_line = int(head.lines[0])
    body = _body(path, first_line)
    if not _is_plain(body, delimiter):
        return None

    # Unused columns are parsed too, if only to one byte, so that every row's width is checked.
    types = dict.fromkeys(everything, "S1")
    types |= dict.fromkeys(texts | doubtful, f"S{_LONGEST}") | dict.fromkeys(numbers, "f8")
    # NumPy is a quarter faster on a file that it opens itself, but it unpacks by the file's name.
    by_name = path.suffix.lower() in (".csv", ".tsv", ".txt") and not packing(path)
    records = np.loadtxt(
        path.absolute() if by_name else io.BytesIO(body),
        skiprows=first_line - 1 if by_name else 0,
        dtype=[(str(k), kind) for k, kind in types.items()],
        delimiter=delimiter,
        comments=None,
        quotechar='"',
        encoding="latin-1",
    )
    if (
        records.shape != (body.count(b"\n") + 1,)
        or not all(np.isfinite(records[str(k)]).all() for k in numbers)
        or any((records[str(k)] < 0).any() for k in weights)
        or any(np.strings.str_len(records[str(k)]).max() == _LONGEST for k in texts)
        or any(_may_be_numeric(records[str(k)]) for k in doubtful)
    ):
        return None
    kept = sorted(numbers | texts)
    return replace(
        head,
        header=tuple((head.header or ())[k] for k in kept),
        cells=tuple(records[str(k)].astype(TEXT) if k in texts else records[str(k)] for k in kept),
        lines=np.arange(first_line, first_line + len(records)),
    )


def _has_decimal_points(head: Table, index: int) -> bool:
    """Whether 1.234, anywhere in this column, is sure to be a little over 1."""
    if head.decimal is not None:
        return head.decimal == "."
    return head.delimiter in (",", None) or proven_marks(head.column(index)) == {"."}


def _body(path: Path, first_line: int) -> bytes:
    """The file from a line on, without the line ends at its foot."""
    with open_bytes(path) as stream:
        above = b"".join(stream.readline() for _ in range(first_line - 1))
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
    codes = np.frombuffer(body, np.uint8)
    starts = np.append(0, np.flatnonzero(codes == ord("\n")) + 1)
    foot = body[starts[-FOOT_ROWS:][0] :].decode().replace("\n", delimiter).split(delimiter)
    return (
        not np.isin(codes[starts], list(b"#`\x1a")).any()
        and int(np.diff(starts, append=len(body)).max()) < csv.field_size_limit()
        and not any(is_total(cell) for cell in foot)
        and (b'"' not in body or _quotes_whole_cells(codes, delimiter))
    )


def _quotes_whole_cells(codes: NDArray[np.uint8], delimiter: str) -> bool:
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([quotes[0::2] - 1, quotes[1::2] + 1])
    outside = outside[(outside >= 0) & (outside < len(codes))]
    return len(quotes) % 2 == 0 and bool(
        np.isin(codes[outside], list(f"{delimiter}\r\n".encode())).all()
    )


def _may_be_numeric(cells: NDArray[Any]) -> bool:
    """Judged on the same cells as `Table.numeric_indices` would take."""
    filled = np.flatnonzero(np.strings.lstrip(cells, b" ") != b"")
    sample = cells[filled[:: len(filled) // 200 + 1]]
    return mostly_numbers(cell.decode(errors="replace") for cell in sample.tolist())
