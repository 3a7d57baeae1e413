"""A table in memory, whatever format it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import (
    TEXT,
    Cells,
    currency,
    is_number,
    is_quantity,
    mostly_numbers,
    name_key,
    proven_marks,
    to_number,
    to_numbers,
)


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file in their order, with every cell as it was written."""

    source: str
    """The file's name, for messages."""
    header: tuple[str, ...] | None
    cells: tuple[Cells, ...]
    """One array per column."""
    lines: Indices
    """Where each row stands in the file, counted from 1."""
    delimiter: str | None = None
    """None unless the file is text with several columns."""
    decimal: str | None = None
    """The decimal mark, if the user stated it."""
    line_word: str = "row"
    whole: "Table | None" = field(default=None, repr=False)
    """The table that these rows were taken from. All of it tells the decimal mark."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> tuple[str, ...]:
        """The header, with column1, column2, ... for columns that have no name."""
        header = self.header or ("",) * len(self.cells)
        return tuple(name or f"column{index}" for index, name in enumerate(header, 1))

    def index(self, name: str) -> int:
        """Find a column by its exact name, or else regardless of letter case and spacing."""
        names, key = self.names, name_key(name)
        found = [i for i, other in enumerate(names) if other == name]
        found = found or [i for i, other in enumerate(names) if name_key(other) == key]
        if len(found) > 1:
            raise InputError(
                f'{self.source} has {len(found)} columns named "{shorten(name)}". '
                "Rename all but one."
            )
        if not found:
            whose = "Its columns are" if self.header else "It has no header, so its columns are"
            raise InputError(
                f'{self.source} has no column "{shorten(name)}". {whose} {listing(names)}.'
            )
        return found[0]

    def has(self, name: str) -> bool:
        """Whether `index` would find a column of this name."""
        return name_key(name) in map(name_key, self.names)

    def take(self, rows: Indices | Mask) -> "Table":
        """Some of the rows, which keep their line numbers."""
        cells = tuple(column[rows] for column in self.cells)
        return replace(self, cells=cells, lines=self.lines[rows], whole=self.whole or self)

    def numeric_indices(self, most: int | None = None) -> list[int]:
        """The columns that hold numbers, less the row numbers that pandas and R put first.

        The search ends once it has found `most`.
        """
        numeric = (
            index
            for index, cells in enumerate(self.cells)
            if (mostly_numbers(_sample(cells)) if cells.dtype == TEXT else _has_values(cells))
        )
        found = list(islice(numeric, most))
        labelled = self.header is not None and name_key(self.header[0]) in ("", "unnamed:0")
        return found[1:] if labelled and len(found) > 1 and found[0] == 0 else found

    def numeric_columns(self) -> list[str]:
        names = self.names
        return [names[index] for index in self.numeric_indices()]

    def floats(self, columns: Sequence[str | int]) -> Array:
        """Columns, by name or index, as an array (rows, columns) with NaN for missing values."""
        indices = [self.index(column) if isinstance(column, str) else column for column in columns]
        values = np.empty((len(self), len(indices)))
        for position, index in enumerate(indices):
            cells = self.cells[index]
            values[:, position] = self._parse(index) if cells.dtype == TEXT else cells
        if np.isinf(values).any():
            row, position = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{self.where(row, indices[position])} is not finite. Correct or remove it."
            )
        return values

    def column(self, index: int) -> list[str]:
        """A column's cells as text."""
        cells = self.cells[index]
        if cells.dtype == TEXT:
            return list(cells.tolist())
        return ["" if np.isnan(value) else str(value) for value in cells]

    def where(self, row: int, index: int) -> str:
        """The start of a message about one cell."""
        place = f'{self.line_word} {self.lines[row]}, column "{shorten(self.names[index])}"'
        cell = shorten(str(self.cells[index][row]))
        return f"{self.source}, {place}: " + (f'"{cell}"' if cell else "the value")

    def _parse(self, index: int) -> Array:
        cells = self.cells[index]
        if self.decimal is not None:
            values = to_numbers(cells, self.decimal)
            if isinstance(values, int):
                raise self._not_a_number(values, index)
            return values
        point, comma = to_numbers(cells, "."), to_numbers(cells, ",")
        if isinstance(point, int):
            if isinstance(comma, int):
                raise self._not_a_number(max(point, comma), index)
            return comma
        if isinstance(comma, int) or np.array_equal(point, comma, equal_nan=True):
            return point
        # Every mark in the column has three digits after it. Perhaps other columns show its role.
        row = int(np.argmax(np.abs(point - comma) > 0))
        marks = proven_marks(
            c for o in (self.whole or self).cells if o.dtype == TEXT for c in _sample(o)
        )
        has_commas = any("," in cell for cell in cells)
        if not has_commas and (self.delimiter == "," or (not marks and self.delimiter != ";")):
            return point
        if len(marks) == 1:
            return point if marks == {"."} else comma
        raise InputError(
            f"{self.where(row, index)} can mean {point[row]:g} or {comma[row]:g}. "
            'Set decimal to "." or ",", whichever is the decimal mark.'
        )

    def _not_a_number(self, row: int, index: int) -> InputError:
        cell, where = self.cells[index][row], self.where(row, index)
        above = set(map(currency, self.cells[index][:row].tolist())) - {""}
        if is_number(cell) and above and currency(cell) not in {"", *above}:
            return InputError(
                f"{where} is in another currency than the {above.pop()} above it. "
                "Convert the amounts to one."
            )
        if is_number(cell) and self.decimal is not None:
            return InputError(
                f'{where} is not a number with "{self.decimal}" as its decimal mark. '
                "Correct it, or change decimal."
            )
        if is_number(cell):
            mark = "comma" if to_number(cell, ".") is None else "point"
            return InputError(
                f"{where} has a decimal {mark}, unlike the numbers above it. "
                "Use one mark throughout."
            )
        if is_quantity(cell):
            return InputError(f"{where} is not a plain number. Remove the sign or unit beside it.")
        return InputError(f"{where} is not a number. Correct it, or choose another column.")


def _has_values(cells: Cells) -> bool:
    return not np.isnan(cells).all()


def _sample(cells: Cells) -> list[str]:
    """Up to a few hundred filled cells, from the whole length of a column."""
    filled = np.flatnonzero(cells != "")
    return list(cells[filled[:: len(filled) // 200 + 1]].tolist())
