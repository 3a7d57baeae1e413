"""Tables in any format, and the samples in them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import check_file, signature
from barymesh.formats.tables import binary, fcs, netcdf, stats
from barymesh.formats.tables.assembly import Hints
from barymesh.formats.tables.clean import Needs
from barymesh.formats.tables.delimited import read_delimited
from barymesh.formats.tables.draws import is_sampler_column
from barymesh.formats.tables.foreign import refuse_foreign
from barymesh.formats.tables.groups import RowKeys, keys_in, rows_where
from barymesh.formats.tables.samples import Weighted, covariates_in, no_numbers, samples_in
from barymesh.formats.tables.table import Table
from barymesh.notices import collected, warn

__all__ = [
    "Table",
    "Weighted",
    "read_keyed_samples",
    "read_rows",
    "read_samples",
    "read_table",
    "reusing_tables",
]

_KEPT: ContextVar[dict[Path, Table] | None] = ContextVar("tables to reuse", default=None)


class KeyedSamples(NamedTuple):
    """A table's usable rows."""

    keys: RowKeys
    names: tuple[str, ...] | None
    """The coordinates' names, if they have distinct ones."""
    samples: Weighted
    covariates: dict[str, NDArray[Any]]


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[float | str] | None = None,
    wanted: Sequence[str] = (),
    keys: Sequence[str] = (),
    check_width: Callable[[int], None] | None = None,
    needs: Needs | None = None,
) -> Table:
    """Read a table in any format. The first four options are the job keys of the same names.

    Column names in `wanted` settle which row is the header, if several may be. Too many distinct
    texts in the columns `keys` may be refused early. `check_width` is told early how many cells a
    row of text has, and may raise `InputError`. With `needs`, other columns may be left out, which
    is several times faster on long files.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'{path.name} cannot have "{decimal}" as decimal. Set it to "." or ",".')
    hints = Hints(wanted, decimal, missing, keys)
    table = _read_binary(path, hints, sheet, encoding)
    if table is None:
        refuse_foreign(path)
        if path.suffix.lower() in (".npy", ".parquet", ".fcs"):
            raise InputError(f"{path.name} is not in the format that its name says. Save it again.")
        table = read_delimited(path, hints, encoding=encoding, check_width=check_width, needs=needs)
    if missing is not None:
        table = replace(table, missing=tuple(missing))
    if (needs is None or needs.every_column) and (kept := _KEPT.get()) is not None:
        kept[path.resolve()] = table
    return table


@contextmanager
def reusing_tables() -> Iterator[None]:
    """Within this block, `read_rows` takes a table from an earlier `read_table` of its file.

    The caller must read each file with the same options throughout, as `barymesh init` does when
    it first chooses a job and then checks it.
    """
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def _read_binary(path: Path, hints: Hints, sheet: str | None, encoding: str | None) -> Table | None:
    """The table, or None if the file is in none of the binary formats that are read."""
    start = signature(path)
    if start.startswith(b"PK\x03\x04"):
        if path.suffix.lower() in (".npz", ".zip", ".ods", ".xlsb", ".numbers"):
            raise InputError(f"{path.name} is in a format not read here. Use CSV, xlsx or npy.")
        return binary.read_workbook(path, hints, sheet=sheet)
    if sheet is not None:
        raise InputError(f"{path.name} is not an xlsx workbook, so it has no sheets. Remove sheet.")
    if start.startswith(npy.MAGIC):
        return binary.read_npy_table(path)
    if start.startswith(b"PAR1") and (path.suffix.lower() == ".parquet" or start[4:5] == b"\x15"):
        return binary.read_parquet(path, decimal=hints.decimal)
    if fcs.MAGIC.match(start):
        return fcs.read_fcs(path)
    if start.startswith(netcdf.MAGICS):
        return netcdf.read_netcdf(path)
    if kind := stats.format_of(path, start):
        return stats.read_stats(path, kind, encoding=encoding)
    return None


def read_rows(
    path: Path, wanted: Sequence[str], where: Mapping[str, str] | None, **options: Any
) -> Table:
    """The rows of a table that `where` selects, or all. `options` are those of `read_table`."""
    check_file(path)
    kept = (_KEPT.get() or {}).get(path.resolve())
    if kept is not None and all(map(kept.has, wanted)):
        return rows_where(kept, where) if where else kept
    if not where:
        return read_table(path, wanted=wanted, **options)
    status = path.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    table, warnings = _pooled(path, version, (*wanted, *where), **options)
    warn(*warnings)
    return rows_where(table, where)


@lru_cache(maxsize=1)
def _pooled(
    path: Path, version: object, wanted: tuple[str, ...], **options: Any
) -> tuple[Table, tuple[str, ...]]:
    """A pooled table and its warnings. It is read once for all sites, until `version` changes."""
    with collected() as warnings:
        table = read_table(path, wanted=wanted, **options)
    return table, tuple(warnings)


def read_samples(path: Path, **options: Any) -> Weighted:
    """A table's rows as points, without keys. `options` are those of `read_keyed_samples`."""
    return read_keyed_samples(path, (), **options).samples


def read_keyed_samples(
    path: Path,
    by: Sequence[str],
    *,
    columns: Sequence[str] | None = None,
    default_columns: Sequence[str] = (),
    weight_column: str | None = None,
    covariates: Sequence[str] = (),
    keep_gaps: bool = False,
    all_answered: bool = False,
    where: Mapping[str, str] | None = None,
    **options: Any,
) -> KeyedSamples:
    """A table's rows as points, with the key that each row has in the columns `by`.

    Without `columns`, the coordinates are `default_columns`. If there are none, or the table has
    no header to find them in, they are all numeric columns that have no other use. `keep_gaps` is
    as for `samples_in`, `all_answered` as for `keys_in`, and `options` as for `read_table`.
    """
    texts = (*by, *covariates)
    others = texts if weight_column is None else (*texts, weight_column)
    named = tuple(columns or default_columns)
    needs = Needs(named or None, weight_column, (*texts, *(where or ())))
    # Which columns are numeric may differ between a group and the whole table.
    is_sure = bool(named) or not where
    if all_answered and not where:
        options["keys"] = by
    table = read_rows(path, [*named, *others], where, needs=needs if is_sure else None, **options)
    if columns or (named and (table.header or all(map(table.has, named)))):
        chosen = [table.index(name) for name in named]
    else:
        taken = {table.index(name) for name in (*others, *(where or ()))}
        chosen = _coordinates(table, taken)
        named = tuple(table.names[index] for index in chosen) if table.header else ()
    weight = None if weight_column is None else table.index(weight_column)
    table, samples = samples_in(table, chosen, weight, keep_gaps=keep_gaps)
    names = named if len(set(named)) == len(chosen) else None
    keys = keys_in(table, by, all_answered=all_answered)
    return KeyedSamples(keys, names, samples, covariates_in(table, covariates))


def _coordinates(table: Table, taken: set[int]) -> list[int]:
    chosen = [
        index
        for index in table.numeric_indices()
        if index not in taken and not is_sampler_column(table.names[index])
    ]
    if not chosen:
        raise no_numbers(table)
    return chosen
