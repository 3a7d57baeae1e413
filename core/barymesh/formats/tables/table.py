"""A table in memory, whatever format it came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import (
    TEXT,
    Cells,
    as_code,
    currency,
    is_number,
    is_quantity,
    mostly_numbers,
    name_key,
    plain_numbers,
    proven_marks,
    to_number,
    to_numbers,
    word_codes,
)

_MOST_COLUMNS_FOR_MARK = 128
"""At most this many columns are examined to find a table's decimal mark."""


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
    """What messages call a row's place in the file."""
    missing: tuple[float | str, ...] | None = None
    """Further numbers and words that stand for a missing value, if the user listed any."""
    other_names: tuple[str, ...] = ()
    """A second name for each column, such as the channel of a marker in an FCS file."""
    bookkeeping: frozenset[str] = frozenset()
    """The names of numeric columns that the format itself marks as being no measurements."""
    whole: "Table | None" = field(default=None, repr=False)
    """The table that these rows were taken from. All its rows help to find the decimal mark."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The header, with column1, column2, ... for columns that have no name."""
        header = self.header or ("",) * len(self.cells)
        return tuple(name or f"column{index}" for index, name in enumerate(header, 1))

    def index(self, name: str) -> int:
        """Find a column by its exact name, or else regardless of letter case and spacing."""
        found = self._matches(name)
        if len(found) > 1:
            raise InputError(
                f'{self.source} has {len(found)} columns named "{shorten(name)}". '
                "Rename all but one."
            )
        if not found:
            whose = "Its columns are" if self.header else "It has no header, so its columns are"
            raise InputError(
                f'{self.source} has no column "{shorten(name)}". {whose} {listing(self.names)}.'
            )
        return found[0]

    def has(self, name: str) -> bool:
        """Whether any column has this name."""
        return bool(self._matches(name))

    def _matches(self, name: str) -> list[int]:
        return self._by_name.get(name) or self._by_key.get(name_key(name), [])

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _positions(self.names)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        return _positions(map(name_key, self.other_names)) | _positions(map(name_key, self.names))

    def take(self, rows: Indices | Mask) -> "Table":
        """Some of the rows, which keep their line numbers."""
        cells = tuple(column[rows] for column in self.cells)
        return replace(self, cells=cells, lines=self.lines[rows], whole=self.whole or self)

    def is_numeric(self, index: int) -> bool:
        """Whether a column is meant to hold numbers. One typing error does not change that."""
        if (values := self._plain(index)) is not None:
            return not np.isnan(values).all()
        return mostly_numbers(_sample(self._texts(index)))

    def numeric_indices(self, most: int | None = None) -> list[int]:
        """The columns that hold numbers, except the row numbers that pandas and R put first.

        The search ends once it has found `most`.
        """
        numeric = (
            index
            for index, name in enumerate(self.names)
            if name not in self.bookkeeping and self.is_numeric(index)
        )
        found = list(islice(numeric, most))
        labelled = self.header is not None and name_key(self.header[0]) in ("", "unnamed:0")
        return found[1:] if labelled and len(found) > 1 and found[0] == 0 else found

    def floats(self, columns: Sequence[str | int]) -> Array:
        """Columns, by name or index, as an array (rows, columns) with NaN for missing values."""
        indices = [self.index(column) if isinstance(column, str) else column for column in columns]
        values = np.empty((len(self), len(indices)))
        for position, index in enumerate(indices):
            plain = self._plain(index)
            values[:, position] = self._parse(index) if plain is None else plain
        if self._number_codes:
            values[np.isin(values, self._number_codes)] = np.nan
        if np.isinf(values).any():
            row, position = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{self.where(row, indices[position])} is not finite. Correct or remove it."
            )
        return values

    def is_code(self, text: str) -> bool:
        """Whether the user listed this text as standing for a missing value."""
        return text.lower() in self._word_codes or to_number(text, ".") in self._number_codes

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the user stated or that the cells prove, or None if it is not known."""
        if self.decimal is None and len(self.proven_marks) == 1:
            return next(iter(self.proven_marks))
        return self.decimal

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks in a sample of those cells that can be read in only one way."""
        if self.whole is not None:
            return self.whole.proven_marks
        texts = [cells for cells in self.cells if cells.dtype == TEXT]
        examined = texts[:: len(texts) // _MOST_COLUMNS_FOR_MARK + 1]
        return proven_marks(cell for cells in examined for cell in _sample(cells))

    def column(self, index: int) -> list[str]:
        """A column's cells as text."""
        cells = self.cells[index]
        if cells.dtype != TEXT:
            cells = np.where(np.isnan(cells), "", cells.astype(TEXT))
        return list(cells.tolist())

    def where(self, row: int, index: int) -> str:
        """The start of a message about one cell."""
        place = f'{self.line_word} {self.lines[row]}, column "{shorten(self.names[index])}"'
        cell = shorten(str(self.cells[index][row]))
        return f"{self.source}, {place}: " + (f'"{cell}"' if cell else "the value")

    @cached_property
    def _word_codes(self) -> list[str]:
        return word_codes(self.missing)

    @cached_property
    def _number_codes(self) -> list[float]:
        """Each code also as single precision rounds it, since binary formats may store it so."""
        codes = [as_code(code) for code in self.missing or ()]
        numbers = np.array([code for code in codes if isinstance(code, float)])
        with np.errstate(over="ignore"):
            return [*numbers.tolist(), *numbers.astype(np.float32).tolist()]

    def _texts(self, index: int) -> Cells:
        """A column of text, with the words that the user listed as missing made empty."""
        cells = self.cells[index]
        for word in self._word_codes:
            cells = np.where(np.strings.lower(np.strings.strip(cells)) == word, "", cells)
        return cells

    @cached_property
    def _plain_columns(self) -> dict[int, Cells | None]:
        return {}

    def _plain(self, index: int) -> Cells | None:
        """A column's numbers if they are stored as such or plainly written. It is parsed once."""
        if self.cells[index].dtype != TEXT:
            return self.cells[index]
        if index not in self._plain_columns:
            mark = self.plain_mark
            self._plain_columns[index] = plain_numbers(self._texts(index), mark) if mark else None
        return self._plain_columns[index]

    @cached_property
    def plain_mark(self) -> str | None:
        """The mark that is sure to be the decimal one in a column that has no other."""
        if self.decimal is None and (
            self.delimiter == "," or (self.delimiter != ";" and not self.proven_marks)
        ):
            return "."
        return self.decimal_mark

    def _parse(self, index: int) -> Array:
        cells = self._texts(index)
        if self.decimal is not None:
            values = to_numbers(cells, self.decimal)
            if isinstance(values, int):
                raise self._not_a_number(values, index)
            return values
        point = to_numbers(cells, ".")
        comma = to_numbers(cells, ",")
        if isinstance(point, int):
            if isinstance(comma, int):
                raise self._not_a_number(max(point, comma), index)
            return comma
        if isinstance(comma, int) or np.array_equal(point, comma, equal_nan=True):
            return point
        # Every mark in the column has three digits after it. Perhaps other columns show its role.
        row = int(np.argmax(np.abs(point - comma) > 0))
        if self.plain_mark == "." and not any("," in cell for cell in cells):
            return point
        if self.decimal_mark:
            return point if self.decimal_mark == "." else comma
        raise InputError(
            f"{self.where(row, index)} can mean {point[row]:g} or {comma[row]:g}. "
            'Set decimal to "." or ",", whichever is the decimal mark.'
        )

    def _not_a_number(self, row: int, index: int) -> InputError:
        cell = self.cells[index][row]
        where = self.where(row, index)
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
        return InputError(
            f"{where} is not a number. Correct it, or choose another column; or, if it stands for "
            "a missing value, list it under `missing` (--missing)."
        )


def _positions(names: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        positions.setdefault(name, []).append(index)
    return positions


def _sample(cells: Cells) -> list[str]:
    """Up to a few hundred filled cells, from the whole length of a column."""
    filled = np.flatnonzero(cells != "")
    return list(cells[filled[:: len(filled) // 200 + 1]].tolist())
