"""From masses and rows to the heights and shades that are drawn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.model.supports import Atoms, Support
from barymesh.reports.plots.scene import Distribution

_TAIL = 0.005
"""The share of the mass at each end of a distribution that a picture may leave out."""
_SKEW = 12
"""A positive column gets a logarithmic axis if its upper tail is this many times its lower one."""


class Ruler(NamedTuple):
    """Equal bins along one coordinate.

    With `is_log`, `low` and `high` are base-10 logarithms. With `is_closed`, the bins wrap round.
    """

    column: int
    low: float
    high: float
    bins: int
    is_log: bool = False
    is_closed: bool = False

    @property
    def step(self) -> float:
        """A bin's width."""
        return (self.high - self.low) / self.bins

    @property
    def centres(self) -> Array:
        """The centres of the bins, in the data's units."""
        places = self.low + self.step * (np.arange(self.bins) + 0.5)
        return np.asarray(10**places if self.is_log else places)

    @property
    def ends(self) -> tuple[float, float]:
        """The outer edges of the bins, in the data's units."""
        return (10**self.low, 10**self.high) if self.is_log else (self.low, self.high)

    def places(self, points: Array) -> Array:
        """Where points (N, d) lie, in bins from the low end."""
        values = points[:, self.column]
        if self.is_log:
            values = np.log10(np.maximum(values, 1e-300))
        places = (values - self.low) / self.step
        return np.asarray(places % self.bins if self.is_closed else places)


def ruler(
    support: Support,
    distributions: Sequence[Distribution],
    column: int,
    most: int,
    *,
    may_be_log: bool = False,
) -> Ruler:
    """Up to `most` bins over a fixed support, or else over the distributions without tails."""
    if steps := support.point_spacing:
        count = support.shape[column]
        step = steps[column] or 1.0
        low = float(support.bounding_box()[0][column]) - step / 2
        return Ruler(
            column, low, low + count * step, min(count, most), is_closed=support.is_circular
        )
    if not isinstance(support, Atoms):
        low, high = (float(end[column]) for end in support.bounding_box())
        return _padded(column, low, high, most)
    levels = np.array([0, _TAIL, 0.5, 1 - _TAIL])
    least, lows, middles, highs = np.transpose(
        [quantiles(distribution, column, levels) for distribution in distributions]
    )
    is_skewed = highs[0] - middles[0] > _SKEW * (middles[0] - lows[0]) > 0
    if may_be_log and is_skewed and least.min() > 0:
        span = _padded(column, math.log10(lows.min()), math.log10(highs.max()), most)
        return span._replace(is_log=True)
    span = _padded(column, lows.min(), highs.max(), most)
    # Smoothing must not suggest negative values in a column that has none.
    return span._replace(low=max(span.low, 0.0)) if least.min() >= 0 < highs.max() else span


def _padded(column: int, low: float, high: float, bins: int) -> Ruler:
    margin = 0.06 * (high - low) if high - low > 1e-12 * abs(high) else 0.1 * abs(high) or 1.0
    return Ruler(column, low - margin, high + margin, bins)


def quantiles(distribution: Distribution, column: int, levels: Array) -> Array:
    """The quantiles of one coordinate of a distribution that has its own points."""
    assert distribution.points is not None
    if distribution.levels is not None:
        return np.asarray(np.interp(levels, distribution.levels, distribution.points[:, column]))
    return _quantiles(distribution.points[:, column], distribution.masses, levels)


def _quantiles(values: Array, masses: Array, levels: Array) -> Array:
    order = np.argsort(values)
    upto = np.cumsum(masses[order])
    rows = np.minimum(upto.searchsorted(levels * upto[-1]), len(upto) - 1)
    return np.asarray(values[order[rows]])


def binned(distribution: Distribution, support: Support, rulers: Sequence[Ruler]) -> Array:
    """The mass in each bin of the rulers, in their order. Rows are smoothed, and masses are not."""
    if distribution.points is None and support.point_spacing:
        letters = "ijk"[: distribution.masses.ndim]
        kept = "".join(letters[each.column] for each in rulers)
        masses = np.einsum(f"{letters}->{kept}", distribution.masses)
        for k, each in enumerate(rulers):
            masses = pooled(masses.swapaxes(0, k), each.bins).swapaxes(0, k)
        return np.asarray(masses)
    points = support.points if distribution.points is None else distribution.points
    places = [each.places(points) for each in rulers]
    shape = [each.bins for each in rulers]
    is_inside = np.all([(at >= 0) & (at < n) for at, n in zip(places, shape, strict=True)], axis=0)
    cells = np.ravel_multi_index([at[is_inside].astype(np.intp) for at in places], shape)
    masses = np.bincount(cells, distribution.masses[is_inside], math.prod(shape)).reshape(shape)
    for k, (each, at) in enumerate(zip(rulers, places, strict=True)):
        if distribution.points is None:
            # The bandwidth is about a third of the distance between the support's points.
            width = each.bins / 3 / max(support.size ** (1 / min(support.dimension, 2)), 12)
        else:
            width = _bandwidth(at, distribution.masses, len(rulers))
        if not support.point_spacing:
            width = max(width, each.bins / 200, 0.8)
        masses = np.moveaxis(np.tensordot(_smoother(each, width), masses, (1, k)), 0, k)
    return np.asarray(masses)


def _bandwidth(places: Array, masses: Array, dimension: int) -> float:
    """Silverman's rule of thumb.

    The spread is taken from a dense quarter of the mass, so that separate modes are not merged.
    """
    marks = _quantiles(places, masses, np.linspace(0, 1, 9)[1:-1])
    # The middle quarter of a normal distribution is 0.64 standard deviations wide.
    spread = float(np.sort(marks[2:] - marks[:-2])[1]) / 0.64
    rows = min(1 / float(masses @ masses), 5000)
    return float((0.9 if dimension == 1 else 1.3) * spread * rows ** (-1 / (4 + dimension)))


def _smoother(along: Ruler, width: float) -> Array:
    apart = np.abs(np.subtract.outer(np.arange(along.bins), np.arange(along.bins)))
    if along.is_closed:
        apart = np.minimum(apart, along.bins - apart)
    weights = np.exp(-0.5 * np.minimum(np.arange(along.bins) / max(width, 0.01), 20) ** 2)[apart]
    return np.asarray(weights / weights.sum(axis=0))


def pooled(masses: Array, bins: int) -> Array:
    """The masses summed into fewer bins along the first axis.

    A cell that straddles two bins is shared between them, so that no stripes appear.
    """
    count = len(masses)
    if count == bins:
        return masses
    edges = np.linspace(0, count, bins + 1)
    whole = np.minimum(edges.astype(np.intp), count - 1)
    below = np.cumsum(masses, axis=0)[whole] - (masses[whole].T * (whole + 1 - edges)).T
    return np.asarray(np.maximum(np.diff(below, axis=0), 0))
