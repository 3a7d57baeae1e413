"""Find the table among rows of text: below any title, above any totals."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from barymesh.arrays import CHUNK, Indices
from barymesh.errors import InputError
from barymesh.formats.files import shorten
from barymesh.formats.tables.cells import (
    TEXT,
    Cells,
    is_word,
)
from barymesh.formats.tables.headers import Row, locate
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

HEAD_ROWS = 100
"""How many filled rows are looked at to tell a file's layout."""
FOOT_ROWS = 10
"""How many of the last rows may be totals or notes."""

_TOTAL = re.compile(
    r"\W*(?:(?:grand |sub)?total[es]?|sum|summe|somme|suma|gesamt|totaal|итого|合计|合計"
    r"|mean|average)\W*",
    re.IGNORECASE,
)


def assemble(
    source: str,
    rows: Iterable[Row],
    *,
    wanted: Sequence[str],
    decimal: str | None,
    delimiter: str | None = None,
    line_word: str = "row",
    comment: list[str] | None = None,
    shortcut: Callable[[Table], Table | None] | None = None,
) -> Table:
    """Build a table. Names in `wanted` help to find its header; `comment` may stand in for one.

    `shortcut` is given the first rows of a long table, and may answer with all of them.
    """
    # A lone "" is how a table of one column writes a missing value.
    filled = (row for row in rows if "".join(row[1]).strip() or (row[1] == [""] and not delimiter))
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise InputError(f"{source} is empty. Export it again.")
    place = f"{source}, {line_word}"
    header, start = locate(place, head, wanted)
    if start == len(head):
        raise InputError(f"{source} has no rows of data. Export it again.")
    body = [cells for _, cells in head[start:]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if delimiter is None:
        width = max(map(len, body))
    if header is None and comment is not None and len(comment) == width:
        header = comment
    if header is not None:
        header = [name.strip() for name in header]
        # R names every column but the first. With commas, a split decimal is the likelier cause.
        if delimiter in (" ", "\t") and len(header) == width - 1 and body[0][-1].strip():
            header.insert(0, "")
        if delimiter is None:
            header += [""] * (width - len(header))
        width = len(header)
    names = None if header is None else tuple(header)
    is_regular = all((names or ())[1:]) and all(len(cells) == width and cells[0] for cells in body)
    if shortcut and is_regular and len(head) == HEAD_ROWS:
        columns, lines = _gather(place, iter(head[start:]), width)
        first = Table(source, names, tuple(columns), lines, delimiter, decimal, line_word)
        if (whole := shortcut(first)) is not None:
            return whole
    columns, lines = _gather(place, chain(head[start:], filled), width)
    end = _end_of_data(place, columns, lines)
    kept = [i for i in range(width) if (header and header[i]) or (columns[i][:end] != "").any()]
    if kept and header is None:
        # Without names a column is known by its position, which an empty one must not change.
        kept = list(range(kept[0], kept[-1] + 1))
    if not kept:
        raise InputError(f"{source} has no rows of data. Export it again.")
    names = None if header is None else tuple(header[i] for i in kept)
    cells = tuple(columns[i][:end] for i in kept)
    return Table(source, names, cells, lines[:end], delimiter, decimal, line_word)


def _gather(place: str, rows: Iterator[Row], width: int) -> tuple[list[Cells], Indices]:
    """Pack rows into columns a block at a time: as Python strings they take four times the room."""
    parts: list[list[Cells]] = [[] for _ in range(width)]
    lines = []
    while block := list(islice(rows, max(64, min(512, CHUNK // width)))):
        for line, cells in block:
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{place} {line} has {len(cells)} fields, where the table has {width}. "
                        "Correct it, and put quotes around values that contain the separator."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        numbers, records = zip(*block, strict=True)
        lines.append(np.array(numbers, dtype=np.intp))
        for part, column in zip(parts, zip(*records, strict=True), strict=True):
            part.append(np.array(column, dtype=TEXT))
    columns = [np.concatenate(parts.pop(0)) for _ in range(width)]
    return columns, np.concatenate(lines)


def is_total(label: str) -> bool:
    """Whether a cell says that its row is a total or a mean of the others."""
    return _TOTAL.fullmatch(label) is not None


def _end_of_data(place: str, columns: list[Cells], lines: Indices) -> int:
    """How many rows are left without the totals and notes at the foot."""
    end = len(lines)
    for row in range(end - 1, max(0, end - FOOT_ROWS), -1):
        filled = [(column, column[row]) for column in columns if column[row].strip()]
        if not filled:
            break
        column, label = filled[0]
        # Where the word recurs it is a category, such as one row per statistic.
        is_sum = is_total(label) and len(columns) > 1 and (column == label).sum() == 1
        is_note = len(filled) == 1 and is_word(label) and label.lstrip()[0] not in "0123456789"
        is_apart = lines[row] > lines[row - 1] + 1
        if is_sum or (is_note and is_apart):
            end = row
        elif not is_note:
            break
    if end < len(lines):
        label = next(column[end] for column in columns if column[end].strip())
        warn(
            f'{place} {lines[end]} ("{shorten(label)}") and any below it are skipped as totals '
            "or notes. Delete them to silence this warning."
        )
    return end
