"""The Wasserstein median, which minimises Σ w_i W₂(μ_i, ·), by Weiszfeld's iteration.

The median is the barycenter under the weights w_i / W₂(μ_i, median). This stage finds those
weights, and the final stage uses them. A site knows its own distance, so only sums are needed.
Distances are between quantile functions, so in several columns they ignore dependence.
"""

from dataclasses import replace

import numpy as np

from barymesh.arrays import Array, State
from barymesh.model.supports import Free
from barymesh.results.findings import Findings
from barymesh.solvers.free.cells import reduce_runs, starts_of
from barymesh.solvers.free.quantile_averaging import SharedCells
from barymesh.solvers.free.stage import Setup, Stage, Summand

_LEAST_DISTANCE = 0.01
"""In spreads. A nearer site counts as this far, or the iteration would stall at it."""
_ENTRIES = 1 << 17
_LEAST_CELLS = 8
"""Wide tables share `_ENTRIES` cells, but no column has fewer than this."""
_DOMINANT = 0.9


class MedianWeights(Stage):
    """Quantile functions are (cells, columns), in spreads from the sites' centre."""

    def __init__(self, setup: Setup, last_round: int) -> None:
        super().__init__(setup)
        assert setup.screening is not None
        self._last_round = last_round
        centres, spreads, _ = setup.screening
        self._cells = cells = SharedCells(setup, max(_ENTRIES // spreads.size, _LEAST_CELLS))
        units = np.where(spreads > 1e-12, spreads, 1.0)
        self._values = [
            (cells.values(row) - centres[cells.keys]) / units[cells.keys]
            for row in range(len(setup.sites))
        ]
        self._importance = np.ones_like(units)
        """How much each column's squared distance counts, if columns share their weights."""
        if setup.support.scale is not None:
            widths = np.ldexp(units, setup.statistics.exponents) / setup.support.scale
            self._importance = (widths / widths.max(axis=1, keepdims=True)) ** 2
        self._median = np.zeros((0, setup.support.dimension))
        """Empty before the first sum, which gives the mean."""
        self._total = np.ones_like(units)
        """The last sum of the weights. Dividing by it keeps the next near 1."""
        self._change = np.inf
        self._has_dominant_site = False
        self._is_done = False

    @staticmethod
    def longest_vector(support: Free) -> int:
        """A bound on the entries of its sums."""
        functions = support.key_count * support.dimension
        cells = support.most_atoms
        if support.levels is None:
            cells = min(cells, max(_ENTRIES // functions, _LEAST_CELLS))
        return functions * (cells + 1)

    @property
    def is_done(self) -> bool:
        return self._is_done

    @property
    def residual(self) -> float:
        return self._change

    def _weights(self, row: int) -> Array:
        shares = self.setup.shares[row]
        if not len(self._median):
            return shares
        cells = self._cells
        squares = cells.masses[:, None] * (self._values[row] - self._median) ** 2
        squares = reduce_runs(np.add, squares, starts_of(cells.counts))
        if self.setup.support.joint:
            squares = (squares * self._importance).sum(axis=1, keepdims=True)
        return np.asarray(shares / np.maximum(np.sqrt(squares), _LEAST_DISTANCE) / self._total)

    def summand(self, row: int) -> Summand:
        weights = self._weights(row)
        weighted = weights[self._cells.keys] * self._values[row]
        return Summand([float((weights > _DOMINANT).any())], [weights, weighted])

    def take(self, scalars: Array, totals: Array, round_number: int) -> None:
        weights = totals[: self._total.size].reshape(self._total.shape)
        weights = np.where(weights > 0, weights, 1.0)
        median = (
            totals[weights.size :].reshape(len(self._cells.keys), -1) / weights[self._cells.keys]
        )
        if len(self._median):
            self._change = float(np.abs(median - self._median).max())
            is_settled = self._change <= self.setup.settings.tolerance
            self._is_done = is_settled or round_number >= self._last_round
        self._total = self._total * weights
        self._has_dominant_site = bool(scalars[0])
        # At the end the median stays as the last weights saw it, so that they add up to 1.
        if not self._is_done:
            self._median = median

    def prepared(self) -> Setup:
        rows = range(len(self.setup.sites))
        return replace(self.setup, shares=[self._weights(row) for row in rows])

    def amend(self, findings: Findings) -> Findings:
        if not (self._has_dominant_site and self.setup.settings.masked):
            return findings
        caveat = (
            "the median is nearly one site's own distribution, in at least one column, so the "
            "answer shows that distribution in spite of the masks. Only privacy.epsilon "
            "protects its rows."
        )
        return replace(findings, caveats=(*findings.caveats, caveat))

    def state(self) -> State:
        scalars = np.array([self._change, self._has_dominant_site, self._is_done])
        return {"scalars": scalars, "median": self._median, "total": self._total}

    def restore(self, state: State) -> None:
        self._change = float(state["scalars"][0])
        self._has_dominant_site, self._is_done = map(bool, state["scalars"][1:])
        self._median = state["median"]
        self._total = state["total"]
