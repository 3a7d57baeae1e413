"""Rows told apart by the text in some columns: a site's group, or a barycenter's key."""

import unicodedata
from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from barymesh.arrays import Indices
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import TEXT
from barymesh.formats.tables.table import Table

Key = tuple[str, ...]

BLANK = "NA"
"""Stands for an empty cell in a key, as it does in the CSV files of R and of forecast hubs."""

# Every site of a pooled table asks about the same column.
_known: WeakKeyDictionary[Table, dict[int, tuple[list[str], Indices]]] = WeakKeyDictionary()


def labels(table: Table, index: int) -> tuple[list[str], Indices]:
    """A column's distinct texts in order of appearance, and which of them each row has."""
    known = _known.setdefault(table, {})
    if index not in known:
        cells = table.cells[index]
        written = (cells if cells.dtype == TEXT else cells.astype(TEXT)).tolist()
        texts: dict[str, int] = {}
        codes = {}
        for cell in dict.fromkeys(written):
            text = _plain(cell) if cells.dtype == TEXT else _of_stored_number(cell)
            codes[cell] = texts.setdefault(text, len(texts))
        known[index] = list(texts), np.fromiter(map(codes.get, written), np.intp, len(written))
    return known[index]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _of_stored_number(text: str) -> str:
    """A column of whole numbers with gaps is stored as floats, and must match the same in CSV."""
    return "" if text == "nan" else text.removesuffix(".0")


def rows_where(table: Table, where: Mapping[str, str]) -> Table:
    """The rows that have the given text in each of the given columns."""
    if not where:
        return table
    chosen = np.ones(len(table), dtype=bool)
    for name, value in where.items():
        texts, codes = labels(table, table.index(name))
        chosen &= codes == (texts.index(_plain(value)) if _plain(value) in texts else -1)
        if not chosen.any():
            raise InputError(
                f'{table.source} has no row left with "{shorten(value)}" in column '
                f'"{shorten(name)}". Correct `where`; the column holds {listing(texts)}.'
            )
    return table.take(chosen)


def split(table: Table, names: Sequence[str], blank: str = BLANK) -> dict[Key, Indices]:
    """The rows of each key, in order of appearance. Without names, all have the empty key."""
    columns = [labels(table, table.index(name)) for name in names]
    combined = np.zeros(len(table), dtype=np.intp)
    for texts, codes in columns:
        if blank in texts and "" in texts:
            codes = np.where(codes == texts.index(""), texts.index(blank), codes)
        if int(combined.max()) * len(texts) > 1 << 60:
            combined = np.unique(combined, return_inverse=True)[1]
        combined = combined * len(texts) + codes
    order = np.argsort(combined, kind="stable")
    starts = np.flatnonzero(np.diff(combined[order], prepend=-1))
    ends = np.append(starts[1:], len(table))
    by_appearance = np.argsort(order[starts])
    starts = starts[by_appearance]
    ends = ends[by_appearance]
    parts = [[texts[code] or blank for code in codes[order[starts]]] for texts, codes in columns]
    keys = zip(*parts, strict=True) if parts else [()]
    spans = zip(keys, starts.tolist(), ends.tolist(), strict=True)
    return {key: order[start:end] for key, start, end in spans}


def in_words(names: Sequence[str], key: Key) -> str:
    """Such as: location "01", horizon "2"."""
    pairs = zip(names, key, strict=True)
    return ", ".join(f'{shorten(name)} "{shorten(value)}"' for name, value in pairs)
