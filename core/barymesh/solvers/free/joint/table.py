"""One site's rows of one key, and the smaller sets of rows that stand for them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices, Mask, row_chunks
from barymesh.solvers.free.joint import marginals
from barymesh.solvers.free.joint.scatter import Scatter, reciprocal, scatter_of

SAMPLE_ROWS = 2048
"""Entropic plans and the misfit use at most this many of a site's rows."""
_SCREENED_ROWS = 32 * SAMPLE_ROWS
"""Wild values are judged against, and the sample is stratified among, at most this many rows."""
_FENCE = 0.75
"""A value is wild if it lies this many times the 1% to 99% range beyond that range. In normal
data that is 5.8 standard deviations from the mean."""
MOST_WILD = 0.02
"""At most this share of the rows is set aside, however many columns have long tails."""


class Sample(NamedTuple):
    """Points (N, d), and masses that add up to 1."""

    points: Array
    masses: Array

    @property
    def effective_rows(self) -> float:
        """The number of equally weighted rows that would have the same sampling error."""
        return 1 / float(self.masses @ self.masses)

    def part(self, chosen: slice | Mask | Indices) -> "Sample":
        """Some of the rows, with their masses rescaled."""
        masses = self.masses[chosen]
        return Sample(self.points[chosen], masses / masses.sum())

    def systematic(self, order: Indices, count: int) -> "Sample":
        """At most `count` rows, taken at even steps through the masses in this order."""
        if len(order) <= count:
            return self.part(order)
        cumulative = np.cumsum(self.masses[order])
        drawn = cumulative.searchsorted((np.arange(count) + 0.5) / count * cumulative[-1])
        places, times = np.unique(drawn, return_counts=True)
        return Sample(self.points[order[places]], times / count)

    def screened(self) -> "Sample":
        """A random subset, if there are very many rows."""
        if len(self.points) <= _SCREENED_ROWS:
            return self
        order = np.random.default_rng(0).permutation(len(self.points))
        return self.systematic(order, _SCREENED_ROWS)


class _Usual(NamedTuple):
    """What is kept of the rows without a wild value."""

    quantiles: Array
    range: Array
    scatter: Scatter
    screened: Sample


class Table:
    """A site's rows of one key. Whatever is derived from them is computed once, when needed."""

    def __init__(self, points: Array, masses: Array, levels: int) -> None:
        self.rows = Sample(points, masses)
        self._levels = levels

    @cached_property
    def range(self) -> Array:
        """Each column's least and greatest value (2, d)."""
        return _range_of(self.rows.points)

    @property
    def mean(self) -> Array:
        """Of all rows. Offsets from one row keep a constant column exact."""
        points, masses = self.rows
        return np.asarray(points[0] + masses @ (points - points[0]))

    @cached_property
    def _is_usual(self) -> Mask:
        """The rows without a wild value. Only these shape the maps."""
        points = self.rows.points
        screened = self.rows.screened().points
        low = np.quantile(screened, 0.01, axis=0, method="higher")
        high = np.quantile(screened, 0.99, axis=0, method="lower")
        unit = reciprocal(np.maximum(high - low, 0))
        excess = np.empty(len(points))
        for rows in row_chunks(*points.shape):
            excess[rows] = (np.maximum(low - points[rows], points[rows] - high) * unit).max(axis=1)
        is_usual = excess <= max(_FENCE, np.quantile(excess, 1 - MOST_WILD, method="higher"))
        is_rare = self.rows.masses[~is_usual].sum() <= MOST_WILD
        return np.asarray(is_usual | ~is_rare)

    @cached_property
    def _usual(self) -> _Usual:
        """All is found at once, so that the copy of the rows need not be kept."""
        rows = self.rows if self._is_usual.all() else self.rows.part(self._is_usual)
        quantiles = marginals.cell_means(*rows, self._levels)
        return _Usual(quantiles, _range_of(rows.points), scatter_of(*rows), rows.screened())

    @property
    def quantiles(self) -> Array:
        """Each column's means over equal cells of levels (levels, d), without the wild rows."""
        return self._usual.quantiles

    @property
    def usual_range(self) -> Array:
        """The range of the rows without a wild value."""
        return self._usual.range

    @property
    def scatter(self) -> Scatter:
        """The mean and covariance of the rows without a wild value."""
        return self._usual.scatter

    def thinned(self) -> Sample:
        """All rows; or, of very many, a random subset and every row with a wild value."""
        points, masses = self.rows
        if len(points) <= _SCREENED_ROWS:
            return self.rows
        usual, is_wild = self._usual.screened, ~self._is_usual
        usual_masses = usual.masses * (1 - masses[is_wild].sum())
        return Sample(
            np.vstack([usual.points, points[is_wild]]), np.append(usual_masses, masses[is_wild])
        )

    @cached_property
    def sample(self) -> Sample:
        """A stratified sample of the rows without a wild value.

        Neighbours in space are neighbours in its order, so its even rows and its odd rows are
        stratified samples too. Each cluster therefore keeps its share in all three.
        """
        rows = self._usual.screened
        cells = _cells_of(self._standardised(rows.points), SAMPLE_ROWS)
        return rows.systematic(np.argsort(cells, kind="stable"), SAMPLE_ROWS)

    def condensed(self, count: int) -> Sample:
        """All rows, or their means within about `count` compact cells, which keeps their mean."""
        points, masses = self.rows
        if len(points) <= 1.5 * count:
            return self.rows
        cells = _cells_of(self._standardised(points), count)
        totals = np.bincount(cells, masses).astype(np.float64)
        held = totals > 0
        # Offsets from a row of the cell keep a value exact if the whole cell shares it.
        origins = np.zeros((len(totals), points.shape[1]))
        origins[cells] = points
        offsets = [np.bincount(cells, masses * column) for column in (points - origins[cells]).T]
        return Sample(
            origins[held] + np.transpose(offsets)[held] / totals[held, None], totals[held]
        )

    def _standardised(self, points: Array) -> Array:
        return (points - self.scatter.mean) * reciprocal(self.scatter.spread)


def _range_of(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _cells_of(points: Array, count: int) -> Indices:
    """Each point's leaf in a k-d tree of at most `count` leaves, numbered from left to right.

    A cell is split at its mean, in the column in which it is widest.
    """
    cells = np.zeros(len(points), np.intp)
    columns = np.ascontiguousarray(points.T)
    for _ in range(min(count, 2 * len(points)).bit_length() - 1):
        sizes = np.maximum(np.bincount(cells), 1)
        means = np.array([np.bincount(cells, column) for column in columns]) / sizes
        squares = np.array([np.bincount(cells, column**2) for column in columns]) / sizes
        widest = (squares - means**2).argmax(axis=0)[cells]
        cells = 2 * cells + (points[np.arange(len(points)), widest] > means[widest, cells])
    return cells
