"""Find the table among rows of text: below any title, above any totals."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from barymesh.arrays import CHUNK, Indices
from barymesh.errors import InputError
from barymesh.formats.files import shorten, warn
from barymesh.formats.tables.cells import (
    TEXT,
    Cells,
    is_missing,
    is_number,
    is_quantity,
    is_word,
    mostly_numbers,
    name_key,
)
from barymesh.formats.tables.table import Table

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""

HEAD_ROWS = 100
"""How many filled rows are looked at to tell a file's layout."""

_DATE = re.compile(r"\s*\d{1,4}[-/.:]\d{1,2}[-/.:]\d")
_MEASUREMENT = re.compile(r"(?<![\w/^-])-?\d+(?![\d/])")
_VALUE = re.compile(r"^\s*-?\d+\s*$|(?:^|\s)-?\d+[.,]\d")
_UNIT = re.compile(r"\s*(?:[(\[].*[)\]]|°.*|%)\s*")
_TOTAL = re.compile(
    r"\W*(?:(?:grand |sub)?total[es]?|sum|summe|somme|suma|gesamt|totaal|итого|合计|合計"
    r"|mean|average)\W*",
    re.IGNORECASE,
)


class _Layout(NamedTuple):
    header: list[str] | None
    start: int
    """The index of the first data row."""


def assemble(
    source: str,
    rows: Iterable[Row],
    *,
    wanted: Sequence[str],
    decimal: str | None,
    delimiter: str | None = None,
    line_word: str = "row",
    comment: list[str] | None = None,
) -> Table:
    """Build a table. Names in `wanted` help to find its header; `comment` may stand in for one."""
    # A lone "" is how a table of one column writes a missing value.
    filled = (row for row in rows if "".join(row[1]).strip() or (row[1] == [""] and not delimiter))
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise InputError(f"{source} is empty. Export it again.")
    place = f"{source}, {line_word}"
    header, start = _locate(place, head, wanted)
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


def _locate(place: str, head: list[Row], wanted: Sequence[str]) -> _Layout:
    # The first columns tell the layout of a wide matrix as well as all of them would.
    rows = [cells[:64] if len(cells) > 1000 else cells for _, cells in head]
    lower = rows[len(rows) // 2 :]
    numeric = [
        index
        for index in range(max(map(len, lower)))
        if any(mostly_numbers(_column(part, index)) for part in (lower, rows))
    ]
    is_data = [_is_data(cells, numeric) for cells in rows]
    first = is_data.index(True) if any(is_data) else len(rows)
    chosen = _named_row(head, wanted, first)
    if chosen is None:
        chosen = _likeliest_header(head, rows, numeric, is_data, first)
        if chosen is None:
            return _without_names(place, head, first)
        if rows[chosen][0] and any(_VALUE.search(cell) for cell in rows[chosen]):
            warn(
                f'{place} {head[chosen][0]} ("{shorten(" ".join(rows[chosen]))}") is taken as the '
                "header, but may be data. If it is, correct it; if not, name the columns to use."
            )
    if any(is_data[:chosen]):
        warn(
            f"{place} {head[chosen][0]} is taken as the header, and the numbers above it are "
            "skipped. If they are data, move them below it."
        )
    start = chosen + 1
    while (
        start < len(rows) and numeric and not is_data[start] and _is_caption(rows[start], numeric)
    ):
        line, cells = head[start]
        if not any(_UNIT.fullmatch(cell) for cell in cells):
            warn(
                f'{place} {line} ("{shorten(" ".join(cells))}") holds no numbers, and is skipped '
                "as part of the header. If it is data, correct it."
            )
        start += 1
    return _Layout(head[chosen][1], start)


def _column(rows: Iterable[list[str]], index: int) -> Iterator[str]:
    return (cells[index] for cells in rows if index < len(cells))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    values = [cells[index] for index in numeric if index < len(cells)]
    return any(map(is_quantity, values)) and not any(map(is_word, values))


def _is_caption(cells: list[str], numeric: list[int]) -> bool:
    """A row of units or names, as opposed to a row of data with a gap or a typing error."""
    values = [cells[index] for index in numeric if index < len(cells)]
    has_units = any(map(_UNIT.fullmatch, cells)) and not any(map(is_number, cells))
    return (
        (has_units or any(map(is_word, values)))
        and not any(_DATE.match(cell) for cell in cells)
        and not any(_MEASUREMENT.search(cell) and not _UNIT.fullmatch(cell) for cell in values)
    )


def _named_row(head: list[Row], wanted: Sequence[str], first: int) -> int | None:
    """The first row that holds every wanted name. Names that are numbers must come before data."""
    keys = {name_key(name) for name in wanted}
    if keys:
        for index, (_, cells) in enumerate(
            head[: first + 1] if all(map(is_number, keys)) else head
        ):
            if keys <= {name_key(cell) for cell in cells}:
                return index
    return None


def _likeliest_header(
    head: list[Row], rows: list[list[str]], numeric: list[int], is_data: list[bool], first: int
) -> int | None:
    if not numeric:
        sizes = [sum(map(bool, cells)) for cells in rows]
        return sizes.index(max(sizes))
    candidates = [
        index
        for index, cells in enumerate(rows)
        if 2 * sum(is_word(cells[i]) for i in numeric if i < len(cells)) >= len(numeric)
        and len(cells) >= numeric[-1]
        and not any(_DATE.match(cell) for cell in cells[:1])
    ]
    after_gap = [False] + [below[0] > above[0] + 1 for above, below in pairwise(head)]
    # Export details such as "Rows,120" look like data, but a gap parts them from the header.
    for index in candidates:
        few_above = sum(is_data[:index]) <= min(10, sum(is_data[index:]) - 1)
        is_new = rows[index] not in rows[:index] and _is_caption(rows[index], numeric)
        if index > first and after_gap[index] and few_above and is_new:
            first = is_data.index(True, index)
            break
    above = [index for index in candidates if index < first]
    if not above:
        return None

    def rank(index: int) -> tuple[bool, int, bool, int]:
        names = {cell.strip() for cell in rows[index]} - {""}
        is_detail = any(name.endswith(":") or _DATE.match(name) for name in names)
        is_apart = any(after_gap[index + 1 : above[-1] + 1]) or (
            _is_caption(rows[above[-1]], numeric)
            and not any(map(_UNIT.fullmatch, rows[above[-1]]))
            and not all(_is_caption(cells, numeric) for cells in rows[index : above[-1]])
        )
        return not is_detail, len(names), not is_apart, -index

    return max(above, key=rank)


def _without_names(place: str, head: list[Row], first: int) -> _Layout:
    """The layout where no row has words above the numbers: numbers as labels, or no header."""
    width = max(len(cells) for _, cells in head[first:] or head)
    start = next((i for i, row in enumerate(head[:first]) if not _is_title(row[1], width)), first)
    if start + 1 >= len(head):
        return _Layout(None, start)
    line, top = head[start]
    below = [cells for _, cells in head[start + 1 :]]
    labels = [cell.strip() for cell in top[1:]]
    # What pandas writes above the columns of a bare array.
    counts = [str(n) for n in range(len(labels))]
    side = [cells[0].strip() for cells in below]
    corner = top[0].strip()
    if labels and all(side) and (not corner or (is_word(corner) and corner.isalpha())):
        if not corner and labels == counts:
            return _Layout(["", *labels], start + 1)
        # A symmetric matrix that has lost its first value looks just the same.
        if len(labels) > 1 and labels[: len(side)] == side and _all_whole(labels):
            warn(
                f"{place} {line} and the first column are taken as labels. "
                "If they are data, write a number in the first cell."
            )
            return _Layout(["", *labels], start + 1)
    numbers = [cell.strip() for cell in top if is_number(cell)]
    steps = {int(b) - int(a) for a, b in pairwise(numbers)} if _all_whole(numbers) else set()
    if steps == {1} and not any(cell.strip().isdecimal() for cell in below[0]):
        warn(
            f'{place} {line} ("{shorten(" ".join(top))}") is read as data, but may be a header. '
            "If it is, give the columns names with letters."
        )
    return _Layout(None, start)


def _all_whole(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells)


def _is_title(cells: list[str], width: int) -> bool:
    if any(map(is_quantity, cells)) or _DATE.match(cells[0]) or all(map(is_missing, cells)):
        return False
    return len(cells) < width or (" " in cells[0].strip() and not "".join(cells[1:]).strip())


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


def _end_of_data(place: str, columns: list[Cells], lines: Indices) -> int:
    """How many rows are left without the totals and notes at the foot."""
    end = len(lines)
    for row in range(end - 1, max(0, end - 10), -1):
        filled = [(column, column[row]) for column in columns if column[row].strip()]
        if not filled:
            break
        column, label = filled[0]
        # Where the word recurs it is a category, such as one row per statistic.
        is_total = _TOTAL.fullmatch(label) and len(columns) > 1 and (column == label).sum() == 1
        is_note = len(filled) == 1 and is_word(label) and label.lstrip()[0] not in "0123456789"
        is_apart = lines[row] > lines[row - 1] + 1
        if is_total or (is_note and is_apart):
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
