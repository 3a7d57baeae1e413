"""Each column alone: the barycenter's quantile function is the weighted mean of the sites'."""

import numpy as np

from barymesh.arrays import Array, State
from barymesh.model.supports import Free
from barymesh.results.history import Check, LastCheck
from barymesh.solvers.free import means
from barymesh.solvers.free.cells import Cells, interpolated, reduce_runs
from barymesh.solvers.free.maps import QuantileMaps
from barymesh.solvers.free.stage import Answer, FinalStage, Setup, Summand

_FEW_CELLS = 100
_FINER = 3
"""With fewer cells than `_FEW_CELLS`, a site with this many rows to a cell loses its tails."""


class SharedCells:
    """The cells of levels over which all sites take their means, for the keys that are answered.

    For quantile tables each cell is one of the job's levels, and has no width.
    """

    def __init__(self, setup: Setup, most: int | None = None) -> None:
        self._setup = setup
        support = setup.support
        statistics = setup.statistics
        counts = np.full(support.key_count, support.most_atoms)
        if (levels := support.levels) is None:
            counts = counts if support.atoms else np.minimum(statistics.resolution, counts)
            counts = np.minimum(counts, most or counts)
        self.counts = np.where(statistics.answered, counts, 0)
        """For each of the job's keys."""
        self._cells = Cells.dividing(self.counts, statistics.resolution)
        self.keys = self._cells.functions
        self.masses = self._cells.widths
        if levels is not None:
            edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
            self.masses = np.tile(np.diff(edges), statistics.answered.sum())

    def values(self, row: int) -> Array:
        """An own agent's means (cells, columns), of the order of 1. They are 0 without weight."""
        setup = self._setup
        site = setup.sites[row]
        if (wanted := setup.support.levels) is None:
            found = site.cell_means(self._cells)
        else:
            levels = site.rows.levels
            if levels is None:
                covered = site.steps.levels()
                levels = (covered.lows + covered.highs) / 2
            found = interpolated(site.steps.starts, levels, site.steps.values, wanted)
            found = found[setup.statistics.answered].reshape(-1, 1)
        found = found * (setup.shares[row] > 0)[self.keys]
        return np.ldexp(found, -setup.statistics.exponents[self.keys])


class QuantileAveraging(FinalStage):
    """One sum, of each site's means over the shared cells."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._cells = SharedCells(setup)
        self._points = np.zeros((0, setup.support.dimension))
        self._loses_detail = False

    @staticmethod
    def longest_vector(support: Free) -> int:
        """A bound on the entries of its sum."""
        return 2 * support.key_count * support.dimension * (support.most_atoms + 1)

    def summand(self, row: int) -> Summand:
        shares = self.setup.shares[row]
        weighted = means.parts(shares[self._cells.keys], self._cells.values(row))
        return Summand(
            [float(self._is_too_coarse(row))], [means.parts(shares, np.ones(1)), weighted]
        )

    def _is_too_coarse(self, row: int) -> bool:
        """Whether the smallest site's few rows cost this one its detail."""
        setup = self.setup
        if not setup.settings.masked or setup.support.atoms or setup.support.levels is not None:
            return False
        rows = setup.sites[row].rows
        observations = setup.sites[row].observations()
        is_finer = observations >= _FINER * self._cells.counts
        if rows.weights is not None:
            heaviest = reduce_runs(np.maximum, rows.weights, rows.starts)
            is_uneven = heaviest > _FINER * reduce_runs(np.minimum, rows.weights, rows.starts)
            is_finer |= is_uneven & (observations == rows.counts)
        return bool(
            (is_finer & setup.shares[row].any(axis=1) & (self._cells.counts < _FEW_CELLS)).any()
        )

    def take(self, scalars: Array, totals: Array, round_number: int) -> Check:
        statistics = self.setup.statistics
        keys = self._cells.keys
        weights, weighted = np.split(totals, [2 * statistics.exponents.size])
        weights = weights.reshape(2, *statistics.exponents.shape)[:, keys]
        values = means.mean(weighted.reshape(weights.shape), weights)
        values[~statistics.answered_columns[keys]] = np.nan
        self._points = np.ldexp(values, statistics.exponents[keys])
        self._loses_detail = bool(scalars[0])
        return LastCheck(
            round_number, disagreement=0.0, residual=0.0, consensus=0.0, dual_value=0.0
        )

    def answer(self) -> Answer:
        counts = self._cells.counts[self.setup.statistics.answered]
        caveats = []
        if self._loses_detail:
            caveats.append(
                "under masks the smallest site sets the resolution, and it has so few rows that "
                f"the answer has only {counts.min()} atom{'s' * int(counts.min() > 1)}. That cuts "
                "every site's tails. Set `atoms`, such as 1000, for a finer answer; or give the "
                "smallest site weight 0, with which its rows can still be moved."
            )
        return Answer(self._points, self._cells.masses, counts, caveats)

    def site_map(self, row: int) -> QuantileMaps:
        site = self.setup.sites[row]
        return QuantileMaps.of(site.rows, site.steps, self.setup.statistics.answered)

    def state(self) -> State:
        return {"points": self._points, "loses_detail": np.array(self._loses_detail)}

    def restore(self, state: State) -> None:
        self._points = state["points"]
        self._loses_detail = bool(state["loses_detail"])
