"""Find the table among rows of text: below any title, and above any totals."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np

from barymesh.arrays import CHUNK, Indices
from barymesh.errors import InputError
from barymesh.formats.files import shorten
from barymesh.formats.tables.cells import TEXT, Cells, is_word, name_key, word_codes
from barymesh.formats.tables.groups import check_key_count
from barymesh.formats.tables.headers import Row, locate
from barymesh.formats.tables.sizes import check_shape
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

HEAD_ROWS = 100
"""How many filled rows are examined to find a file's layout."""
_HEAD_CELLS = 100_000
_FEWEST_HEAD_ROWS = 12
"""In a wide table, only as many rows are examined as hold `_HEAD_CELLS`, but at least this many."""
FOOT_ROWS = 10
"""How many of the last rows may be totals or notes."""

_TOTAL = re.compile(
    r"\W*(?:(?:grand |sub)?total[es]?|sum|summe|somme|suma|gesamt|totaal|итого|合计|合計"
    r"|mean|average)\W*",
    re.IGNORECASE,
)


class Hints(NamedTuple):
    """What the user has said about a table, which helps to find its layout."""

    wanted: Sequence[str] = ()
    """Names that its header holds."""
    decimal: str | None = None
    missing: Sequence[float | str] | None = None
    keys: Sequence[str] = ()
    """Columns whose every combination of texts is to get a barycenter."""


def assemble(
    source: str,
    rows: Iterable[Row],
    hints: Hints,
    *,
    delimiter: str | None = None,
    line_word: str = "row",
    line_count: int = 0,
    comment: list[str] | None = None,
    fast_path: Callable[[Table], Table | None] | None = None,
) -> Table:
    """Build a table from rows of text.

    `line_count` is the file's length, if it is known. `comment` holds the cells of a comment that
    may serve as the header. `fast_path` is given the first rows of a large table, and may return
    the whole table.
    """
    decimal = hints.decimal
    # A lone "" is how a table of one column writes a missing value.
    filled = (r for r in rows if any(map(str.strip, r[1])) or (r[1] == [""] and not delimiter))
    head = _first_rows(source, filled)
    if not head:
        raise InputError(f"{source} is empty. Export it again.")
    place = f"{source}, {line_word}"
    header, start = locate(place, _without_words(head, word_codes(hints.missing)), hints.wanted)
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
        # R writes no name for its first column. Between commas, a header that is one name short
        # more likely means that the numbers have decimal commas, which is reported below.
        if delimiter in (" ", "\t") and len(header) == width - 1 and body[0][-1].strip():
            header.insert(0, "")
        if delimiter is None:
            header += [""] * (width - len(header))
        width = len(header)
    check_shape(source, line_count - head[start][0], width)
    names = None if header is None else tuple(header)
    is_regular = all((names or ())[1:]) and all(len(cells) == width and cells[0] for cells in body)
    is_large = len(head) == HEAD_ROWS or len(head) * width > _HEAD_CELLS
    if fast_path and is_regular and is_large:
        columns, lines = _gather(source, place, iter(head[start:]), width)
        first = Table(source, names, tuple(columns), lines, delimiter, decimal, line_word)
        if (whole := fast_path(first)) is not None:
            return whole
    rest: Iterator[Row] = chain(head[start:], filled)
    if hints.keys and header:
        rest = _counting_keys(source, rest, header, hints.keys)
    columns, lines = _gather(source, place, rest, width)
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


def _first_rows(source: str, rows: Iterator[Row]) -> list[Row]:
    head = []
    cells = 0
    for row in islice(rows, HEAD_ROWS):
        check_shape(source, 1, len(row[1]))
        head.append(row)
        cells += len(row[1])
        if cells > _HEAD_CELLS and len(head) >= _FEWEST_HEAD_ROWS:
            break
    return head


def _without_words(rows: list[Row], words: list[str]) -> list[Row]:
    """With these words made empty, so that a row of data that holds one is not taken for names."""
    if not words:
        return rows
    return [(n, ["" if c.strip().lower() in words else c for c in cells]) for n, cells in rows]


def _counting_keys(
    source: str, rows: Iterator[Row], header: list[str], names: Sequence[str]
) -> Iterator[Row]:
    """The same rows, but too many keys are refused as soon as they have been seen."""
    wanted = set(map(name_key, names))
    is_key = [name_key(name) in wanted for name in header]
    seen: set[tuple[str, ...]] = set()
    while block := list(islice(rows, max(1, CHUNK // 16 // len(header)))):
        seen.update(tuple(map(str.strip, compress(cells, is_key))) for _, cells in block)
        check_key_count(source, names, len(seen))
        yield from block


def _gather(
    source: str, place: str, rows: Iterator[Row], width: int
) -> tuple[list[Cells], Indices]:
    """Pack rows into columns a block at a time: as Python strings they take four times the room."""
    blocks = []
    lines = []
    count = 0
    while block := list(islice(rows, max(1, min(512, CHUNK // width)))):
        count += len(block)
        check_shape(source, count, width)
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
        blocks.append(np.array(records, dtype=TEXT))
    return list(np.concatenate(blocks).T), np.concatenate(lines)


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
