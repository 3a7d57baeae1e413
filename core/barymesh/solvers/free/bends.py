"""Corrections of shape: rising maps along one direction at a time, and a site's whole map.

A profile is a law's means over equal cells of levels, along one direction.
"""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.solvers.free.cells import Cells, Steps
from barymesh.solvers.free.scatter import reciprocal

_TIE = 1e-9
"""In standard deviations. Equal rows may differ by rounding once they have been turned."""
_MOST_BENDS = 24
_LEAST_SHIFT = 0.03
"""In standard deviations. A bend that moves the rows by less is not worth making."""


def profiles(values: Array, masses: Array | None, cells: Cells, *, sloped: bool = False) -> Array:
    """Each column's means (columns, cells) over the cells of one key."""
    count, width = values.shape
    starts = np.arange(width + 1) * count
    if masses is None or masses.min() == masses.max():
        steps = Steps.of_sorted(starts, np.sort(values.T.copy()).ravel(), None)
    else:
        order = np.argsort(values.T)
        ordered = np.take_along_axis(values.T, order, axis=1)
        steps = Steps.of_sorted(starts, ordered.ravel(), masses[order].ravel())
    columns = np.repeat(np.arange(width), len(cells.lows))
    every = Cells(columns, np.tile(cells.lows, width), np.tile(cells.highs, width))
    return steps.means(every, sloped=sloped).reshape(width, -1)


def equal_cells(count: int) -> Cells:
    """Of one key."""
    return Cells.dividing(np.array([count]), np.array([count]))


def gaps(own: Array, wanted: Array) -> Array:
    """The Kolmogorov–Smirnov distance between each pair of profiles."""

    def ahead(one: Array, other: Array) -> int:
        return int((np.arange(1, len(one) + 1) - other.searchsorted(one + _TIE)).max())

    pairs = zip(own, wanted, strict=True)
    return np.array([max(ahead(a, b), ahead(b, a)) / len(a) for a, b in pairs])


def _tied(values: Array, own: Array) -> tuple[Indices, Indices]:
    """The first of the knots that each value equals, and their number."""
    first = own.searchsorted(values - _TIE)
    return first, own.searchsorted(values + _TIE) - first


def shifts(
    values: Array, own: Array, wanted: Array, rng: np.random.Generator | None = None
) -> Array:
    """How far values move when one profile is carried to another.

    The outermost cells are mostly noise, so their rows move as those next to them do.
    """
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


def unbend(
    points: Array, masses: Array | None, directions: Array, wanted: Array, noise: float, root: Array
) -> tuple[Array, Array]:
    """Bend whitened points towards the wanted profiles, the worst direction first.

    Gives the points, and a row for each bend: its direction, the way that points move, its
    profile and the wanted one. They take the way that is shortest once multiplied by `root`.
    `noise` is 1/√N. The first bend needs a gap that chance would hardly give in any direction.
    """
    cells = equal_cells(wanted.shape[1])
    inverse = np.linalg.pinv(root, rtol=1e-6)
    normals = directions @ inverse
    lengths = reciprocal(np.linalg.norm(normals, axis=1))
    ways = normals @ inverse.T * lengths[:, None] ** 2
    bends: list[Array] = []
    while len(bends) < _MOST_BENDS and len(directions):
        along = points @ directions.T
        own = profiles(along, masses, cells)
        sizes = lengths * np.sqrt(((own - wanted)[:, 1:-1] ** 2).mean(axis=1))
        sizes *= gaps(own, wanted) > (1.4 if bends else 2.0) * noise
        if sizes[k := int(sizes.argmax())] < _LEAST_SHIFT:
            break
        points = points + np.outer(shifts(along[:, k], own[k], wanted[k]), ways[k])
        bends.append(np.concatenate([directions[k], ways[k], own[k], wanted[k]]))
    return points, np.reshape(bends, (len(bends), 2 * (len(root) + wanted.shape[1])))


class BentMap(NamedTuple):
    """Whiten, bend, take on the barycenter's covariance, and mend each column."""

    mean: Array
    whitener: Array
    bends: Array
    root: Array
    """Of the barycenter's correlations."""
    profiles: Array
    """Each column's own and wanted ones (2, d, cells), in standard deviations."""
    frame: Array
    """The barycenter's means and standard deviations (2, d)."""
    walls: Array
    """(3, 2, d): the barycenter's hard lower and upper ends, or ±∞; the site's own range; and
    the ratio of the barycenter's spread to the site's."""

    def bent(self, rows: Array) -> Array:
        """Rows (N, d) before their columns are mended, in standard deviations."""
        points = (rows - self.mean) @ self.whitener
        for bend in self.bends:
            direction, way = bend[: 2 * len(self.mean)].reshape(2, -1)
            own, wanted = bend[2 * len(self.mean) :].reshape(2, -1)
            points += np.outer(shifts(points @ direction, own, wanted), way)
        return points @ self.root.T

    def ends(self, rows: Array, rng: np.random.Generator | None = None) -> tuple[Array, float]:
        """Where rows go, and the largest share of them that is tied and would be better split."""
        points = self.bent(rows)
        tied = 0.0
        for column, own, wanted in zip(points.T, *self.profiles, strict=True):
            first, count = _tied(column, own)
            last = np.minimum(first + count, len(own)) - 1
            is_spread = (count > 2) & (
                wanted[last - 1] - wanted[np.minimum(first + 1, last)] > 0.01
            )
            tied = max(tied, np.bincount(first[is_spread], minlength=1).max() / len(rows))
            column += shifts(column, own, wanted, rng)
        (low, high), (least, most), (ratio, _) = self.walls
        # A new row beyond the site's own range may lie as far beyond the barycenter's.
        low = low - ratio * np.maximum(least - rows, 0)
        high = high + ratio * np.maximum(rows - most, 0)
        return np.clip(self.frame[0] + self.frame[1] * points, low, high), tied

    def packed(self) -> Array:
        """As one flat array."""
        sizes = [len(self.mean), len(self.bends), self.profiles.shape[2]]
        return np.concatenate([sizes, *(part.ravel() for part in self)])

    @staticmethod
    def unpacked(values: Array) -> BentMap:
        """The inverse of `packed`."""
        d, bends, cells = map(int, values[:3])
        shapes = [(d,), (d, d), (bends, 2 * (d + cells)), (d, d), (2, d, cells), (2, d), (3, 2, d)]
        parts = np.split(values[3:], np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return BentMap(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))
