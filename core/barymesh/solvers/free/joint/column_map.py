"""The first rung: each value goes to the sites' mean quantile function at its own rank."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.marginals import COMMON_TIE
from barymesh.solvers.free.joint.table import Table
from barymesh.solvers.free.piecewise import along


class ColumnMoves(NamedTuple):
    """Where rows go, column by column."""

    ends: Array
    is_held: Mask
    """The entries that the higher rungs leave at these ends: values that all sites repeat, such
    as zeros, and the columns that are constant at this site."""
    tied: float
    """The largest share of the rows that has one value and would be better split."""


class ColumnMap(NamedTuple):
    """A rising map of each column, from the site's quantiles to the barycenter's."""

    own: Array
    wanted: Array
    """With `own`: means over the same cells of levels (levels, d)."""
    own_range: Array
    wanted_range: Array
    shares: Array
    """The share of the levels in each tail, and the share of the site's mass in one row."""

    @staticmethod
    def fit(table: Table, frame: Frame) -> ColumnMap:
        shares = np.array([frame.tail, 1 / table.rows.effective_rows])
        return ColumnMap(table.quantiles, frame.quantiles, table.usual_range, frame.range, shares)

    def apply(self, rows: Array, rng: np.random.Generator | None) -> ColumnMoves:
        """With `rng`, equal values are dealt out at random among the quantiles at their levels."""
        ends = np.empty(rows.shape)
        is_held = np.zeros(rows.shape, dtype=bool)
        tied = 0.0
        for column, values in enumerate(rows.T):
            ends[:, column] = along(values, *self._knots(column))
            for value, wanted in self._ties(column):
                equal = np.flatnonzero(values == value)
                is_held[equal, column] = self._is_held(wanted)
                if self._is_spread(column, wanted):
                    tied = max(tied, (len(equal) - 1) / len(rows))
                if rng is not None:
                    levels = (rng.permutation(len(equal)) + rng.random()) / max(len(equal), 1)
                    ends[equal, column] = wanted[(levels * len(wanted)).astype(np.intp)]
        return ColumnMoves(ends, is_held, tied)

    def _knots(self, column: int) -> tuple[Array, Array]:
        """The site's distinct quantiles and their ends, with a straight line through each tail."""
        wanted = self.wanted[:, column]
        knots, firsts, counts = np.unique(self.own[:, column], True, return_counts=True)
        lasts = firsts + counts - 1
        ends = np.clip(np.add.reduceat(wanted, firsts) / counts, wanted[firsts], wanted[lasts])
        # A value that the barycenter has at the middle of the same levels, such as 0, is kept.
        ends = np.where(wanted[firsts + counts // 2] == knots, knots, ends)
        tail = int(self.shares[0] * len(wanted))
        is_inner = (lasts >= tail) & (firsts < len(wanted) - tail)
        knots, ends = knots[is_inner], ends[is_inner]
        least, most = self.own_range[:, column]
        low, high = self.wanted_range[:, column]
        knots, ends = _extended(knots, ends, most, high)
        knots, ends = _extended(-knots[::-1], -ends[::-1], -least, -low)
        return -knots[::-1], -ends[::-1]

    def _ties(self, column: int) -> list[tuple[float, Array]]:
        """Each value that several rows share, with the barycenter's quantiles at its levels."""
        values, firsts, counts = np.unique(self.own[:, column], True, return_counts=True)
        levels = len(self.own)
        is_tie = counts >= min(max(1.5 * self.shares[1] * levels, 3), levels)
        return [
            (value, self.wanted[first : first + count, column])
            for value, first, count in zip(
                values[is_tie], firsts[is_tie], counts[is_tie], strict=True
            )
        ]

    def _is_held(self, wanted: Array) -> bool:
        levels = len(self.own)
        repeats = np.count_nonzero(wanted == wanted[len(wanted) // 2])
        return len(wanted) == levels or bool(repeats >= COMMON_TIE * levels)

    def _is_spread(self, column: int, wanted: Array) -> bool:
        def inner_range(quantiles: Array) -> float:
            return float(quantiles[-1 - len(quantiles) // 10] - quantiles[len(quantiles) // 10])

        return inner_range(wanted) > 0.01 * inner_range(self.wanted[:, column])


def _extended(knots: Array, ends: Array, most: float, limit: float) -> tuple[Array, Array]:
    """One more knot, at the site's greatest value. Its end is on the line through the upper
    fifth of the knots, but not above the barycenter's `limit`."""
    if most <= knots[-1]:
        return knots, ends
    inner = max(len(knots) - 2 - len(knots) // 5, 0)
    slope = (ends[-1] - ends[inner]) / (knots[-1] - knots[inner]) if len(knots) > 1 else 1.0
    end = min(ends[-1] + slope * (most - knots[-1]), max(limit, ends[-1]))
    return np.append(knots, most), np.append(ends, end)
