"""Applies the maps that release 0.2.0 stored for several columns (result format 2).

Such a map whitens the rows, moves them along one direction at a time, and then corrects each
column. Each of those steps carries the site's own quantiles to wanted ones.
"""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices

_TIE = 1e-9
"""In standard deviations. Equal rows may differ by rounding once they have been rotated."""


def _tied(values: Array, own: Array) -> tuple[Indices, Indices]:
    """The first of the quantiles that each value equals, and their number."""
    first = own.searchsorted(values - _TIE)
    return first, own.searchsorted(values + _TIE) - first


def _shifts(values: Array, own: Array, wanted: Array, rng: np.random.Generator | None) -> Array:
    """How far values move when the quantiles `own` are carried to `wanted`."""
    inner = slice(1, -1) if len(own) > 8 else slice(None)
    found = np.interp(values, own[inner], (wanted - own)[inner])
    if (np.diff(own) < 2 * _TIE).any():
        first, count = _tied(values, own)
        tied = count > 1
        first, count = first[tied], count[tied]
        if rng is None:
            totals = np.append(0, np.cumsum(wanted))
            ends = (totals[first + count] - totals[first]) / count
        else:
            ends = wanted[first + rng.integers(count)]
        found[tied] = ends - values[tied]
    return found


class BentMap(NamedTuple):
    """One key's map, in the order in which its arrays are stored."""

    mean: Array
    whitener: Array
    bends: Array
    """A row for each step: its direction, the way that rows move, own and wanted quantiles."""
    root: Array
    """Of the barycenter's correlations."""
    quantiles: Array
    """Each column's own and wanted ones (2, d, cells), in standard deviations."""
    frame: Array
    """The barycenter's means and standard deviations (2, d)."""
    limits: Array
    """(3, 2, d): the barycenter's hard lower and upper ends, or ±∞; the site's own range; and
    the ratio of the barycenter's spread to the site's."""

    def ends(self, rows: Array, rng: np.random.Generator | None = None) -> tuple[Array, float]:
        """Where rows go, and the largest share of them that is tied and would be better split."""
        points = (rows - self.mean) @ self.whitener
        for bend in self.bends:
            direction, way = bend[: 2 * len(self.mean)].reshape(2, -1)
            own, wanted = bend[2 * len(self.mean) :].reshape(2, -1)
            points += np.outer(_shifts(points @ direction, own, wanted, None), way)
        points = points @ self.root.T
        tied = 0.0
        for column, own, wanted in zip(points.T, *self.quantiles, strict=True):
            first, count = _tied(column, own)
            last = np.minimum(first + count, len(own)) - 1
            rise = wanted[last - 1] - wanted[np.minimum(first + 1, last)]
            is_spread = (count > 2) & (rise > 0.01)
            tied = max(tied, np.bincount(first[is_spread], minlength=1).max() / len(rows))
            column += _shifts(column, own, wanted, rng)
        (low, high), (least, most), (ratio, _) = self.limits
        # A new row beyond the site's own range may lie as far beyond the barycenter's.
        low = low - ratio * np.maximum(least - rows, 0)
        high = high + ratio * np.maximum(rows - most, 0)
        return np.clip(self.frame[0] + self.frame[1] * points, low, high), tied

    @staticmethod
    def unpacked(values: Array) -> BentMap:
        """From a stored block: three sizes, and then the arrays."""
        d, bends, cells = map(int, values[:3])
        shapes = [(d,), (d, d), (bends, 2 * (d + cells)), (d, d), (2, d, cells), (2, d), (3, 2, d)]
        parts = np.split(values[3:], np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return BentMap(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))
