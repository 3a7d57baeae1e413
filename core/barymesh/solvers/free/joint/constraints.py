"""Convex constraints that hold at every site, and the projection that keeps them.

A point of the barycenter is a weighted mean of one row from each site, so it meets them too.
"""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices, Mask, row_chunks
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.scatter import reciprocal

_THIN = 1e-3
"""A direction with less variance than this, in standardised columns, is a linear relation."""
_EXACT = 1e-12
_RELATION_WIDTH = 4
"""A relation that holds only up to rounding is kept to this many standard deviations."""
_MOST_ORDERED_COLUMNS = 16
_MOST_SWEEPS = 400
_SETTLED = 1e-13
_BROKEN = 1e-6
"""With `_SETTLED`: in standard deviations."""


def disorders(points: Array) -> Array:
    """1 at (j, k) if column j exceeds column k in some row. Empty, if there are many columns."""
    if points.shape[1] > _MOST_ORDERED_COLUMNS:
        return np.zeros((0, 0))
    found = np.zeros((points.shape[1],) * 2, dtype=bool)
    for rows in row_chunks(*points.shape):
        found |= [(column[:, None] > points[rows]).any(axis=0) for column in points[rows].T]
        if found.sum() == found.size - len(found):
            break
    return found.astype(np.float64)


class Leeway(NamedTuple):
    """What is asked of each of N points."""

    lows: Array
    highs: Array
    """With `lows`: the limits of each entry (N, d). An entry that must not move has equal ones."""
    radii: Array
    """How far each point may lie from the linear relations (N,)."""
    is_ordered: Mask
    """Which orders each point must keep (N, orders)."""

    def of(self, some: Indices) -> "Leeway":
        """For some of the points."""
        return Leeway(self.lows[some], self.highs[some], self.radii[some], self.is_ordered[some])


class Constraints(NamedTuple):
    """The columns' ranges, linear relations between columns, and orders such as part ≤ whole."""

    centre: Array
    spread: Array
    range: Array
    relations: Array
    """Orthonormal directions (d, r), in standardised columns, along which no site varies."""
    radius: Array
    orders: Array
    """Pairs of columns (m, 2), of which the first never exceeds the second."""

    @staticmethod
    def of(frame: Frame, covariance: Array | None, disordered: Array) -> "Constraints":
        """From the sites' mean covariance of standardised columns, if there are rows enough to
        tell a relation from chance, and from the total of their `disorders`."""
        varies = np.flatnonzero(frame.spread)
        relations = np.zeros((len(frame.spread), 0))
        radius = 0.0
        if covariance is not None:
            variances, axes = np.linalg.eigh(covariance[np.ix_(varies, varies)])
            is_thin = variances < _THIN
            relations = np.zeros((len(frame.spread), is_thin.sum()))
            relations[varies] = axes[:, is_thin]
            radius = _RELATION_WIDTH * np.sqrt(variances[is_thin & (variances > _EXACT)].sum())
        pairs = np.argwhere(disordered < 0.5)
        lesser, greater = pairs.T
        # Where two ranges do not overlap, they keep the order by themselves.
        orders = pairs[(lesser != greater) & (frame.range[1, lesser] > frame.range[0, greater])]
        return Constraints(
            frame.centre, frame.spread, frame.range, relations, np.array(radius), orders * 1.0
        )

    @property
    def _pairs(self) -> list[list[int]]:
        return list(self.orders.astype(np.intp).tolist())

    def _residuals(self, offsets: Array) -> Array:
        return offsets * reciprocal(self.spread) @ self.relations

    def for_atoms(self, count: int) -> Leeway:
        """All constraints, for each of `count` atoms."""
        lows, highs = (np.tile(limit, (count, 1)) for limit in self.range)
        is_ordered = np.ones((count, len(self.orders)), dtype=bool)
        return Leeway(lows, highs, np.full(count, self.radius), is_ordered)

    def for_rows(self, rows: Array, mean: Array, own_range: Array) -> Leeway:
        """The constraints that each row meets at its own site, whose mean and range are given.

        A value beyond the site's range may leave the barycenter's, but keeps a shared sign.
        """
        (low, high), (least, most) = self.range, own_range
        lows = np.where(rows >= least, low, np.where((rows >= 0) & (low >= 0), 0, -np.inf))
        highs = np.where(rows <= most, high, np.where((rows <= 0) & (high <= 0), 0, np.inf))
        radii = np.maximum(np.linalg.norm(self._residuals(rows - mean), axis=1), self.radius)
        lesser, greater = self.orders.astype(np.intp).T
        return Leeway(lows, highs, radii, rows[:, lesser] <= rows[:, greater])

    def projected(self, points: Array, leeway: Leeway) -> tuple[Array, Mask]:
        """Nearby points that meet the constraints, and those for which none was found.

        It projects on each constraint in turn until nothing moves. The limits always hold.
        """
        points = np.clip(points, leeway.lows, leeway.highs)
        active = np.flatnonzero(self._violations(points, leeway) > 0)
        for _ in range(_MOST_SWEEPS):
            if not len(active):
                break
            before = points[active]
            points[active] = self._swept(before, leeway.of(active))
            active = active[(np.abs(points[active] - before) > _SETTLED * self.spread).any(axis=1)]
        return points, self._violations(points, leeway) > _BROKEN

    def _swept(self, points: Array, leeway: Leeway) -> Array:
        residuals = self._residuals(points - self.centre)
        lengths = np.linalg.norm(residuals, axis=1)
        excess = np.maximum(lengths - leeway.radii, 0) * reciprocal(lengths)
        points = points - (excess[:, None] * residuals) @ self.relations.T * self.spread
        points = np.clip(points, leeway.lows, leeway.highs)
        for (j, k), is_ordered in zip(self._pairs, leeway.is_ordered.T, strict=True):
            wrong = np.flatnonzero(is_ordered & (points[:, j] > points[:, k]))
            share = 1 - self.spread[k] ** 2 / (self.spread[j] ** 2 + self.spread[k] ** 2 or 1.0)
            meeting = points[wrong, j] + share * (points[wrong, k] - points[wrong, j])
            meeting = np.clip(meeting, leeway.lows[wrong, j], leeway.highs[wrong, k])
            points[wrong, j] = points[wrong, k] = meeting
        return np.clip(points, leeway.lows, leeway.highs)

    def _violations(self, points: Array, leeway: Leeway) -> Array:
        worst = np.linalg.norm(self._residuals(points - self.centre), axis=1) - leeway.radii
        for (j, k), is_ordered in zip(self._pairs, leeway.is_ordered.T, strict=True):
            gaps = (points[:, j] - points[:, k]) / (self.spread[j] + self.spread[k] or 1.0)
            worst = np.maximum(worst, is_ordered * gaps)
        return np.asarray(worst)
