"""What the first sum tells about each column, and the coordinates that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint.scatter import reciprocal

_LEAST_TAIL = 0.005
_MOST_TAIL = 0.1
_NARROWEST = 1e-4
"""Under a given scale, a column counts as at least this wide beside the widest. Roots could not
be found to enough digits otherwise, and a narrower one would change the answer by about this."""


class Coordinates(NamedTuple):
    """(x − origin) / unit in each column, or the asinh of that."""

    origin: Array
    unit: Array
    is_compressed: Array

    def of(self, rows: Array) -> Array:
        """Rows in these coordinates."""
        points = (rows - self.origin) * reciprocal(self.unit)
        return np.arcsinh(points) if self.is_compressed else points

    def rows(self, points: Array) -> Array:
        """The inverse of `of`."""
        return self.origin + self.unit * (np.sinh(points) if self.is_compressed else points)


@dataclass(frozen=True)
class Frame:
    """Weighted means, over the sites, of statistics of each column."""

    centre: Array
    """Of the means of the rows without a wild value."""
    spread: Array
    """Of those rows' standard deviations."""
    range: Array
    """Of the least and of the greatest values (2, d). The barycenter lies between them."""
    quantiles: Array
    """Of the quantile functions of the rows without a wild value (levels, d)."""
    scale: Array
    """What each column is divided by before distances are taken."""
    row_share: float
    """Of the share of a site's mass that one of its rows has."""
    has_short_site: bool
    """Whether some site has no more rows than columns."""
    has_noise: bool = False
    """Whether some site's rows carry the noise of differential privacy."""

    @property
    def tail(self) -> float:
        """The share of the levels, at each end, in which some site may have a wild value."""
        return min(max(2 * self.row_share, _LEAST_TAIL), _MOST_TAIL)

    def inner_quantiles(self, count: int) -> Array:
        """At `count` even levels, and flat in the tails."""
        levels = np.clip((np.arange(count) + 0.5) / count, self.tail, 1 - self.tail)
        return self.quantiles[(levels * len(self.quantiles)).astype(np.intp)]

    @property
    def variance(self) -> float:
        """The sites' usual total variance in scaled coordinates, or 1 if they have none."""
        return math.fsum((self.spread * reciprocal(self.scale)) ** 2) or 1.0

    @property
    def scaled(self) -> Coordinates:
        """Those in which transport is optimal."""
        return Coordinates(self.centre, self.scale, np.array(False))

    @cached_property
    def compressed(self) -> Coordinates:
        """asinh((x − median) / half the 10% to 90% range), in which no tail is long."""
        low, median, high = np.quantile(self.quantiles, [0.1, 0.5, 0.9], axis=0)
        return Coordinates(median, np.maximum((high - low) / 2, self.spread / 20), np.array(True))


def scale_of(spread: Array, given: Array | None) -> Array:
    """The given scale up to a common factor, or without one, the columns' own spreads."""
    if given is None:
        return spread
    widths = spread / given
    widths *= reciprocal(widths.max(keepdims=True))
    return spread / np.maximum(widths, _NARROWEST)
