"""Many quantile functions at once, as steps, and their means over cells of levels.

A table has one quantile function for each key and column. That of key k in column j has the
number j × keys + k. A cell is an interval of levels, which run from 0 to 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barymesh.arrays import CHUNK, Array, Indices, Mask

_SLIVER = 2e-15
"""A cell that reaches less than this share of all steps into the next does so by rounding."""
_CELLS_AT_ONCE = CHUNK // 8
"""So few that the temporary arrays stay in a core's cache."""


def starts_of(counts: Indices) -> Indices:
    """Where each of these runs begins, and where the last ends."""
    return np.append(0, np.cumsum(counts)).astype(np.intp)


def spread_out(counts: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths: each entry's run, and its place within the run."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - starts_of(counts)[runs]


def reduce_runs(rule: np.ufunc, values: Array, starts: Indices) -> Array:
    """`rule` over each run of rows, and 0 for an empty run."""
    held = np.diff(starts) > 0
    found = np.zeros((len(held), *values.shape[1:]))
    found[held] = rule.reduceat(values, starts[:-1][held], axis=0)
    return found


@dataclass(frozen=True)
class Cells:
    """Intervals of levels, each of one quantile function."""

    functions: Indices
    lows: Array
    highs: Array

    @staticmethod
    def dividing(counts: Indices, finest: Indices) -> "Cells":
        """`counts` cells for each key, narrower in the tails, but none below 1 / `finest`."""
        keys, places = spread_out(counts)
        count = counts[keys]
        even = count / np.maximum(finest[keys], count)

        def edges(at: Indices) -> Array:
            t = at / count
            return np.asarray(even * t + (1 - even) * t * t * (3 - 2 * t))

        return Cells(keys, edges(places), edges(places + 1))

    @staticmethod
    def between(edges: Array) -> "Cells":
        """The cells of one function between rising levels."""
        return Cells(np.zeros(len(edges) - 1, np.intp), edges[:-1], edges[1:])

    def __getitem__(self, chosen: slice | Mask) -> "Cells":
        return Cells(self.functions[chosen], self.lows[chosen], self.highs[chosen])

    def in_columns(self, columns: int, keys: int = 1) -> "Cells":
        """These cells of the first column, repeated in every column."""
        functions = (keys * np.arange(columns)[:, None] + self.functions).ravel()
        return Cells(functions, np.tile(self.lows, columns), np.tile(self.highs, columns))

    @property
    def widths(self) -> Array:
        return self.highs - self.lows


@dataclass(frozen=True)
class Steps:
    """Quantile functions. Function f has the rising values from `starts[f]` to `starts[f + 1]`."""

    starts: Indices
    values: Array
    widths: Array | None = None
    """In proportion to the masses, and 1 on average within each function. None if all are 1."""

    @staticmethod
    def of_columns(
        points: Array, weights: Array | None = None, starts: Indices | None = None
    ) -> "Steps":
        """From rows (N, d), without their NaN. `starts` says where each key's rows begin."""
        starts = np.array([0, len(points)]) if starts is None else starts
        counts = np.diff(starts)
        if weights is None and len(counts) == 1:
            values = points.T.copy()
            values.sort()
        else:
            # NumPy sorts short integers by radix.
            keys = np.repeat(np.arange(len(counts), dtype=np.min_scalar_type(len(counts))), counts)
            order = np.argsort(points.T)
            order = np.take_along_axis(order, np.argsort(keys[order], kind="stable"), axis=1)
            values = np.take_along_axis(points.T, order, axis=1)
            weights = None if weights is None else weights[order].ravel()
        counts = np.tile(counts, len(values))
        values = values.ravel()
        if (gaps := np.isnan(values)).any():
            counts -= np.diff(np.flatnonzero(gaps).searchsorted(starts_of(counts)))
            values = values[~gaps]
            weights = None if weights is None else weights[~gaps]
        return Steps.of_sorted(starts_of(counts), values, weights)

    @staticmethod
    def of_sorted(starts: Indices, values: Array, weights: Array | None) -> "Steps":
        """From each function's values in rising order."""
        if weights is None:
            return Steps(starts, values)
        counts = np.diff(starts)
        widths = weights / np.repeat(reduce_runs(np.maximum, weights, starts), counts)
        widths /= np.repeat(reduce_runs(np.add, widths, starts) / np.maximum(counts, 1), counts)
        return Steps(starts, values, widths)

    @cached_property
    def counts(self) -> Indices:
        """The number of steps of each function."""
        return np.diff(self.starts)

    # All steps lie end to end on one axis. A "place" is a position on it.

    @cached_property
    def _edges(self) -> Array:
        assert self.widths is not None
        return np.append(0, np.cumsum(self.widths))

    def _edge(self, steps: Indices) -> Array:
        return steps.astype(np.float64) if self.widths is None else self._edges[steps]

    def _places(self, functions: Indices, levels: Array) -> Array:
        origins = self._edge(self.starts[functions])
        return origins + levels * (self._edge(self.starts[functions + 1]) - origins)

    def _steps_at(self, functions: Indices, places: Array) -> Indices:
        if self.widths is None:
            found = places.astype(np.intp)
        else:
            found = self._edges.searchsorted(places, side="right") - 1
        last = np.maximum(self.starts[functions + 1] - 1, 0)
        return np.clip(found, self.starts[functions], last)

    def levels(self, steps: Indices | None = None) -> Cells:
        """The levels that each of these steps covers, by default each of all."""
        steps = np.arange(len(self.values)) if steps is None else steps
        functions = self.starts.searchsorted(steps, side="right") - 1
        ends = self._edge(self.starts)
        origins = ends[functions]
        lengths = np.diff(ends)[functions]
        lows = (self._edge(steps) - origins) / lengths
        return Cells(functions, lows, (self._edge(steps + 1) - origins) / lengths)

    def covering(self, function: int, levels: Array) -> Indices:
        """The step of this function that covers each level."""
        functions = np.full(len(levels), function)
        return self._steps_at(functions, self._places(functions, levels))

    @cached_property
    def _slopes(self) -> Array:
        """The gentler of the rises to a step's two neighbours, so that order and ties are kept."""
        gaps = 2.0 if self.widths is None else self.widths[1:] + self.widths[:-1]
        rises = np.zeros(len(self.values) + 1)
        np.divide(2 * np.diff(self.values), gaps, out=rises[1:-1], where=gaps > 0)
        rises[self.starts] = 0
        return np.minimum(rises[:-1], rises[1:])

    def column_means(self, edges: Array, *, sloped: bool = False) -> Array:
        """Each function's means (cells, functions) over the cells between rising levels."""
        cells = Cells.between(edges).in_columns(len(self.counts))
        return self.means(cells, sloped=sloped).reshape(len(self.counts), -1).T

    def means(self, cells: Cells, *, sloped: bool = False) -> Array:
        """The mean over each cell, and 0 where its function has no steps. Cells should be in order.

        With `sloped`, each step is tilted about its middle, which suits steps that are means.
        """
        found = np.zeros(len(cells.lows))
        for start in range(0, len(found), _CELLS_AT_ONCE):
            span = slice(start, start + _CELLS_AT_ONCE)
            held = self.counts[cells.functions[span]] > 0
            if held.any():
                found[span][held] = self._means(cells[span][held], sloped)
        return found

    def _means(self, cells: Cells, sloped: bool) -> Array:
        """A cell holds part of its first step, whole steps, and part of its last."""
        lows = self._places(cells.functions, cells.lows)
        highs = self._places(cells.functions, cells.highs)
        sliver = _SLIVER * len(self.values)
        first = self._steps_at(cells.functions, lows + sliver)
        last = np.maximum(self._steps_at(cells.functions, highs - sliver), first)
        is_split = last > first
        head_end = np.where(is_split, self._edge(first + 1), highs)
        head = self._value(first, (lows + head_end) / 2, sloped)
        if not is_split.any():
            return head
        tail_start = np.where(is_split, self._edge(last), highs)
        tail = self._value(last, (tail_start + highs) / 2, sloped)
        total = head * (head_end - lows) + self._areas(first + 1, last)
        total += tail * (highs - tail_start)
        means = np.divide(total, highs - lows, out=head.copy(), where=is_split)
        return np.clip(means, head, np.maximum(head, tail))

    def _areas(self, begins: Indices, ends: Indices) -> Array:
        """Under the steps from each begin up to its end."""
        span = slice(int(begins.min()) - 1, int(ends.max()) + 1)
        areas = np.append(self.values[span], 0)
        if self.widths is not None:
            areas[:-1] *= self.widths[span]
        # Differences of one running total would lose small values beside large ones.
        sums = np.add.reduceat(areas, np.column_stack([begins, ends]).ravel() - span.start)[::2]
        return np.where(ends > begins, sums, 0)

    def _value(self, steps: Indices, places: Array, sloped: bool) -> Array:
        if not sloped:
            return self.values[steps]
        half = 0.5 if self.widths is None else self.widths[steps] / 2
        off_centre = np.clip(places - self._edge(steps) - half, -half, half)
        return np.asarray(self.values[steps] + self._slopes[steps] * off_centre)


def interpolated(starts: Indices, levels: Array, values: Array, wanted: Array) -> Array:
    """Each key's values (keys, wanted): straight between its own levels, and flat beyond them."""
    counts = np.diff(starts)
    found = np.zeros((len(counts), len(wanted)))
    held = np.flatnonzero(counts)[:, None]
    # Levels become whole ranks, so that key and level make one exact number to search by.
    known, ranks = np.unique(np.append(levels, wanted), return_inverse=True)
    own = np.repeat(np.arange(len(counts)), counts) * len(known) + ranks[: len(levels)]
    after = own.searchsorted(held * len(known) + ranks[len(levels) :], side="right")
    below = np.maximum(after - 1, starts[held])
    above = np.minimum(after, starts[held + 1] - 1)
    gaps = levels[above] - levels[below]
    shares = np.divide(wanted - levels[below], gaps, out=np.zeros(gaps.shape), where=gaps > 0)
    found[held[:, 0]] = values[below] + shares * (values[above] - values[below])
    return found
