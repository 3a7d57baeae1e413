"""CSV, TSV and text with spaces between its columns."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

from barymesh.errors import InputError
from barymesh.formats.files import counted, shorten
from barymesh.formats.tables.assembly import HEAD_ROWS, assemble
from barymesh.formats.tables.cells import is_missing, is_number, to_number
from barymesh.formats.tables.clean import Needs, read_clean
from barymesh.formats.tables.draws import without_warm_up
from barymesh.formats.tables.headers import Row
from barymesh.formats.tables.table import Table
from barymesh.formats.text import open_text
from barymesh.notices import warn

# In order of preference: commas come last because they also occur within numbers.
_DELIMITERS = ("\t", ";", "|", ",")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_REMARK = re.compile(r"#+(?: |$)|#[^,;\t|]* [^,;\t|]*$|```|\x1a")
_NO_DELIMITER = "\x1f"


def read_delimited(
    path: Path,
    *,
    wanted: Sequence[str],
    decimal: str | None,
    encoding: str | None,
    check_width: Callable[[int], None] | None = None,
    needs: Needs | None = None,
) -> Table:
    """Read a table of text. `check_width` may refuse early, by how many numbers a row holds."""
    with open_text(path, encoding=encoding) as stream:
        head: list[str] = []
        sample: list[str] = []
        delimiter = None
        comment = ""
        for written in stream:
            line = written.lstrip("\ufeff")
            if not sample and (declared := _DECLARATION.fullmatch(line)):
                delimiter = declared[1]
                line = "\n"
            elif _REMARK.match(line):
                # numpy.savetxt writes the header as a comment.
                if not sample and line.startswith("#"):
                    comment = line.lstrip("# ")
            elif line.strip():
                sample.append(line)
            head.append(line)
            if len(sample) == HEAD_ROWS:
                break
        delimiter = delimiter or _find_delimiter(path, sample, decimal)
        if check_width and delimiter and sample:
            cells = sample[-1].split(delimiter)
            check_width(sum(is_number(cell.strip().strip('"')) for cell in cells))
        shortcut = None
        # Comments are judged against all the columns, and the shortcut leaves some out.
        has_remarks = any(map(_REMARK.match, head))
        if (
            needs
            and not has_remarks
            and delimiter != " "
            and stream.encoding in ("utf-8", "utf-8-sig")
        ):
            shortcut = partial(read_clean, path, needs=needs)
        remarks: dict[int, str] = {}
        table = assemble(
            path.name,
            _rows(path, _without_remarks(chain(head, stream), remarks), delimiter),
            wanted=wanted,
            decimal=decimal,
            delimiter=delimiter,
            line_word="line",
            comment=_split(comment, delimiter),
            shortcut=shortcut,
        )
    _warn_of_rows_in_remarks(table, remarks)
    return without_warm_up(table, remarks)


def _without_remarks(lines: Iterable[str], remarks: dict[int, str]) -> Iterator[str]:
    """Empty the lines that are comments, and put their text in `remarks` by line number."""
    for number, line in enumerate(lines, 1):
        if line[:1] in "#`\x1a" and _REMARK.match(line):
            remarks[number] = line.lstrip("# ").rstrip("\n")
            yield "\n"
        else:
            yield line


def _warn_of_rows_in_remarks(table: Table, remarks: dict[int, str]) -> None:
    """A row may begin with "# " by chance, as with a label "# 4"."""
    like_rows = [
        line
        for line, text in remarks.items()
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
    line = line[:4096].strip("\n")
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter or _NO_DELIMITER, skipinitialspace=True), [])


def _find_delimiter(path: Path, sample: list[str], decimal: str | None) -> str | None:
    """The separator that uncovers the most numbers, or None for a single column."""
    body = sample[len(sample) // 2 :]
    counts, tidy = {}, set()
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
