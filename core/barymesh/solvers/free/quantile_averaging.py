"""One column: the barycenter's quantile function is the weighted mean of the sites'."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.model.rows import Rows
from barymesh.results.history import Check
from barymesh.solvers.free import blocks, means
from barymesh.solvers.free.cells import Cells, Steps, interpolated, reduce_runs, starts_of
from barymesh.solvers.free.method import Answer, FreeMethod

_FEW_CELLS = 20
_KNOTS = 1 << 15
"""A map keeps a value for each such share of the levels, which is an eighth of a cell or less."""
_TAIL = 1 / 256
"""It keeps every value within this share of either end, where values lie far apart."""


class QuantileAveraging(FreeMethod):
    """One sum, of each site's means over shared cells of levels, or its values at shared levels."""

    @cached_property
    def _steps(self) -> list[Steps]:
        def of(rows: Rows) -> Steps:
            return Steps.of(rows.starts, rows.points[:, 0], rows.weights)

        # Sorting is most of this method's work, and NumPy lets other threads run meanwhile.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(of, (holding.rows for holding in self._holdings)))

    @cached_property
    def _counts(self) -> Indices:
        """The atoms of each key."""
        support, census = self._support, self._census
        if support.atoms or support.levels is not None:
            return np.where(census.answered, support.most_atoms, 0)
        return np.where(census.answered, np.minimum(census.finest, support.most_atoms), 0)

    @cached_property
    def _cells(self) -> Cells:
        if (levels := self._support.levels) is None:
            return Cells.dividing(self._counts, self._census.finest)
        keys = np.flatnonzero(self._counts)
        at = np.tile(levels, len(keys))
        return Cells(np.repeat(keys, len(levels)), at, at)

    def _values(self, row: int) -> Array:
        rows = self._holdings[row].rows
        wanted = self._support.levels
        if wanted is None:
            return self._steps[row].means(self._cells)
        levels, values = rows.levels, rows.points[:, 0]
        if levels is None:
            covered = self._steps[row].levels()
            levels = (covered.lows + covered.highs) / 2
            values = self._steps[row].values
        return interpolated(rows.starts, levels, values, wanted)[self._census.answered].ravel()

    def _terms(self, row: int) -> tuple[list[float], list[Array]]:
        holding, census = self._holdings[row], self._census
        keys = self._cells.keys
        pull = census.pull(holding)
        values = np.ldexp(self._values(row) * (pull > 0)[keys], -census.exponents[keys, 0])
        is_finer = holding.observations() >= 2 * self._counts
        if (weights := holding.rows.weights) is not None:
            starts = holding.rows.starts
            heaviest = reduce_runs(np.maximum, weights, starts)
            is_uneven = heaviest > reduce_runs(np.minimum, weights, starts)
            is_finer |= is_uneven & (holding.observations() == holding.rows.counts)
        loses_detail = (is_finer & (pull > 0) & (self._counts < _FEW_CELLS)).any()
        return [float(loses_detail)], [means.parts(pull[keys], values)]

    def _take(self, figures: Array, totals: Array, round_number: int) -> Check:
        census, keys = self._census, self._cells.keys
        values = means.mean(totals.reshape(2, -1), census.weights[:, keys])
        self._known = {
            "values": np.ldexp(values, census.exponents[keys, 0]),
            "loses_detail": np.array(figures[0] > 0),
        }
        return Check(round_number, disagreement=0.0, residual=0.0, consensus=0.0, dual_value=0.0)

    def _answer(self) -> Answer:
        counts = self._counts[self._census.answered]
        notes = []
        if (levels := self._support.levels) is not None:
            edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
            masses = np.tile(np.diff(edges), len(counts))
        else:
            masses = self._cells.widths
            if self._known["loses_detail"] and not self._support.atoms:
                notes.append(
                    f"the smallest site has so few rows that an answer has only {counts.min()} "
                    "atoms, which understates its spread. Set `atoms` for a finer answer, which "
                    "can show that site's rows."
                )
        return Answer(self._census.found(self._known["values"][:, None], counts, notes), masses)

    def _map(self, row: int, answer: Answer) -> Array:
        """For each key: distinct values, each with the lowest and highest level that it has."""
        rows, steps = self._holdings[row].rows, self._steps[row]
        is_new = np.ones(len(steps.values) + 1, dtype=bool)
        np.not_equal(steps.values[1:], steps.values[:-1], out=is_new[1:-1])
        is_new[steps.starts] = True
        runs = np.flatnonzero(is_new)
        kept = np.flatnonzero(_kept(steps, runs, self._census.answered))
        first = runs[kept]
        last = runs[kept + 1] - 1
        if rows.levels is None:
            levels = [steps.levels(first).lows, steps.levels(last).highs]
        else:
            levels = [rows.levels[first], rows.levels[last]]
        table = np.column_stack([steps.values[first], *levels])
        counts = np.diff(first.searchsorted(steps.starts))
        return blocks.joined(starts_of(3 * counts[self._census.answered]), table.ravel())


def _kept(steps: Steps, runs: Indices, answered: Mask) -> Mask:
    """Which runs of equal values a map keeps. Rows between them are interpolated.

    Run r has the steps from `runs[r]` up to `runs[r + 1]`.
    """
    counts = np.diff(runs.searchsorted(steps.starts))
    kept = np.repeat(answered, counts)
    for key in np.flatnonzero(answered & (counts > _KNOTS)).tolist():
        knots = np.arange(_TAIL, 1 - _TAIL + 0.5 / _KNOTS, 1 / _KNOTS)
        at_knots = runs.searchsorted(steps.covering(key, knots), side="right") - 1
        kept[at_knots[0] : at_knots[-1]] = False
        kept[at_knots] = True
    return kept
