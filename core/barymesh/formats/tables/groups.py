"""Rows told apart by the text in some columns: a site's group, or a barycenter's key."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from barymesh.arrays import Indices, Mask
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import TEXT, name_key
from barymesh.formats.tables.table import Table
from barymesh.limits import MAX_KEYS
from barymesh.notices import warn

Key = tuple[str, ...]

BLANK = "NA"
"""Stands for an empty cell in a key, as it does in the CSV files of R and of forecast hubs."""

# The results of `labels` are kept, because each site of a pooled table asks for the same column.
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
    """Write 7.0 as 7. Whole numbers with gaps are stored as floats, and must match those in CSV."""
    return "" if text == "nan" else text.removesuffix(".0")


def matches(table: Table, where: Mapping[str, str]) -> Mask:
    """Which rows have the given text in each of the given columns."""
    chosen = np.ones(len(table), dtype=bool)
    for name, value in where.items():
        texts, codes = labels(table, table.index(name))
        chosen &= codes == (texts.index(_plain(value)) if _plain(value) in texts else -1)
    return chosen


def rows_where(table: Table, where: Mapping[str, str]) -> Table:
    """The rows that match, of which there must be some."""
    chosen = matches(table, where)
    if not chosen.any():
        name = next(iter(where))
        texts = labels(table, table.index(name))[0]
        raise InputError(
            f"{table.source} has no row with {in_words(list(where), tuple(where.values()))}. "
            f"Correct `where`: {shorten(name)} holds {listing(texts)}."
        )
    return table.take(chosen)


class RowKeys(NamedTuple):
    """A table's distinct keys in order of appearance, and the place of each row's among them."""

    distinct: list[Key]
    of_row: Indices

    def rows(self) -> dict[Key, Indices]:
        """Each key's rows, in their order."""
        ends = np.cumsum(np.bincount(self.of_row, minlength=len(self.distinct)))[:-1]
        parts = np.split(np.argsort(self.of_row, kind="stable"), ends)
        return dict(zip(self.distinct, parts, strict=True))


def keys_in(
    table: Table, names: Sequence[str], blank: str = BLANK, *, all_answered: bool = False
) -> RowKeys:
    """The keys that some columns make. Without names, every row has the empty key.

    With `all_answered`, each key is to get a barycenter, so too many are refused.
    """
    if all_answered and len(table) > MAX_KEYS:
        # The first rows usually show that there are too many, in a fraction of the time.
        first = (table.cells[table.index(name)][: MAX_KEYS + 1].astype(TEXT) for name in names)
        texts_of = (np.strings.strip(cells).tolist() for cells in first)
        check_key_count(table.source, names, len(set(zip(*texts_of, strict=True))))
    of_row = np.zeros(len(table), dtype=np.intp)
    distinct: list[Key] = [()]
    for name in names:
        texts, codes = labels(table, table.index(name))
        if blank in texts and "" in texts:
            codes = np.where(codes == texts.index(""), texts.index(blank), codes)
        pairs, firsts, of_row = np.unique(
            of_row * len(texts) + codes, return_index=True, return_inverse=True
        )
        if all_answered:
            check_key_count(table.source, names, len(pairs))
        order = np.argsort(firsts)
        of_row = np.argsort(order)[of_row]
        parts = (divmod(pair, len(texts)) for pair in pairs[order].tolist())
        distinct = [(*distinct[before], texts[code] or blank) for before, code in parts]
    return RowKeys(distinct, of_row)


def warn_of_spellings(texts: Iterable[str], noun: str) -> None:
    """Warn of distinct texts that differ only in case, spacing or a final point."""
    spellings: dict[str, str] = {}
    for text in texts:
        if (other := spellings.setdefault(name_key(text).rstrip("."), text)) != text:
            warn(
                f'"{shorten(other)}" and "{shorten(text)}" are taken as two {noun}. '
                "If they are one, spell them alike."
            )


def check_key_count(source: str, names: Sequence[str], count: int) -> None:
    """Refuse more keys than one job answers."""
    if count > MAX_KEYS:
        raise InputError(
            f"{source}: there are over {MAX_KEYS:,} keys in {listing(names)}, which is the "
            "limit. Check that `by` (--by) names no identifier, or split the keys among "
            "several jobs."
        )


def in_words(names: Sequence[str], key: Key) -> str:
    """A key as messages show it, such as: location "01", horizon "2"."""
    pairs = zip(names, key, strict=True)
    return ", ".join(f'{shorten(name)} "{shorten(value)}"' for name, value in pairs)
