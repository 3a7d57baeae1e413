"""Finding the sites that lie far from the others, in each key and column.

A site is described by five quantiles. The sites' centre is the mean of those, taken again a few
times with less weight on distant sites, so that a minority in a wrong unit cannot move it. One
more sum finds the median distance from that centre, and a last one counts the far sites.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, Mask, State
from barymesh.results.findings import Findings
from barymesh.solvers import far_sites
from barymesh.solvers.free.stage import Screening, Setup, Stage, Summand

_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_DECILE_RANGE = 2.563
"""From the level 0.1 to the level 0.9 of a normal distribution, in standard deviations."""
_RADII = 0.75 * 2.0 ** np.arange(12)
"""In spreads. If every site lies within the first of the plain mean, none can be far."""
_LEAST_WEIGHT = 1e-10
"""A smaller total weight is mostly the sum's rounding."""


class _Sum(IntEnum):
    MEAN = 0
    FIRST_REWEIGHTING = 1
    SECOND_REWEIGHTING = 2
    THIRD_REWEIGHTING = 3
    MEDIAN_DISTANCE = 4
    COUNT = 5
    DONE = 6


class FarSites(Stage):
    """Arrays are (keys, columns, ...), in the units of `Statistics.exponents`."""

    MOST_SUMS = int(_Sum.DONE)
    MOST_ENTRIES = len(_RADII)
    """In any of its sums, for each key and column."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        exponents = setup.statistics.exponents
        self._quantiles = [
            np.ldexp(site.quantiles(_LEVELS) * (shares > 0)[..., None], -exponents[..., None])
            for site, shares in zip(setup.sites, setup.shares, strict=True)
        ]
        self._sum = _Sum.MEAN
        self._centre = np.zeros((*exponents.shape, len(_LEVELS)))
        self._typical = np.full(exponents.shape, np.inf)
        """The sites' median distance from the centre, in spreads."""
        self._count = 0

    @property
    def is_done(self) -> bool:
        return self._sum == _Sum.DONE

    @property
    def _spreads(self) -> Array:
        return (self._centre[..., -1] - self._centre[..., 0]) / _DECILE_RANGE

    def _distances(self, row: int) -> Array:
        """In spreads. Only the quartiles count, since the outer quantiles are noisy."""
        gaps = (self._quantiles[row] - self._centre)[..., 1:-1]
        # Less than this is the sum's rounding, as in a column that is nearly always 0.
        is_measured = (self.setup.shares[row] > 0) & (self._spreads > 1e-12)
        distances = np.sqrt(np.mean(gaps * gaps, axis=-1))
        return np.asarray(distances / np.where(is_measured, self._spreads, np.inf))

    def _is_far(self, row: int) -> Mask:
        is_judged = self.setup.statistics.holders >= far_sites.LEAST_SITES
        # The quantiles of few rows are noisy, so such a site must lie farther out.
        rows = np.maximum(self.setup.sites[row].observations(), 1)[:, None]
        distances = self._distances(row) / (1 + 2 / np.sqrt(rows))
        return far_sites.is_far(distances, self._typical, 1.0) & is_judged

    def summand(self, row: int) -> Summand:
        if self._sum == _Sum.COUNT:
            return Summand([float(self._is_far(row).any())], [])
        is_held = self.setup.shares[row] > 0
        distances = self._distances(row)
        if self._sum == _Sum.MEDIAN_DISTANCE:
            is_within = is_held[..., None] & (distances[..., None] <= _RADII)
            return Summand([], [is_within.astype(np.float64)])
        weights = is_held / (1 + distances * distances)
        is_suspect = (distances > _RADII[0]).any()
        return Summand([float(is_suspect)], [weights, weights[..., None] * self._quantiles[row]])

    def take(self, scalars: Array, totals: Array, round_number: int) -> None:
        holders = self.setup.statistics.holders
        if self._sum == _Sum.COUNT:
            self._count = round(scalars[0])
        elif self._sum == _Sum.MEDIAN_DISTANCE:
            has_majority = 2 * np.rint(totals.reshape(*holders.shape, -1)) > holders[..., None]
            self._typical = np.where(has_majority, _RADII, np.inf).min(axis=-1)
        else:
            weights = totals[: holders.size].reshape(*holders.shape, 1)
            sums = totals[holders.size :].reshape(self._centre.shape)
            is_usable = weights > _LEAST_WEIGHT
            self._centre = np.divide(sums, weights, out=self._centre.copy(), where=is_usable)
        is_clear = _Sum.MEAN < self._sum < _Sum.MEDIAN_DISTANCE and not scalars[0]
        self._sum = _Sum.DONE if is_clear else _Sum(self._sum + 1)

    def prepared(self) -> Setup:
        setup = self.setup
        is_far = [self._is_far(row) for row in range(len(setup.sites))]
        screening = Screening(self._centre[..., len(_LEVELS) // 2], self._spreads, is_far)
        return replace(setup, screening=screening)

    def amend(self, findings: Findings) -> Findings:
        if self.setup.statistics.site_count < far_sites.LEAST_SITES:
            return findings
        remedy = "Correct its data, or set `robust: true` for an answer that resists such sites."
        if self.setup.settings.robust:
            remedy = "The answer is the sites' median, which a minority of them moves little."
        said = [far_sites.caveat(self._count, remedy)] if self._count else []
        return replace(findings, far_sites=self._count, caveats=(*findings.caveats, *said))

    def own_warnings(self, row: int) -> list[str]:
        if not (is_far := self._is_far(row)).any():
            return []
        where = f"in {self.setup.statistics.some(is_far)}"
        distance = float(self._distances(row)[is_far][0])
        return [far_sites.own_warning(self.setup.sites[row].member.name, distance, where)]

    def state(self) -> State:
        counters = np.array([self._sum, self._count], dtype=np.int64)
        return {"counters": counters, "centre": self._centre, "typical": self._typical}

    def restore(self, state: State) -> None:
        number, self._count = state["counters"].tolist()
        self._sum = _Sum(number)
        self._centre = state["centre"]
        self._typical = state["typical"]


class FarSitesBeforeCovariates(FarSites):
    """Keeps far sites out of the covariates' fit. The covariates may yet explain them."""

    def amend(self, findings: Findings) -> Findings:
        return findings

    def own_warnings(self, row: int) -> list[str]:
        return []
