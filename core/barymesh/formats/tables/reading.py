"""Tables in any format, and the samples in them."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import check_file, listing, shorten, signature
from barymesh.formats.tables import binary
from barymesh.formats.tables.clean import Needs
from barymesh.formats.tables.delimited import read_delimited
from barymesh.formats.tables.draws import is_sampler_column
from barymesh.formats.tables.foreign import refuse_foreign
from barymesh.formats.tables.groups import RowKeys, keys_in, rows_where
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

__all__ = ["Table", "read_keyed_samples", "read_rows", "read_samples", "read_table"]

Weighted = tuple[Array, Array | None]
"""Points (N, d) and their weights (N,), not normalised."""


class KeyedSamples(NamedTuple):
    """A table's complete rows."""

    keys: RowKeys
    names: tuple[str, ...] | None
    """Of the coordinates, if they have distinct ones."""
    samples: Weighted


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    wanted: Sequence[str] = (),
    check_width: Callable[[int], None] | None = None,
    needs: Needs | None = None,
) -> Table:
    """Read a table. Column names in `wanted` settle which row is the header, if several may be.

    `check_width` is told early how many numbers a row of text holds, and may refuse the file.
    With `needs`, other columns may be left out, which is several times faster on long files.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'{path.name} cannot have "{decimal}" as decimal. Set it to "." or ",".')
    start = signature(path)
    if start.startswith(b"PK\x03\x04"):
        if path.suffix.lower() in (".npz", ".zip", ".ods", ".xlsb", ".numbers"):
            raise InputError(f"{path.name} is in a format not read here. Use CSV, xlsx or npy.")
        return binary.read_workbook(path, wanted=wanted, sheet=sheet, decimal=decimal)
    if sheet is not None:
        raise InputError(f"{path.name} is not an xlsx workbook, so it has no sheets. Remove sheet.")
    if start.startswith(npy.MAGIC):
        return binary.read_npy_table(path)
    if start.startswith(b"PAR1") and (path.suffix.lower() == ".parquet" or start[4:5] == b"\x15"):
        return binary.read_parquet(path, decimal=decimal)
    refuse_foreign(path)
    if path.suffix.lower() in (".npy", ".parquet"):
        raise InputError(f"{path.name} is not in the format that its name says. Save it again.")
    return read_delimited(
        path,
        wanted=wanted,
        decimal=decimal,
        encoding=encoding,
        check_width=check_width,
        needs=needs,
    )


def read_rows(
    path: Path, wanted: Sequence[str], where: Mapping[str, str] | None, **options: Any
) -> Table:
    """The rows of a table that `where` selects, or all. `options` are those of `read_table`."""
    if not where:
        return read_table(path, wanted=wanted, **options)
    check_file(path)
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return rows_where(_pooled(path, version, (*wanted, *where), **options), where)


@lru_cache(maxsize=1)
def _pooled(path: Path, version: object, wanted: tuple[str, ...], **options: Any) -> Table:
    """A pooled table is read once for all its sites, and again when its `version` changes."""
    return read_table(path, wanted=wanted, **options)


def read_samples(
    path: Path,
    *,
    columns: Sequence[str] | None = None,
    weight_column: str | None = None,
    where: Mapping[str, str] | None = None,
    **options: Any,
) -> Weighted:
    """A table's rows as points. By default, every numeric column is a coordinate."""
    return read_keyed_samples(
        path, (), columns=columns, weight_column=weight_column, where=where, **options
    ).samples


def read_keyed_samples(
    path: Path,
    by: Sequence[str],
    *,
    columns: Sequence[str] | None = None,
    default_columns: Sequence[str] = (),
    weight_column: str | None = None,
    where: Mapping[str, str] | None = None,
    **options: Any,
) -> KeyedSamples:
    """Like `read_samples`, with the key that each row has in the columns `by`.

    Without `columns`, the coordinates are `default_columns`, unless the table has no header.
    """
    others = [*by] if weight_column is None else [*by, weight_column]
    named = tuple(columns or default_columns)
    needs = Needs(named or None, weight_column, (*by, *(where or ())))
    # Which columns are numeric may differ between a group and the whole table.
    is_sure = bool(named) or not where
    table = read_rows(path, [*named, *others], where, needs=needs if is_sure else None, **options)
    if columns or (named and table.header):
        chosen = [table.index(name) for name in named]
    else:
        taken = {table.index(name) for name in (*others, *(where or ()))}
        chosen = _coordinates(table, taken)
        named = tuple(table.names[index] for index in chosen) if table.header else ()
    weight = None if weight_column is None else table.index(weight_column)
    table, samples = samples_in(table, chosen, weight)
    names = named if len(set(named)) == len(chosen) else None
    return KeyedSamples(keys_in(table, by), names, samples)


def _coordinates(table: Table, taken: set[int]) -> list[int]:
    names = table.names
    chosen = [
        index
        for index in table.numeric_indices()
        if index not in taken and not is_sampler_column(names[index])
    ]
    if not chosen:
        raise no_numbers(table)
    return chosen


def samples_in(table: Table, chosen: list[int], weight: int | None) -> tuple[Table, Weighted]:
    """The rows that are complete in these columns, as a table and as points."""
    indices = chosen if weight is None else [*chosen, weight]
    values = table.floats(indices)
    if weight is not None and (values[:, -1] < 0).any():
        where = table.where(int(np.argmax(values[:, -1] < 0)), weight)
        raise InputError(f"{where} is negative. Weights must be 0 or more.")
    warn_of_total(table, values)
    table, values = complete_rows(table, values, indices)
    if weight is None:
        return table, (values, None)
    if not values[:, -1].any():
        raise InputError(
            f"{table.source} has only weights of 0. Correct them, or drop weight_column."
        )
    return table, (values[:, :-1].copy(), values[:, -1].copy())


def no_numbers(table: Table) -> InputError:
    return InputError(
        f"{table.source} has no column of numbers to use among {listing(table.names)}. "
        "Check that it is the right file, and that its numbers have no units beside them."
    )


def warn_of_total(table: Table, values: Array) -> None:
    """A total without a label cannot be told from data for certain, so it stays in."""
    if np.count_nonzero(values[:-1, 0]) < 5 or not values[-1].all():
        return
    with np.errstate(over="ignore", invalid="ignore"):
        is_sum = np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0)
    if is_sum and (values[-1] > values[:-1].max(axis=0)).all():
        warn(
            f"{table.source}, {table.line_word} {table.lines[-1]} equals the sum of the rows above "
            "it, and is read as data. If it is a total, delete it."
        )


def complete_rows(table: Table, values: Array, indices: list[int]) -> tuple[Table, Array]:
    """Drop the rows where `values`, of the columns at `indices`, has gaps, and count them."""
    gaps = np.isnan(values)
    skipped = np.asarray(gaps.any(axis=1))
    if skipped.all():
        name = shorten(table.names[indices[int(np.argmax(gaps.sum(axis=0)))]])
        raise InputError(
            f'{table.source} has no complete row: values are missing in column "{name}". '
            "Fill them in, or set columns to others."
        )
    if not skipped.any():
        return table, values
    warn(
        f"{table.source}: skipped {skipped.sum():,} of {len(table):,} rows with missing values, "
        f"the first at {table.line_word} {table.lines[np.argmax(skipped)]}."
    )
    return table.take(~skipped), values[~skipped]
