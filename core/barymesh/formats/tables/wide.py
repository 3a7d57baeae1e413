"""A fast path through a wide text table, whose numbers are parsed a whole row at a time.

The general reader has already found the encoding, the separator and the header. This one gives up
on anything that the general reader might warn of, refuse, or read differently.
"""

import io
import re
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from barymesh.errors import InputError
from barymesh.formats.tables.assembly import FOOT_ROWS, is_total
from barymesh.formats.tables.cells import TEXT, is_word, plain_row
from barymesh.formats.tables.clean import Needs
from barymesh.formats.tables.table import Table
from barymesh.formats.text import open_bytes

FEWEST_COLUMNS = 1000
"""A narrower table is left to the other readers."""

_EDGE = 16
"""This many columns at each side stay text, since identifiers such as 007 are found there."""
_SEARCHED = 200
"""This many columns at each side are searched for words."""
_QUOTED = re.compile(r'"([^"]*)"')


def read_wide(path: Path, head: Table, needs: Needs) -> Table | None:
    """The table that begins with the rows of `head`, or None if it needs the general reader."""
    if head.plain_mark != "." or head.delimiter is None:
        return None
    if head.delimiter == ";" and head.decimal is None:
        # The columns that stay text could lose the only proof of their decimal mark.
        return None
    try:
        return _read(path, head, head.delimiter, _run_of_numbers(head, needs))
    except (InputError, ValueError):
        return None


def _run_of_numbers(head: Table, needs: Needs) -> range:
    """The longest run of neighbouring columns that can be kept as numbers."""
    width = len(head.cells)
    searched = (*range(_SEARCHED), *range(width - _SEARCHED, width))
    texts = {_EDGE - 1, width - _EDGE}
    texts |= {index for index in searched if is_word(head.cells[index][0])}
    texts |= {head.index(name) for name in (*needs.texts, needs.weight) if name}
    return max((range(left + 1, right) for left, right in pairwise(sorted(texts))), key=len)


def _read(path: Path, head: Table, delimiter: str, run: range) -> Table:
    """Raises `ValueError` at the first line that is not plain."""
    right_count = len(head.cells) - run.stop
    numbers = []
    texts = []
    with io.TextIOWrapper(open_bytes(path), "utf-8-sig") as stream:
        for line in islice(stream, head.lines[0] - 1, None):
            if line == "\n":
                break
            *left, rest = line.rstrip("\n").split(delimiter, run.start)
            middle, *right = rest.rsplit(delimiter, right_count)
            values = plain_row(middle, delimiter)
            if len(values) != len(run) or line.startswith(("#", "`", "\x1a", "\ufeff")):
                raise ValueError("the line is not a plain row")
            numbers.append(np.array(values, dtype=np.float64))
            texts.append([_unquoted(cell) for cell in (*left, *right)])
        if any(map(str.strip, stream)):
            raise ValueError("more follows an empty line")
    matrix = np.array(numbers)
    is_empty = np.isnan(matrix).all(axis=1)
    has_total = any(is_total(cell) for row in texts[-FOOT_ROWS:] for cell in row)
    if is_empty.any() or has_total or np.isinf(matrix).any():
        raise ValueError("a row may be a note or a total, or holds infinity")
    edges = list(np.array(texts, dtype=TEXT).T)
    cells = (*edges[: run.start], *matrix.T, *edges[run.start :])
    return replace(head, cells=cells, lines=head.lines[0] + np.arange(len(matrix)))


def _unquoted(cell: str) -> str:
    cell = cell.lstrip(" ")
    if quoted := _QUOTED.fullmatch(cell):
        return quoted[1]
    if '"' in cell:
        raise ValueError("a quoted cell holds a separator, a quote or a line end")
    return cell
