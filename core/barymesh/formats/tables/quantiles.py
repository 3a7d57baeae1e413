"""Tables with one row for each quantile, such as those of forecast hubs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.errors import InputError
from barymesh.formats.files import counted, listing
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.groups import RowKeys, in_words, keys_in, labels
from barymesh.formats.tables.reading import read_rows
from barymesh.formats.tables.samples import without_rows_that_have
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

QUANTILE = "quantile"
"""The output type of the rows that are used."""

_TYPE_COLUMNS = ("output_type", "type")
_MODELS = {"model", "modelid", "modelname", "modelabbr", "team", "teamabbr", "forecaster"}


class QuantileRows(NamedTuple):
    """A table's quantiles, key after key and by rising level."""

    keys: RowKeys
    levels: Array
    values: Array


def type_column(table: Table) -> int | None:
    """The column that says which rows are quantiles, and which are means, draws or the like."""
    for name in filter(table.has, _TYPE_COLUMNS):
        index = table.index(name)
        if name != "type" or QUANTILE in map(str.lower, labels(table, index)[0]):
            return index
    return None


def names_a_model(name: str) -> bool:
    """Whether a column says whose forecast a row is."""
    return name_key(name) in _MODELS


def is_quantile(table: Table) -> Mask:
    """Which rows are not of another output type."""
    index = type_column(table)
    if index is None:
        return np.ones(len(table), dtype=bool)
    types, codes = labels(table, index)
    return np.array([text.lower() == QUANTILE for text in types])[codes]


def quantile_rows(table: Table) -> Table:
    """The table without rows of other output types, which are counted in a warning."""
    index = type_column(table)
    kept = is_quantile(table)
    if index is None or kept.all():
        return table
    types, codes = labels(table, index)
    others = [
        f"{count:,} {text or 'blank'}"
        for text, count in zip(types, np.bincount(codes), strict=True)
        if text.lower() != QUANTILE
    ]
    if not kept.any():
        raise InputError(
            f"{table.source} has no rows of type {QUANTILE}, only {listing(others)}. "
            "Use a measure of kind samples for draws."
        )
    skipped = counted(int((~kept).sum()), "row")
    warn(f"{table.source}: skipped {skipped} of other output types ({listing(others)}).")
    return table.take(kept)


def level_unit(level_column: str) -> int:
    """The highest level in a column of this name: 100 for percentiles, and else 1."""
    return 100 if "cent" in name_key(level_column) else 1


def read_quantiles(
    path: Path,
    level_column: str,
    column: str,
    by: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    *,
    all_answered: bool = True,
    **options: Any,
) -> QuantileRows:
    """The quantiles of each key in the columns `by`. Without `by`, all have the empty key.

    `all_answered` is as for `keys_in`.
    """
    table = read_rows(path, [level_column, column, *by], where, **options)
    return quantiles_in(table, level_column, column, by, all_answered=all_answered)


def quantiles_in(
    table: Table, level_column: str, column: str, by: Sequence[str], *, all_answered: bool = True
) -> QuantileRows:
    """Like `read_quantiles`, for a table that is already read."""
    table = quantile_rows(table)
    indices = [table.index(level_column), table.index(column)]
    numbers = table.floats(indices)
    table, numbers = without_rows_that_have(np.isnan(numbers), table, numbers, indices)
    unit = level_unit(level_column)
    outside = (numbers[:, 0] < 0) | (numbers[:, 0] > unit)
    if outside.any():
        raise InputError(
            f"{table.where(int(outside.argmax()), indices[0])} is not a level from 0 to {unit}. "
            'Write 0.975 for 97.5%, or name a column of percentages "percentile".'
        )
    # Programs write the same level as 0.15 and as 0.15000000000000002.
    levels = np.round(numbers[:, 0] / unit, 12)
    values = numbers[:, 1]
    keys, owner = keys_in(table, by, all_answered=all_answered)
    order = np.lexsort((levels, owner))
    same_key = np.diff(owner[order]) == 0

    def refuse(faults: Indices, index: int, problem: str, remedy: str) -> None:
        if len(faults):
            above, row = order[faults[0] : faults[0] + 2]
            of_key = f" for {in_words(by, keys[owner[row]])}" if by else ""
            place = f"{table.line_word} {table.lines[above]}"
            raise InputError(f"{table.where(row, index)} {problem} {place}{of_key}. {remedy}")

    refuse(
        np.flatnonzero(same_key & (np.diff(levels[order]) == 0)),
        indices[0],
        "repeats the level of",
        "Name the columns that tell these rows apart in `by` (--by), or the sites' with --group.",
    )
    # Rounding may leave equal quantiles a few last digits apart, in either order.
    falls = np.diff(values[order]) < -1e-12 * np.abs(values[order][1:])
    refuse(
        np.flatnonzero(same_key & falls),
        indices[1],
        "is less than the value at a lower level, in",
        "Quantiles cannot cross: correct or sort them.",
    )
    return QuantileRows(
        RowKeys(keys, owner[order]), levels[order], values[np.lexsort((values, owner))]
    )
