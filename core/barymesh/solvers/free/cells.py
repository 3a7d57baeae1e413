"""Quantile functions as steps, for many keys at once, and their means over cells of levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Indices

_SLIVER = 2e-15
"""A cell that reaches less than this share of all steps into the next does so by rounding."""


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
    """Intervals of levels, each of one key."""

    keys: Indices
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

    @property
    def widths(self) -> Array:
        return self.highs - self.lows


@dataclass(frozen=True)
class Steps:
    """Each key's values in rising order. Key k has those from `starts[k]` to `starts[k + 1]`."""

    starts: Indices
    values: Array
    widths: Array
    """In proportion to the masses, and 1 on average within each key."""

    @staticmethod
    def of(starts: Indices, values: Array, weights: Array | None = None) -> "Steps":
        """From each key's values in any order."""
        counts = np.diff(starts)
        if weights is None and len(counts) == 1:
            return Steps(starts, np.sort(values), np.ones(len(values)))
        keys = np.repeat(np.arange(len(counts), dtype=np.min_scalar_type(len(counts))), counts)
        order = np.argsort(values)
        order = order[np.argsort(keys[order], kind="stable")]
        return Steps.of_sorted(starts, values[order], None if weights is None else weights[order])

    @staticmethod
    def of_sorted(starts: Indices, values: Array, weights: Array | None) -> "Steps":
        """From each key's values in rising order."""
        if weights is None:
            return Steps(starts, values, np.ones(len(values)))
        counts = np.diff(starts)
        widths = weights / np.repeat(reduce_runs(np.maximum, weights, starts), counts)
        widths /= np.repeat(reduce_runs(np.add, widths, starts) / np.maximum(counts, 1), counts)
        return Steps(starts, values, widths)

    @cached_property
    def _edges(self) -> Array:
        edges = np.zeros(len(self.widths) + 1)
        np.cumsum(self.widths, out=edges[1:])
        return edges

    def _places(self, keys: Indices, levels: Array) -> Array:
        origins = self._edges[self.starts[keys]]
        return origins + levels * (self._edges[self.starts[keys + 1]] - origins)

    def _steps_at(self, keys: Indices, places: Array) -> Indices:
        found = self._edges.searchsorted(places, side="right") - 1
        return np.clip(found, self.starts[keys], np.maximum(self.starts[keys + 1] - 1, 0))

    def levels(self, steps: Indices | None = None) -> Cells:
        """The levels that each of these steps covers, by default each of all."""
        steps = np.arange(len(self.values)) if steps is None else steps
        keys = self.starts.searchsorted(steps, side="right") - 1
        ends = self._edges[self.starts]
        lengths = np.diff(ends)[keys]
        lows = (self._edges[steps] - ends[keys]) / lengths
        return Cells(keys, lows, (self._edges[steps + 1] - ends[keys]) / lengths)

    def covering(self, key: int, levels: Array) -> Indices:
        """The step of this key that covers each level."""
        keys = np.full(len(levels), key)
        return self._steps_at(keys, self._places(keys, levels))

    @cached_property
    def _slopes(self) -> Array:
        """The gentler of the rises to a step's two neighbours, so that order and ties are kept."""
        gaps = self.widths[1:] + self.widths[:-1]
        rises = np.zeros(len(self.values) + 1)
        np.divide(2 * np.diff(self.values), gaps, out=rises[1:-1], where=gaps > 0)
        rises[self.starts] = 0
        return np.minimum(rises[:-1], rises[1:])

    def means(self, cells: Cells, *, sloped: bool = False) -> Array:
        """The mean over each cell, and 0 where the key has no steps. Cells should be in order.

        With `sloped`, each step is tilted about its middle, as befits one that is itself a mean.
        """
        held = np.diff(self.starts)[cells.keys] > 0
        if not held.all():
            found = np.zeros(len(held))
            if held.any():
                part = Cells(cells.keys[held], cells.lows[held], cells.highs[held])
                found[held] = self.means(part, sloped=sloped)
            return found
        lows = self._places(cells.keys, cells.lows)
        highs = self._places(cells.keys, cells.highs)
        sliver = _SLIVER * len(self.values)
        first = self._steps_at(cells.keys, lows + sliver)
        last = np.maximum(self._steps_at(cells.keys, highs - sliver), first)
        head_end = np.where(last > first, self._edges[first + 1], highs)
        tail_start = np.where(last > first, self._edges[last], highs)
        head = self._value(first, (lows + head_end) / 2, sloped)
        tail = self._value(last, (tail_start + highs) / 2, sloped)
        # Differences of one running total would lose small values beside large ones.
        bounds = np.column_stack([first + 1, last]).ravel()
        areas = np.zeros(len(self.values) + 1)
        np.multiply(self.values, self.widths, out=areas[:-1])
        between = np.add.reduceat(areas, bounds)[::2]
        between[last <= first + 1] = 0
        total = head * (head_end - lows) + between + tail * (highs - tail_start)
        means = np.divide(total, highs - lows, out=head.copy(), where=last > first)
        return np.clip(means, head, np.maximum(head, tail))

    def _value(self, steps: Indices, places: Array, sloped: bool) -> Array:
        if not sloped:
            return self.values[steps]
        half = self.widths[steps] / 2
        off_centre = np.clip(places - self._edges[steps] - half, -half, half)
        return self.values[steps] + self._slopes[steps] * off_centre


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
