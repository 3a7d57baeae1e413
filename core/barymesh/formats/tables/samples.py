"""A table's rows as samples: their values, weights and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array, Mask
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import is_missing_category
from barymesh.formats.tables.groups import labels, warn_of_spellings
from barymesh.formats.tables.missing import warn_of_likely_codes
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

Weighted = tuple[Array, Array | None]
"""Points (N, d) and their weights (N,), not normalised."""


def samples_in(
    table: Table, chosen: list[int], weight: int | None, *, keep_gaps: bool = False
) -> tuple[Table, Weighted]:
    """The usable rows, as a table and as points in the `chosen` columns.

    A row with a missing value is skipped. With `keep_gaps`, the point has NaN there instead, and
    a row is skipped only if it has no value at all or no weight.
    """
    indices = chosen if weight is None else [*chosen, weight]
    values = table.floats(indices)
    if weight is not None and (values[:, -1] < 0).any():
        where = table.where(int(np.argmax(values[:, -1] < 0)), weight)
        raise InputError(f"{where} is negative. Weights must be 0 or more.")
    warn_of_total(table, values)
    warn_of_likely_codes(table, chosen, values[:, : len(chosen)])
    gaps = np.isnan(values)
    if keep_gaps:
        gaps[:, : len(chosen)] = gaps[:, : len(chosen)].all(axis=1, keepdims=True)
    table, values = without_rows_that_have(gaps, table, values, indices)
    if weight is None:
        return table, (values, None)
    if not values[:, -1].any():
        raise InputError(
            f"{table.source} has only weights of 0. Correct them, or drop weight_column."
        )
    return table, (values[:, :-1].copy(), values[:, -1].copy())


def covariates_in(table: Table, names: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Each named column: as floats with NaN for gaps, or as categories with "" for gaps."""
    return {name: _covariate(table, table.index(name)) for name in names}


def _covariate(table: Table, index: int) -> NDArray[Any]:
    # A typing error among numbers must be reported, and must not turn them all into categories.
    if table.is_numeric(index):
        values = table.floats([index])
        warn_of_likely_codes(table, [index], values)
        return values[:, 0]
    texts, codes = labels(table, index)
    categories = ["" if is_missing_category(t) or table.is_code(t) else t for t in texts]
    warn_of_spellings(filter(None, categories), f"categories of {shorten(table.names[index])}")
    return np.array(categories, dtype=str)[codes]


def no_numbers(table: Table) -> InputError:
    """The refusal of a table that has no numeric column."""
    return InputError(
        f"{table.source} has no column of numbers to use among {listing(table.names)}. "
        "Check that it is the right file, and that its numbers have no units beside them."
    )


def warn_of_total(table: Table, values: Array) -> None:
    """Warn if the last row sums the others. It is kept, since it may still be data."""
    if np.count_nonzero(values[:-1, 0]) < 5 or not values[-1].all():
        return
    with np.errstate(over="ignore", invalid="ignore"):
        is_sum = np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0)
    if is_sum and (values[-1] > values[:-1].max(axis=0)).all():
        warn(
            f"{table.source}, {table.line_word} {table.lines[-1]} equals the sum of the rows above "
            "it, and is read as data. If it is a total, delete it."
        )


def without_rows_that_have(
    gaps: Mask, table: Table, values: Array, indices: list[int]
) -> tuple[Table, Array]:
    """Drop the rows that have any of `gaps`, and count them in a warning.

    `values` is `table.floats(indices)`, and `gaps` has the same shape.
    """
    skipped = np.asarray(gaps.any(axis=1))
    if skipped.all():
        name = shorten(table.names[indices[int(np.argmax(gaps.sum(axis=0)))]])
        remedy = "Fill them in, or set columns to others"
        if not gaps.all(axis=0).any():
            remedy += "; or set `joint: false` (--no-joint), which skips only the missing cells"
        raise InputError(
            f'{table.source} has no complete row: values are missing in column "{name}". {remedy}.'
        )
    if not skipped.any():
        return table, values
    warn(
        f"{table.source}: skipped {skipped.sum():,} of {len(table):,} rows with missing values, "
        f"the first at {table.line_word} {table.lines[np.argmax(skipped)]}."
    )
    return table.take(~skipped), values[~skipped]
