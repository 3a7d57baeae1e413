"""Histograms written with one row for each point of a grid, such as spectra and flattened maps."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import counted, shorten
from barymesh.formats.tables.samples import without_rows_that_have
from barymesh.formats.tables.table import Table
from barymesh.model.supports.axis import Axis
from barymesh.notices import warn

_TOLERANCE = 0.1
"""How far a coordinate may lie from its grid point, in steps. Files round their coordinates."""
_MOST_NEGATIVE = 0.2
"""Negative values count as noise about a baseline up to this share of the positive ones."""


def axis_through(values: Array, most_points: int) -> Axis | None:
    """The axis with a point at each of these values, or None if it needs far too many."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    if gaps.sum() / (2 * most_points) > gaps.min():
        return None
    points = np.rint(gaps / gaps.min()).sum() + 1
    axis = Axis(float(distinct[0]), float(distinct[-1]), int(points))
    return None if np.isnan(positions_on(axis, distinct)).any() else axis


def positions_on(axis: Axis, values: Array) -> Array:
    """The number of each value's point on the axis, or NaN for a value that lies on none."""
    exact = (values - axis.start) / (axis.step or 1.0)
    nearest = np.rint(exact)
    is_on = (np.abs(exact - nearest) <= _TOLERANCE) & (nearest >= 0) & (nearest < axis.points)
    return np.where(is_on, nearest, np.nan)


def masses_on(axes: Sequence[Axis], table: Table, coordinates: Sequence[str], column: str) -> Array:
    """The values in `column`, each at its row's point of the grid. Other points have no mass."""
    indices = [table.index(name) for name in (*coordinates, column)]
    values = table.floats(indices)
    table, values = without_rows_that_have(np.isnan(values), table, values, indices)
    places = np.stack([positions_on(axis, values[:, k]) for k, axis in enumerate(axes)])
    if np.isnan(places).any():
        k, row = np.argwhere(np.isnan(places))[0]
        raise InputError(
            f"{table.where(row, indices[k])} is no point of the grid. Change the support's axes; "
            "or use a measure of kind samples with a weight_column, whose rows may lie anywhere."
        )
    shape = tuple(axis.points for axis in axes)
    flat = np.ravel_multi_index(tuple(places.astype(np.intp)), shape)
    order = np.argsort(flat, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(flat[order]) == 0)):
        first, second = table.lines[order[repeats[0] : repeats[0] + 2]]
        raise InputError(
            f"{table.source}, {table.line_word} {second} has the same coordinates as "
            f"{table.line_word} {first}. Give each point one row, or choose rows with `where`."
        )
    masses = np.zeros(shape)
    masses.flat[flat] = _without_negatives(table, values[:, -1], column)
    return masses


def _without_negatives(table: Table, values: Array, column: str) -> Array:
    is_negative = values < 0
    if not is_negative.any():
        return values
    found = f'{table.source} has {counted(int(is_negative.sum()), "negative value")} in "'
    found += f'{shorten(column)}", down to {values.min():g}'
    if -values[is_negative].sum() > _MOST_NEGATIVE * values[~is_negative].sum():
        raise InputError(
            f"{found}, and masses cannot be negative. Subtract a baseline, or list a code under "
            "`missing` (--missing). If the rows are observations, use kind samples."
        )
    warn(f"{found}. They are taken for noise, and count as 0.")
    return np.maximum(values, 0)
