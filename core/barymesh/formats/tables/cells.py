"""What the text in a cell means: a number in either convention, a gap, or a name."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array

Cells = NDArray[Any]
"""One column: variable-width strings, or numbers where the format stores them as such."""

TEXT = np.dtypes.StringDType()

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nil", "missing", "\\n"}
    | {"-", "--", "–", "—", ".", "..", "?", "#n/a", "#na", "#nv", "#name?"}
)
_ALSO_CATEGORIES = frozenset({"none", "nil", "-", "--", "–", "—"})
_GAPS_AS_JSON = {
    spelling: "null" for gap in _MISSING for spelling in (gap, gap.upper(), gap.title(), "NaN")
}
_JSON_NUMBERS = msgspec.json.Decoder(list[float | None])
_SHEET_ERROR = re.compile(r"#[\w/]+!")
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NAME_JOINTS = re.compile(r"[\s_\ufeff\u200b]+|(?<=\w)[-.](?=[^\W\d])")
_BLOCK = 4096
_CURRENCY = re.compile(r"[A-Z]{0,2}\$|[£¥฿\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD")
_MONEY = re.compile(
    rf"(?P<sign>[+-]?)\s*(?:{_CURRENCY.pattern})\s*(?P<after>.+)"
    rf"|(?P<before>.*[\d)-])\s*(?:{_CURRENCY.pattern})"
)
# "(000)" says that a column is in thousands.
_BRACKETED = re.compile(r"\(\s*(?!\D*00)([^()+-][^()]*?)\s*\)")


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    # Groups of two before the last group of three are Indian usage: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{groups}])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def as_code(given: float | str) -> float | str:
    """A code for a missing value: a float if it spells a finite number, and else the word."""
    if not isinstance(given, str):
        return float(given)
    numbers = (to_number(given, mark) for mark in ".,")
    return next((n for n in numbers if n is not None and math.isfinite(n)), given.strip())


def word_codes(codes: Iterable[float | str] | None) -> list[str]:
    """Those codes for a missing value that are no numbers, in lower case."""
    return [code.lower() for code in map(as_code, codes or ()) if isinstance(code, str)]


def is_missing_category(cell: str) -> bool:
    """Like `is_missing`, except for words such as "None", which may be a category's name."""
    return is_missing(cell) and cell.strip().lower() not in _ALSO_CATEGORIES


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual words for a missing number."""
    cell = cell.strip().lower()
    return cell in _MISSING or _SHEET_ERROR.fullmatch(cell) is not None


def to_number(cell: str, mark: str) -> float | None:
    """The value of a cell whose decimal mark is `mark`, or None if it is no such number."""
    if not cell.isascii():
        # Superscripts are not normalised, since NFKC would turn 10² into 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        ).translate(_SPELLINGS)
    cell = cell.strip()
    match = _NUMBER[mark].fullmatch(cell)
    if match is None and len(cell) < 60:
        cell = _without_accounting(cell)
        match = _NUMBER[mark].fullmatch(cell)
    if match is None:
        return math.inf if cell.lower().lstrip("+-") in ("inf", "infinity", "∞") else None
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(mark, "."))


def _without_accounting(cell: str) -> str:
    """Turn $5 into 5, both ($5) and $(5) into -5, and a spreadsheet's "$ -" into 0."""
    if bracketed := _BRACKETED.fullmatch(cell):
        return "-" + _without_currency(bracketed[1])
    amount = _without_currency(cell)
    if bracketed := _BRACKETED.fullmatch(amount):
        return "-" + bracketed[1]
    return "0" if amount == "-" and cell != "-" else amount


def _without_currency(cell: str) -> str:
    money = _MONEY.fullmatch(cell)
    if money is None:
        return cell
    return money["before"] or money["sign"] + money["after"]


def currency(cell: str) -> str:
    """The sign or code of the currency in a cell, or "" if it has none."""
    found = _CURRENCY.search(cell)
    return found[0] if found else ""


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a sign such as % or <, and so is data."""
    bare = cell.strip().strip("%<>~").replace("%)", ")")
    return is_number(bare)


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_quantity(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether a column is meant to be numeric, so that one typing error does not hide it."""
    votes = [is_quantity(cell) for cell in cells if not is_missing(cell)]
    return bool(votes) and 2 * sum(votes) >= len(votes)


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    marks = set()
    for cell in cells:
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
    return marks


def plain_numbers(cells: Cells, mark: str) -> Array | None:
    """A column's values with NaN for gaps, or None unless all are written in the plainest way.

    This is the fast path. It gives up on thousands separators, currencies and words.
    """
    values = np.empty(len(cells))
    for start in range(0, len(cells), _BLOCK):
        block: list[str] = cells[start : start + _BLOCK].tolist()
        found = _parsed(block, mark) or _parsed(map(_GAPS_AS_JSON.get, block, block), mark)
        if len(found) != len(block):
            return None
        values[start : start + _BLOCK] = found
    return values


def plain_row(text: str, delimiter: str) -> Sequence[float | None]:
    """Like `plain_numbers`, for the cells of a line with decimal points. Gaps are None or NaN.

    The list is empty unless all cells are plain.
    """
    if delimiter == "," or "," not in text:
        with suppress(ValueError, msgspec.DecodeError):
            return _JSON_NUMBERS.decode("[" + text.replace(delimiter, ",") + "]")
    cells = text.split(delimiter)
    return _parsed(map(_GAPS_AS_JSON.get, cells, cells), ".")


def _parsed(cells: Iterable[str], mark: str) -> Sequence[float | None]:
    """The cells' numbers, with None for null. The list is empty if any cell is something else."""
    joined = "\0".join(cells)
    # float() would read 2012_01 as 201201.
    if ("," if mark == "." else ".") in joined or "_" in joined:
        return []
    joined = joined.replace(mark, ".")
    with suppress(ValueError, msgspec.DecodeError):
        # This rounds exactly as float() does, in a fraction of the time.
        return _JSON_NUMBERS.decode("[" + joined.replace("\0", ",") + "]")
    with suppress(ValueError):
        # JSON has no .5, 007 or +1.
        return [None if cell == "null" else float(cell) for cell in joined.split("\0")]
    return []


def to_numbers(cells: Cells, mark: str) -> Array | int:
    """A column's values with NaN for gaps, or the index of the first cell that is neither.

    An amount in a second currency counts as neither.
    """
    currencies = {""}
    values = np.empty(len(cells))
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK]
        if (plain := plain_numbers(block, mark)) is not None:
            values[start : start + _BLOCK] = plain
            continue
        for index, cell in enumerate(block.tolist(), start):
            value = to_number(cell, mark)
            currencies.add(currency(cell))
            if (value is None and not is_missing(cell)) or len(currencies) > 2:
                return index
            values[index] = math.nan if value is None else value
    return values


def name_key(name: str) -> str:
    """A name for matching: without letter case, spaces, or the _ - . between its words."""
    if name.isascii() and name.isalnum():
        return name.lower()
    return _NAME_JOINTS.sub("", unicodedata.normalize("NFKC", name).casefold())
