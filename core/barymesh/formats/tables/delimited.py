"""CSV, TSV and text with spaces between its columns."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from barymesh.errors import InputError
from barymesh.formats.files import counted, shorten
from barymesh.formats.tables import wide
from barymesh.formats.tables.assembly import HEAD_ROWS, Hints, assemble
from barymesh.formats.tables.cells import is_missing, is_number, to_number
from barymesh.formats.tables.clean import Needs, read_clean
from barymesh.formats.tables.draws import without_warm_up
from barymesh.formats.tables.headers import Row
from barymesh.formats.tables.sizes import check_shape, count_lines
from barymesh.formats.tables.table import Table
from barymesh.formats.text import open_text
from barymesh.notices import warn

# In order of preference: commas come last because they also occur within numbers.
_DELIMITERS = ("\t", ";", "|", ",")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r"#+(?: |$)|#[^,;\t|]* [^,;\t|]*$|```|\x1a")
_NO_DELIMITER = "\x1f"
_EXAMINED_CHARACTERS = 4096
"""How much of a line is split to find the delimiter."""


def read_delimited(
    path: Path,
    hints: Hints,
    *,
    encoding: str | None,
    check_width: Callable[[int], None] | None = None,
    needs: Needs | None = None,
) -> Table:
    """Read a table of text. `check_width` is told early how many cells a row has."""
    line_count = count_lines(path)
    with open_text(path, encoding=encoding) as stream:
        head: list[str] = []
        sample: list[str] = []
        delimiter = None
        comment = ""
        last = ""
        for written in stream:
            line = written.lstrip("\ufeff")
            if not sample and (declared := _DECLARATION.fullmatch(line)):
                delimiter = declared[1]
                line = "\n"
            elif _COMMENT.match(line):
                # numpy.savetxt writes the header as a comment.
                if not sample and line.startswith("#"):
                    comment = line.lstrip("# ")
            elif line.strip():
                sample.append(line[:_EXAMINED_CHARACTERS])
                check_shape(path.name, 1, max(map(line.count, _DELIMITERS)))
                last = line
            head.append(line)
            if len(sample) == HEAD_ROWS:
                break
        delimiter = delimiter or _find_delimiter(path, sample, hints.decimal)
        if check_width and delimiter:
            check_width(len(last.split(None if delimiter == " " else delimiter)))
        fast_path = None
        # A comment that looks like a row is found by its width, and the fast path drops columns.
        has_comments = any(map(_COMMENT.match, head))
        if (
            needs
            and not has_comments
            and delimiter != " "
            and stream.encoding in ("utf-8", "utf-8-sig")
        ):
            fast_path = partial(_read_fast, path, needs)
        comments: dict[int, str] = {}
        table = assemble(
            path.name,
            _rows(path, _without_comments(chain(head, stream), comments), delimiter),
            hints,
            delimiter=delimiter,
            line_word="line",
            line_count=line_count,
            comment=_split(comment, delimiter),
            fast_path=fast_path,
        )
    _warn_of_rows_in_comments(table, comments)
    return without_warm_up(table, comments)


def _read_fast(path: Path, needs: Needs, head: Table) -> Table | None:
    if len(needs.numbers or head.cells) >= wide.FEWEST_COLUMNS:
        return wide.read_wide(path, head, needs)
    return read_clean(path, head, needs)


def _without_comments(lines: Iterable[str], comments: dict[int, str]) -> Iterator[str]:
    """Empty the lines that are comments, and put their text in `comments` by line number."""
    for number, line in enumerate(lines, 1):
        if line[:1] in "#`\x1a" and _COMMENT.match(line):
            comments[number] = line.lstrip("# ").rstrip("\n")
            yield "\n"
        else:
            yield line


def _warn_of_rows_in_comments(table: Table, comments: dict[int, str]) -> None:
    """Warn of comments that may be rows of data, such as one whose label is "# 4"."""
    like_rows = [
        line
        for line, text in comments.items()
        if len(cells := _split(text, table.delimiter)) == len(table.cells)
        and any(map(is_number, cells))
        and (table.delimiter != " " or all(map(is_number, cells)))
        and tuple(map(str.strip, cells)) != table.header
    ]
    if like_rows:
        warn(
            f"{table.source}: skipped {counted(len(like_rows), 'comment')} with the form of a row, "
            f"the first at line {like_rows[0]}. If that is data, put its first cell in quotes."
        )


def _rows(path: Path, lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif delimiter is None:
        # A line of spaces is an empty row, not the missing value that "" stands for.
        lines = (line.strip() for line in lines)
    # Strict, because a quote left open would otherwise swallow the rows below it unnoticed.
    reader = csv.reader(
        lines, delimiter=delimiter or _NO_DELIMITER, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        problem = "a quote out of place"
        if "limit" in str(error):
            problem = "a quote left open or an overlong field"
        raise InputError(f"{path.name}, line {line} has {problem}. Correct it.") from None


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.strip("\n")
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=delimiter or _NO_DELIMITER, skipinitialspace=True)
    try:
        return next(reader, [])
    except csv.Error:
        return [line]


def _find_delimiter(path: Path, sample: list[str], decimal: str | None) -> str | None:
    """The separator that uncovers the most numbers, or None for a single column."""
    body = sample[len(sample) // 2 :]
    if sum(map(len, body)) > 8 * _EXAMINED_CHARACTERS:
        # A few long lines hold as many cells as many short ones.
        body = body[:: len(body) // 8]
    counts = {}
    tidy = set()
    for delimiter in (*_DELIMITERS, " "):
        rows = [_split(line, delimiter) for line in body]
        if 2 * sum(len(cells) > 1 for cells in rows) >= max(len(rows), 1):
            cells = [cell for row in rows for cell in row]
            counts[delimiter] = sum(map(is_number, cells))
            if all(is_number(cell) or is_missing(cell) for cell in cells):
                tidy.add(delimiter)
    # Names and dates hold spaces too, so spaces separate only when nothing else does as well.
    is_aligned = tidy == {" "} or (
        counts.keys() == {",", " "}
        and counts[" "] >= counts[","]
        and "," not in sample[0]
        and len({len(_split(line, " ")) for line in sample}) == 1
    )
    if len(counts) > 1 and not is_aligned:
        counts.pop(" ", None)
    if not counts:
        return None
    best = " " if is_aligned else max(counts, key=counts.__getitem__)
    return None if best in ", " and _is_one_column(path, sample, best, decimal) else best


def _is_one_column(path: Path, sample: list[str], delimiter: str, decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one number each rather than two."""
    lines = [line.strip() for line in sample]
    whole = [any(to_number(line, mark) is not None for mark in decimal or ".,") for line in lines]
    lower = range(len(lines) // 2, len(lines))
    if (
        4 * sum(whole[i] or is_missing(lines[i]) for i in lower) < 3 * len(lower)
        or True not in whole
    ):
        return False
    if decimal == delimiter:
        return True
    first = whole.index(True)
    if first > 0 and not is_missing(lines[first - 1]):
        return len(_split(lines[first - 1], delimiter)) == 1
    if all(delimiter in line and not re.search(r",0\d", line) for line in lines[first:]):
        return False
    if decimal is None and delimiter == ",":
        example = next(line for line in reversed(lines) if "," in line)
        raise InputError(
            f'{path.name} has no header, and "{shorten(example)}" can be one number or two. '
            'Add a header, or set decimal to "," for one.'
        )
    return all(whole[first:])
