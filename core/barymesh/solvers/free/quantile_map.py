"""Quantile mapping: each value goes to the target's mean over the levels that the value has."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.solvers.free import piecewise
from barymesh.solvers.free.cells import Cells, Steps, reduce_runs, spread_out, starts_of

_KNOTS = 1 << 15
"""A long column keeps a value for each such share of the levels: an eighth of a cell or less."""
_TAIL = 1 / 256
"""It keeps every value within this share of either end, where values lie far apart."""
_HEAVY_TIES = 0.05


@dataclass(frozen=True, eq=False)
class Ranks:
    """A site's distinct values, each with the lowest and the highest level that it has.

    Quantile function f has the entries from `starts[f]` up to `starts[f + 1]`.
    """

    starts: Indices
    values: Array
    lows: Array
    highs: Array

    @staticmethod
    def of(steps: Steps, levels: Array | None = None) -> Ranks:
        """From quantile functions. A quantile table gives its own level for each step."""
        is_new = np.ones(len(steps.values) + 1, dtype=bool)
        np.not_equal(steps.values[1:], steps.values[:-1], out=is_new[1:-1])
        is_new[steps.starts] = True
        runs = np.flatnonzero(is_new)
        kept = _kept_runs(steps, runs)
        first = runs[kept]
        last = runs[kept + 1] - 1
        lows = steps.levels(first).lows if levels is None else levels[first]
        highs = steps.levels(last).highs if levels is None else levels[last]
        return Ranks(first.searchsorted(steps.starts), steps.values[first], lows, highs)

    def of_functions(self, chosen: Indices) -> Ranks:
        """Those of some quantile functions, in this order."""
        counts = self.starts[chosen + 1] - self.starts[chosen]
        owners, places = spread_out(counts)
        at = self.starts[chosen][owners] + places
        return Ranks(starts_of(counts), self.values[at], self.lows[at], self.highs[at])


def _kept_runs(steps: Steps, runs: Indices) -> Indices:
    """Which runs of equal values are kept. Run r has the steps from `runs[r]` to `runs[r + 1]`."""
    kept = np.ones(len(runs) - 1, dtype=bool)
    counts = np.diff(runs.searchsorted(steps.starts))
    for function in np.flatnonzero(counts > _KNOTS).tolist():
        knots = np.arange(_TAIL, 1 - _TAIL + 0.5 / _KNOTS, 1 / _KNOTS)
        at_knots = runs.searchsorted(steps.covering(function, knots), side="right") - 1
        kept[at_knots[0] : at_knots[-1]] = False
        kept[at_knots] = True
    return np.flatnonzero(kept)


@dataclass(frozen=True)
class Moved:
    """Where rows went, with counts (d,) of what the user may need to hear of."""

    ends: Array
    """NaN for a missing cell, and in a column that has no map."""
    given: Indices
    """The cells that were not missing."""
    unmapped: Indices
    beyond: Indices
    """The values outside the site's own range."""
    far: Indices
    """Those of them that lie outside it by more than its width."""
    by_chance: Array
    """How many would lie outside it if the rows came from the site's own distribution."""
    tied: Array
    """The largest share of equal values that would be better split."""

    def warnings(self, site: str, names: Sequence[str] | None = None) -> list[str]:
        """`names` are the columns'."""

        def worst(counts: Array | Indices, words: str) -> str:
            k = int(counts.argmax())
            name = f"{names[k]!r:.80}" if names else k + 1
            return f"{words} column {name}" if len(counts) > 1 else ""

        found = []
        what = "rows" if len(self.given) == 1 else "values"
        is_surprising = self.beyond > 2 * self.by_chance + 4 * np.sqrt(self.by_chance + 0.5)
        if self.far.any() or self._is_too_often(is_surprising.sum()):
            far = f", {self.far.sum():,} of them far outside" if self.far.any() else ""
            found.append(
                f"{self.beyond.sum():,} of {self.given.sum():,} {what} lie beyond the range that "
                f"the map of {site} was fitted on{far}{worst(self.beyond, ', most often in')}. "
                "The map is continued there as a straight line. If that is unexpected, check "
                "their units and the site's name."
            )
        if self.tied.max() > _HEAVY_TIES:
            found.append(
                f"{self.tied.max():.0%} of the rows share one value{worst(self.tied, ' in')} and "
                "move as one, so the sites will still differ. Split ties at random with "
                "split_ties=True, or --split-ties."
            )
        if self.unmapped.any():
            found.append(
                f"{self.unmapped.sum():,} values are not moved, since {site} or the barycenter "
                f"has none in their column{worst(self.unmapped, ', as in')}."
            )
        return found

    def _is_too_often(self, surprising_columns: int) -> bool:
        """Among many columns a few surprise by chance, unless one is nearly all beyond."""
        is_mostly_beyond = self.beyond > np.maximum(self.given / 2, 8 * self.by_chance + 4)
        return bool(surprising_columns > len(self.given) // 20 or is_mostly_beyond.any())


@dataclass(frozen=True, eq=False)
class QuantileMap:
    """One site's rising map of each column, for one key."""

    ranks: Ranks
    target: Steps
    bounds: Array | None = None
    """Limits (d, 2). A value that lies within them stays within them."""

    @cached_property
    def _columns(self) -> Indices:
        """The column of each of the site's values."""
        return spread_out(np.diff(self.ranks.starts))[0]

    def _target_means(
        self, knots: Indices | slice, low: Array | float, high: Array | float
    ) -> Array:
        """The target's means from the share `low` to the share `high` of these values' levels."""
        lows = self.ranks.lows[knots]
        highs = self.ranks.highs[knots]
        edges = ((1 - share) * lows + share * highs for share in (low, high))
        return self.target.means(Cells(self._columns[knots], *edges), sloped=True)

    def apply(self, rows: Array, rng: np.random.Generator | None = None) -> Moved:
        """Move rows (N, d). Equal values move as one, unless `rng` deals them out at random."""
        ranks = self.ranks
        values = np.ascontiguousarray(rows.T)
        knot_ends = self._target_means(slice(None), 0.0, 1.0)
        has_map = (np.diff(ranks.starts) > 0) & (self.target.counts > 0)
        ends = np.full_like(values, np.nan)
        nearest = np.zeros(values.shape, np.intp)
        starts = ranks.starts.tolist()
        for j in np.flatnonzero(has_map).tolist():
            span = slice(starts[j], starts[j + 1])
            knots = ranks.values[span]
            bounds = None if self.bounds is None else self.bounds[j]
            ends[j] = piecewise.along(values[j], knots, knot_ends[span], bounds)
            nearest[j] = span.start + knots[:-1].searchsorted(values[j])
        # `interp` gives a number even for NaN if there is only one knot.
        is_given = ~np.isnan(values)
        ends[~is_given] = np.nan
        given = is_given.sum(axis=1)

        hits = np.flatnonzero((ranks.values[nearest] == values) & has_map[:, None])
        knots_hit = nearest.ravel()[hits]
        tied = np.zeros(len(values))
        if rng is None:
            tied = self._largest_ties(knots_hit) / np.maximum(given, 1)
        elif len(hits):
            self._split(ends.reshape(-1), hits, knots_hit, rng)

        least = reduce_runs(np.minimum, ranks.values, ranks.starts)[:, None]
        most = reduce_runs(np.maximum, ranks.values, ranks.starts)[:, None]
        width = most - least
        outside = np.abs(values - np.clip(values, least, most)) * has_map[:, None]
        return Moved(
            ends.T,
            given,
            unmapped=given * ~has_map,
            # Taking out the covariates' effect again may round a row's own value to just outside.
            beyond=(outside > 1e-9 * width).sum(axis=1),
            far=((outside > width) & (width > 0)).sum(axis=1),
            by_chance=2 * given / (np.diff(ranks.starts) + 1),
            tied=tied,
        )

    def _largest_ties(self, knots_hit: Indices) -> Array:
        """In each column, the most rows beyond the first that share a value whose ends differ."""
        spare = np.maximum(np.bincount(knots_hit, minlength=len(self.ranks.values)) - 1.0, 0)
        tied = np.flatnonzero(spare)
        spare[tied] *= self._target_means(tied, 0.95, 0.95) > self._target_means(tied, 0.05, 0.05)
        return reduce_runs(np.maximum, spare, self.ranks.starts)

    def _split(self, ends: Array, hits: Indices, knots: Indices, rng: np.random.Generator) -> None:
        """Give equal values equal shares of their levels, in a random order."""
        order = rng.permutation(len(hits))
        order = order[np.argsort(knots[order], kind="stable")]
        hits = hits[order]
        knots = knots[order]
        counts = np.bincount(knots, minlength=len(self.ranks.values))
        shares = (spread_out(counts)[1] + rng.random(len(hits))) / counts[knots]
        widths = self.ranks.highs - self.ranks.lows
        one_row = reduce_runs(np.minimum, widths, self.ranks.starts)[self._columns[knots]]
        is_shared = (counts[knots] > 1) | (widths[knots] > 1.5 * one_row)
        ends[hits[is_shared]] = self._target_means(knots, shares, shares)[is_shared]
