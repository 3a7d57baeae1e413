"""Columns' quantile functions as means over equal cells of levels, and atoms that follow them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from barymesh.arrays import Array, Mask, row_chunks
from barymesh.solvers.free.cells import Steps

COMMON_TIE = 0.05
"""A value that has this share of the barycenter's mass, as zeros may, is kept exactly."""
_SLACK = 3
"""An atom may keep a value that belongs this many ranks above or below its own."""
_BISECTIONS = 60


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


def matched(atoms: Array, quantiles: Array) -> Array:
    """Atoms (n, d) that keep their ranks, and whose columns follow `quantiles` (n, d).

    A cluster never holds a whole number of atoms, so dealing out the quantiles exactly would
    throw an atom into each gap between clusters. A running median of the moves prevents that.
    """
    ordered = np.sort(atoms, axis=0)
    moves = np.median(_windows(quantiles - ordered), axis=2)
    return by_rank(atoms, np.clip(ordered + moves, *_limits(quantiles)))


def ties(atoms: Array, quantiles: Array) -> tuple[Mask, Array]:
    """The entries whose rank lies within a long flat stretch of the quantiles, and its value."""
    lows, highs = _limits(quantiles)
    repeats = [q.searchsorted(q, side="right") - q.searchsorted(q) for q in quantiles.T]
    is_tied = (lows == highs) & (np.transpose(repeats) >= COMMON_TIE * len(atoms))
    return by_rank(atoms, is_tied * 1.0) > 0, by_rank(atoms, quantiles)


def with_mean(atoms: Array, quantiles: Array, mean: Array) -> Array:
    """Shift each column towards `mean`. No atom goes further from its rank's quantile than the
    slack allows, so ties stay exact."""
    lows, highs = (by_rank(atoms, limit) for limit in _limits(quantiles))
    lows, highs = np.minimum(lows, atoms), np.maximum(highs, atoms)
    above = (highs - lows).max(axis=0)
    below = -above
    for _ in range(_BISECTIONS):
        shift = (below + above) / 2
        is_short = (np.clip(atoms + shift, lows, highs) - mean).sum(axis=0) < 0
        below = np.where(is_short, shift, below)
        above = np.where(is_short, above, shift)
    return np.clip(atoms + shift, lows, highs)


def _limits(quantiles: Array) -> tuple[Array, Array]:
    windows = _windows(quantiles)
    return windows.min(axis=2), windows.max(axis=2)


def _windows(values: Array) -> Array:
    """Each entry with its neighbours in rank (n, d, 2 slack + 1). The outermost stand alone."""
    padded = np.pad(values, ((_SLACK, _SLACK), (0, 0)), mode="edge")
    windows = sliding_window_view(padded, 2 * _SLACK + 1, axis=0).copy()
    for outermost in (slice(_SLACK), slice(-_SLACK, None)):
        windows[outermost] = values[outermost, :, None]
    return windows
