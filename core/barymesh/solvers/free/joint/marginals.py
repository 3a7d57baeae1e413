"""Columns' quantile functions as means over equal cells of levels."""

import numpy as np

from barymesh.arrays import Array, row_chunks
from barymesh.solvers.free.cells import Steps

COMMON_TIE = 0.05
"""A value that has this share of the barycenter's mass, as zeros may, is kept exactly."""


def cell_means(points: Array, masses: Array | None, count: int) -> Array:
    """Each column's means (count, d) over `count` equal cells of levels."""
    if masses is not None and masses.min() == masses.max():
        masses = None
    edges = np.linspace(0, 1, count + 1)
    chunks = row_chunks(points.shape[1], len(points))
    return np.hstack([Steps.of_columns(points[:, c], masses).column_means(edges) for c in chunks])


def by_rank(points: Array, quantiles: Array) -> Array:
    """The rising `quantiles` (n, d), dealt to the points (n, d) by their rank in each column."""
    dealt = np.empty_like(quantiles)
    np.put_along_axis(dealt, np.argsort(points, axis=0, kind="stable"), quantiles, axis=0)
    return dealt
