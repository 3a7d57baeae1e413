"""The table that `transport` writes: the given cells as they were, and then the moved columns."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TextIO

from barymesh.arrays import Array
from barymesh.formats.sheets import as_text, quoted
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.table import Table

_COLUMNS_AT_ONCE = 256
"""A wide table's cells become Python strings only this many columns at a time."""
_PLAIN_NUMBERS = re.compile(r"(?:(?:-?[0-9]++(?:\.[0-9]++)?+(?:e[-+]?[0-9]++)?+)?+\n)*+")


class MovedTable:
    """It keeps the table's semicolons, tabs and decimal commas."""

    def __init__(self, table: Table, indices: Sequence[int], moved: Array) -> None:
        self._moved = moved
        self._mark = table.decimal_mark or ("," if table.delimiter == ";" else ".")
        self._delimiter = ";" if self._mark == "," else ","
        if table.delimiter in (";", "\t"):
            self._delimiter = table.delimiter
        self._header = self._delimiter.join(map(self._safe, _header(table, indices)))
        self._given = list(self._given_parts(table))

    @property
    def encoding(self) -> str:
        """Without a byte-order mark, Excel reads UTF-8 as a legacy code page."""
        texts = itertools.chain([self._header], *self._given)
        return "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"

    def write(self, stream: TextIO) -> None:
        """Write it as CSV."""
        stream.write(f"{self._header}\r\n")
        numbers = self._delimiter.join(["%.12g"] * self._moved.shape[1])
        for given, values in zip(zip(*self._given, strict=True), self._moved, strict=True):
            moved = (numbers % tuple(values.tolist())).replace("nan", "").replace(".", self._mark)
            stream.write(self._delimiter.join([*given, moved]) + "\r\n")

    def _safe(self, cell: str) -> str:
        return quoted(as_text(cell), self._delimiter)

    def _given_parts(self, table: Table) -> Iterator[list[str]]:
        """For each run of columns, every row's cells as one text."""
        for start in range(0, len(table.cells), _COLUMNS_AT_ONCE):
            indices = range(start, min(start + _COLUMNS_AT_ONCE, len(table.cells)))
            columns = [self._cells(table.column(index)) for index in indices]
            yield list(map(self._delimiter.join, zip(*columns, strict=True)))

    def _cells(self, column: list[str]) -> list[str]:
        text = "\n".join([*column, ""])
        if text.count("\n") == len(column) and _PLAIN_NUMBERS.fullmatch(text):
            return column
        safe = {cell: self._safe(cell) for cell in set(column)}
        return [safe[cell] for cell in column]


def _header(table: Table, indices: Sequence[int]) -> list[str]:
    """The table's names, and NAME_moved for each moved column, with a number if that is taken."""
    header = list(table.names)
    taken = set(map(name_key, header))
    for index in indices:
        name = f"{table.names[index]}_moved"
        options = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
        header.append(next(option for option in options if name_key(option) not in taken))
        taken.add(name_key(header[-1]))
    return header
