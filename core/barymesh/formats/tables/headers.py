"""Which of a file's first rows is the header, and where the data begins."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from barymesh.formats.files import shorten
from barymesh.formats.tables.cells import (
    is_missing,
    is_number,
    is_quantity,
    is_word,
    mostly_numbers,
    name_key,
)
from barymesh.notices import warn

Row = tuple[int, list[str]]
"""A line number, and the cells on that line."""

_DATE = re.compile(r"\s*\d{1,4}[-/.:]\d{1,2}[-/.:]\d")
_MEASUREMENT = re.compile(r"(?<![\w/^-])-?\d+(?![\d/])")
_VALUE = re.compile(r"^\s*-?\d+\s*$|(?:^|\s)-?\d+[.,]\d")
_UNIT = re.compile(r"\s*(?:[(\[].*[)\]]|°.*|%)\s*")
_BRACKETED_WHOLE = re.compile(r"\(\d+\)")
_WIDE = 256
"""In rows with more cells than this, only the first cells are examined."""


class Layout(NamedTuple):
    """What stands above the data."""

    header: list[str] | None
    start: int
    """The index of the first data row."""


class _Head:
    """A file's first filled rows, and what each looks like. Rows are known by their index."""

    def __init__(self, head: list[Row]) -> None:
        self.lines = [line for line, _ in head]
        # The first columns tell the layout of a wide matrix as well as all of them would.
        self.rows = [cells[:64] if len(cells) > _WIDE else cells for _, cells in head]
        lower = self.rows[len(self.rows) // 2 :]
        self.numeric = [
            column
            for column in range(max(map(len, lower)))
            if any(mostly_numbers(_column(part, column)) for part in (lower, self.rows))
        ]
        self.is_data = [self._holds_data(row) for row in range(len(head))]
        self.first_data = self.is_data.index(True) if any(self.is_data) else len(head)

    def values(self, row: int) -> list[str]:
        """The row's cells in the numeric columns."""
        cells = self.rows[row]
        return [cells[column] for column in self.numeric if column < len(cells)]

    def names(self, row: int) -> set[str]:
        return {cell.strip() for cell in self.rows[row]} - {""}

    def quoted(self, row: int) -> str:
        return f'{self.lines[row]} ("{shorten(" ".join(self.rows[row]))}")'

    def _holds_data(self, row: int) -> bool:
        values = self.values(row)
        return any(map(is_quantity, values)) and not any(map(is_word, values))

    def follows_gap(self, row: int) -> bool:
        return row > 0 and self.lines[row] > self.lines[row - 1] + 1

    def has_units(self, row: int) -> bool:
        return any(map(_is_unit, self.rows[row]))

    def is_caption(self, row: int) -> bool:
        """Whether the row holds units or names, and not data with a gap or a typing error."""
        cells = self.rows[row]
        values = self.values(row)
        only_units = self.has_units(row) and not any(map(is_number, cells))
        return (
            (only_units or any(map(is_word, values)))
            and not any(_DATE.match(cell) for cell in cells)
            and not any(_MEASUREMENT.search(cell) and not _is_unit(cell) for cell in values)
        )

    def could_be_header(self, row: int) -> bool:
        """Whether the row has words above half of the numeric columns, and begins with no date."""
        cells = self.rows[row]
        return (
            2 * sum(map(is_word, self.values(row))) >= len(self.numeric)
            and len(cells) >= self.numeric[-1]
            and not any(_DATE.match(cell) for cell in cells[:1])
        )

    def is_export_detail(self, row: int) -> bool:
        """Whether the row describes the export, as "Exported:, 2024-01-05" does."""
        return any(name.endswith(":") or _DATE.match(name) for name in self.names(row))


def locate(place: str, rows: list[Row], wanted: Sequence[str]) -> Layout:
    """Find the header: the row with the `wanted` names, else the likeliest one, else none."""
    head = _Head(rows)
    chosen = _named_row(rows, wanted, head.first_data)
    if chosen is None:
        chosen = _likeliest_header(head)
        if chosen is None:
            return _without_names(place, rows, head.first_data)
        if head.rows[chosen][0] and any(_VALUE.search(cell) for cell in head.rows[chosen]):
            warn(
                f"{place} {head.quoted(chosen)} is taken as the header, but may be data. "
                "If it is, correct it; if not, name the columns to use."
            )
    if any(is_quantity(cell) for cells in head.rows[:chosen] for cell in cells):
        warn(
            f"{place} {head.lines[chosen]} is taken as the header, and the numbers above it are "
            "skipped. If they are data, move them below it."
        )
    return Layout(rows[chosen][1], _below_captions(place, head, chosen + 1))


def _named_row(head: list[Row], wanted: Sequence[str], first: int) -> int | None:
    """The first row that holds every wanted name. `first` is the first row that looks like data.

    Names that are numbers are not looked for below it, since any row of data might hold them.
    """
    keys = {name_key(name) for name in wanted}
    if not keys:
        return None
    # Searching all the rows of a wide table would be slow.
    is_wide = len(head[-1][1]) > _WIDE
    searched = head[: first + 1] if is_wide or all(map(is_number, keys)) else head
    names = set(wanted)
    for index, (_, cells) in enumerate(searched):
        if names <= set(cells) or keys <= set(map(name_key, cells)):
            return index
    return None


def _likeliest_header(head: _Head) -> int | None:
    if not head.numeric:
        sizes = [sum(map(bool, cells)) for cells in head.rows]
        return sizes.index(max(sizes))
    candidates = [row for row in range(len(head.rows)) if head.could_be_header(row)]
    data_start = _start_of_table(head, candidates)
    candidates = [row for row in candidates if row < data_start]
    if not candidates:
        return None
    lowest = candidates[-1]

    # Each rule chooses only among the rows that the rules before it have left.
    # 1. A header is no detail of the export.
    candidates = _prefer(candidates, lambda row: not head.is_export_detail(row))
    # 2. It has the most distinct names: titles and names of groups have fewer.
    most = max(len(head.names(row)) for row in candidates)
    candidates = _prefer(candidates, lambda row: len(head.names(row)) == most)
    # 3. It belongs to the block of rows that stands directly above the data.
    candidates = _prefer(candidates, lambda row: _in_one_block(head, row, lowest))
    # 4. It is the top row of that block: units and descriptions come below it.
    return candidates[0]


def _prefer(rows: list[int], rule: Callable[[int], bool]) -> list[int]:
    """The rows that meet the rule, or all of them if none does."""
    return [row for row in rows if rule(row)] or rows


def _start_of_table(head: _Head, candidates: list[int]) -> int:
    """The first row of data, not counting details such as "Rows,120" that only look like data.

    Those are few, and an empty row parts them from a row of new names below.
    """
    for row in candidates:
        data_above = sum(head.is_data[:row])
        are_few = data_above <= 10 and data_above < sum(head.is_data[row:])
        is_new = head.rows[row] not in head.rows[:row] and head.is_caption(row)
        if row > head.first_data and head.follows_gap(row) and are_few and is_new:
            return head.is_data.index(True, row)
    return head.first_data


def _in_one_block(head: _Head, upper: int, lowest: int) -> bool:
    if any(head.follows_gap(row) for row in range(upper + 1, lowest + 1)):
        return False
    if head.is_caption(lowest) and not head.has_units(lowest):
        # The lowest row could be the header itself, so only rows of names may stand on it.
        return all(head.is_caption(row) for row in range(upper, lowest))
    return True


def _below_captions(place: str, head: _Head, row: int) -> int:
    """Skip the rows of units, descriptions or column numbers that follow the header."""
    while head.numeric and row < len(head.rows):
        if _numbers_the_columns(head.rows[row]):
            warn(f"{place} {head.quoted(row)} is skipped, as it only numbers the columns.")
        elif head.is_data[row] or not head.is_caption(row):
            _warn_of_lone_brackets(place, head, row)
            break
        elif any(_MEASUREMENT.search(cell) for cell in head.rows[row]):
            warn(
                f"{place} {head.quoted(row)} is skipped as part of the header. "
                "If it is data, write plain numbers in it."
            )
        elif not head.has_units(row):
            warn(
                f"{place} {head.quoted(row)} holds no numbers, and is skipped as part of the "
                "header. If it is data, correct it."
            )
        row += 1
    return row


def _numbers_the_columns(cells: list[str]) -> bool:
    """Whether this is the row (1), (2), (3) that numbers the columns of a printed table."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return len(filled) > 1 and filled == [f"({k})" for k in range(1, len(filled) + 1)]


def _warn_of_lone_brackets(place: str, head: _Head, row: int) -> None:
    """Directly below a header, "(1000)" may be a negative amount or a unit."""
    filled = head.names(row)
    recurs = any("(" in cell for cells in head.rows[row + 1 :] for cell in cells)
    if filled and all(map(_BRACKETED_WHOLE.fullmatch, filled)) and not recurs:
        warn(
            f"{place} {head.quoted(row)} is read as negative data. "
            "If it belongs to the header, delete it."
        )


def _is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None and not is_quantity(cell)


def _column(rows: Iterable[list[str]], index: int) -> Iterator[str]:
    return (cells[index] for cells in rows if index < len(cells))


def _without_names(place: str, head: list[Row], first: int) -> Layout:
    """The layout where no row has words above the numbers: numbers as labels, or no header."""
    width = max(len(cells) for _, cells in head[first:] or head)
    start = next((i for i, row in enumerate(head[:first]) if not _is_title(row[1], width)), first)
    if start + 1 >= len(head):
        return Layout(None, start)
    line, top = head[start]
    below = [cells for _, cells in head[start + 1 :]]
    labels = [cell.strip() for cell in top[1:]]
    # What pandas writes above the columns of a bare array.
    counts = [str(n) for n in range(len(labels))]
    side = [cells[0].strip() for cells in below]
    corner = top[0].strip()
    if labels and all(side) and (not corner or (is_word(corner) and corner.isalpha())):
        if not corner and labels == counts:
            return Layout(["", *labels], start + 1)
        # A symmetric matrix whose first value is missing looks the same, hence the warning.
        if len(labels) > 1 and labels[: len(side)] == side and _all_whole(labels):
            warn(
                f"{place} {line} and the first column are taken as labels. "
                "If they are data, write a number in the first cell."
            )
            return Layout(["", *labels], start + 1)
    numbers = [cell.strip() for cell in top if is_number(cell)]
    steps = {int(b) - int(a) for a, b in pairwise(numbers)} if _all_whole(numbers) else set()
    if steps == {1} and not any(cell.strip().isdecimal() for cell in below[0]):
        warn(
            f'{place} {line} ("{shorten(" ".join(top))}") is read as data, but may be a header. '
            "If it is, give the columns names with letters."
        )
    return Layout(None, start)


def _all_whole(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells)


def _is_title(cells: list[str], width: int) -> bool:
    if any(map(is_quantity, cells)) or _DATE.match(cells[0]) or all(map(is_missing, cells)):
        return False
    return len(cells) < width or (" " in cells[0].strip() and not "".join(cells[1:]).strip())
