"""Tables with one row for each quantile, such as those of forecast hubs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.formats.files import counted, listing, warn
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.groups import Key, in_words, labels, split
from barymesh.formats.tables.reading import complete_rows, read_rows
from barymesh.formats.tables.table import Table

QUANTILE = "quantile"
"""The output type of the rows that are used."""

_TYPE_COLUMNS = ("output_type", "type")


def type_column(table: Table) -> int | None:
    """The column that says which rows are quantiles, and which are means, draws or the like."""
    for name in filter(table.has, _TYPE_COLUMNS):
        index = table.index(name)
        if name != "type" or QUANTILE in map(str.lower, labels(table, index)[0]):
            return index
    return None


def quantile_rows(table: Table) -> Table:
    """The table without rows of other output types, which are counted in a warning."""
    index = type_column(table)
    if index is None:
        return table
    types, codes = labels(table, index)
    is_quantile = np.array([text.lower() == QUANTILE for text in types])[codes]
    if is_quantile.all():
        return table
    others = [
        f"{count:,} {text or 'blank'}"
        for text, count in zip(types, np.bincount(codes), strict=True)
        if text.lower() != QUANTILE
    ]
    if not is_quantile.any():
        raise InputError(
            f"{table.source} has no rows of type {QUANTILE}, only {listing(others)}. "
            "Use a measure of kind samples for draws."
        )
    skipped = counted(int((~is_quantile).sum()), "row")
    warn(f"{table.source}: skipped {skipped} of other output types ({listing(others)}).")
    return table.take(is_quantile)


def level_unit(level_column: str) -> int:
    """What stands for the level 1 in a column of this name."""
    return 100 if "cent" in name_key(level_column) else 1


def read_quantiles(
    path: Path,
    level_column: str,
    column: str,
    by: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    **options: Any,
) -> dict[Key, tuple[Array, Array]]:
    """Each key's levels in rising order, and their values. Without `by`, the key is empty."""
    table = read_rows(path, [level_column, column, *by], where, **options)
    return quantiles_in(table, level_column, column, by)


def quantiles_in(
    table: Table, level_column: str, column: str, by: Sequence[str]
) -> dict[Key, tuple[Array, Array]]:
    """Like `read_quantiles`, for a table that is already read."""
    table = quantile_rows(table)
    indices = [table.index(level_column), table.index(column)]
    table, numbers = complete_rows(table, table.floats(indices), indices)
    unit = level_unit(level_column)
    outside = (numbers[:, 0] < 0) | (numbers[:, 0] > unit)
    if outside.any():
        raise InputError(
            f"{table.where(int(outside.argmax()), indices[0])} is not a level from 0 to {unit}. "
            'Write 0.975 for 97.5%, or name a column of percentages "percentile".'
        )
    # Programs write the same level as 0.15 and as 0.15000000000000002.
    levels = np.round(numbers[:, 0] / unit, 12)
    rising = np.argsort(levels, kind="stable")
    values = numbers[:, 1]
    keys = split(table, by)
    owner = np.empty(len(table), dtype=np.intp)
    owner[np.concatenate(list(keys.values()))] = np.repeat(
        np.arange(len(keys)), [len(rows) for rows in keys.values()]
    )
    order = rising[np.argsort(owner[rising], kind="stable")]
    same_key = np.diff(owner[order]) == 0

    def refuse(faults: Indices, index: int, problem: str, remedy: str) -> None:
        if len(faults):
            above, row = order[faults[0] : faults[0] + 2]
            of_key = f" for {in_words(by, list(keys)[owner[row]])}" if by else ""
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
    parts = np.split(order, np.flatnonzero(~same_key) + 1)
    return {
        key: (levels[rows], np.maximum.accumulate(values[rows]))
        for key, rows in zip(keys, parts, strict=True)
    }
