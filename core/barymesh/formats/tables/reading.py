"""Tables in any format, and the samples in them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import listing, shorten, signature, warn
from barymesh.formats.tables import binary
from barymesh.formats.tables.delimited import read_delimited
from barymesh.formats.tables.table import Table

__all__ = ["Table", "read_samples", "read_table"]

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected workbook. Save it as plain xlsx or CSV.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"\x89PNG": "is an image, not a table. Use it in a measure of kind image.",
    b"\xff\xd8\xff": "is an image, not a table. Use it in a measure of kind image.",
}


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    wanted: Sequence[str] = (),
) -> Table:
    """Read a table. Column names in `wanted` settle which row is the header, if several may be."""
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
    for magic, problem in _FOREIGN.items():
        if start.startswith(magic):
            raise InputError(f"{path.name} {problem}")
    if path.suffix.lower() in (".npy", ".parquet"):
        raise InputError(f"{path.name} is not in the format that its name says. Save it again.")
    return read_delimited(path, wanted=wanted, decimal=decimal, encoding=encoding)


def read_samples(
    path: Path,
    *,
    columns: Sequence[str] | None = None,
    weight_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Array, Array | None]:
    """Points (N, d) and their weights (N,), not normalised. By default, every numeric column."""
    weighted = [] if weight_column is None else [weight_column]
    wanted = [*(columns or ()), *weighted]
    table = read_table(path, sheet=sheet, decimal=decimal, encoding=encoding, wanted=wanted)
    weight = [table.index(name) for name in weighted]
    if columns is None:
        chosen = [index for index in table.numeric_indices() if index not in weight]
    else:
        chosen = [table.index(name) for name in columns]
    if not chosen:
        raise no_numbers(table)
    values = table.floats(chosen + weight)
    if weight and (values[:, -1] < 0).any():
        where = table.where(int(np.argmax(values[:, -1] < 0)), weight[0])
        raise InputError(f"{where} is negative. Weights must be 0 or more.")
    warn_of_total(table, values)
    values = _complete_rows(table, values, chosen + weight)
    if not weight:
        return values, None
    if not values[:, -1].any():
        raise InputError(f"{path.name} has only weights of 0. Correct them, or drop weight_column.")
    return values[:, :-1].copy(), values[:, -1].copy()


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


def _complete_rows(table: Table, values: Array, indices: list[int]) -> Array:
    gaps = np.isnan(values)
    skipped = gaps.any(axis=1)
    if skipped.all():
        name = shorten(table.names[indices[int(np.argmax(gaps.sum(axis=0)))]])
        raise InputError(
            f'{table.source} has no complete row: values are missing in column "{name}". '
            "Fill them in, or set columns to others."
        )
    if not skipped.any():
        return values
    warn(
        f"{table.source}: skipped {skipped.sum():,} of {len(table):,} rows with missing values, "
        f"the first at {table.line_word} {table.lines[np.argmax(skipped)]}."
    )
    complete: Array = values[~skipped]
    return complete
