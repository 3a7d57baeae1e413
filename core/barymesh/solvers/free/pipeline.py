"""A run on a free support, as one all-reduce method that takes its stages in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from barymesh.arrays import State, nest, unnest
from barymesh.errors import InputError
from barymesh.model.problem import Problem
from barymesh.model.settings import Settings
from barymesh.model.supports import Atoms, Free
from barymesh.protocol.contracts import Ending, Summands
from barymesh.results.findings import Findings
from barymesh.results.history import Check
from barymesh.results.result import Outcome
from barymesh.solvers.far_sites import LEAST_SITES
from barymesh.solvers.free.categories import Categories
from barymesh.solvers.free.cells import starts_of
from barymesh.solvers.free.far_sites import FarSites, FarSitesBeforeCovariates
from barymesh.solvers.free.median import MedianWeights
from barymesh.solvers.free.regression import Regression
from barymesh.solvers.free.sites import Site
from barymesh.solvers.free.stage import Answer, FinalStage, Setup, Stage
from barymesh.solvers.free.statistics import Statistics

_BALLAST = 8.0
"""An entry above the usual ones. It holds the vector's scale still, which saves repeated sums."""
_SCALING_SUMS = 1
"""The all-reduce spends its first sum on finding the vector's scale."""
_LEAST_MEDIAN_SUMS = 4
"""Two, each of which may be repeated at another scale."""
_FEW_ROWS = 5


def least_rounds(support: Free, settings: Settings, final: type[FinalStage]) -> int:
    """The `max_rounds` with which a run can be expected to reach an answer."""
    sums = _SCALING_SUMS + Statistics.SUMS + final.LEAST_SUMS
    if support.covariates:
        sums += Categories.MOST_SUMS + Regression.MOST_SUMS
    if settings.robust:
        sums += FarSites.MOST_SUMS * (2 if support.covariates else 1) + _LEAST_MEDIAN_SUMS
    return sums


def longest_preparing_vector(support: Free) -> int:
    """A bound on the entries of any sum before the final stage's."""
    functions = support.key_count * support.dimension
    longest = max(
        Statistics.MOST_ENTRIES * functions,
        FarSites.MOST_ENTRIES * functions,
        MedianWeights.longest_vector(support),
    )
    if support.covariates:
        longest = max(longest, Categories.LONGEST_VECTOR, Regression.longest_vector(support))
    return longest


class Pipeline:
    """An `AllReduceMethod`: global statistics, the preparing stages, and the final stage."""

    def __init__(self, problem: Problem, support: Free, final: type[FinalStage]) -> None:
        self._support = support
        self._settings = problem.settings
        self._make_final = final
        self._sites = Site.all_of(problem)
        self._statistics = Statistics(support, masked=problem.settings.masked)
        self._stages: list[Stage] = []
        """The preparing stages that have begun."""
        self._final: FinalStage | None = None

    def _plan(self) -> Iterator[Callable[[Setup], Stage]]:
        """The preparing stages, once the statistics are known."""
        settings = self._settings
        if self._support.covariates:
            if settings.robust:
                yield FarSitesBeforeCovariates
            yield from (Categories, Regression)
        spare = settings.max_rounds - least_rounds(self._support, settings, self._make_final)
        can_judge = self._statistics.site_count >= LEAST_SITES and spare > FarSites.MOST_SUMS
        if can_judge or settings.robust:
            yield FarSites
        if settings.robust:
            # One round is spare, in case the median's last sum is repeated.
            last_round = settings.max_rounds - self._make_final.LEAST_SUMS - 1
            yield partial(MedianWeights, last_round=last_round)

    def _begin_next(self) -> None:
        if self._stages:
            setup = self._stages[-1].prepared()
        else:
            shares = [self._statistics.shares(site) for site in self._sites]
            setup = Setup(self._support, self._settings, self._statistics, self._sites, shares)
        if remaining := list(self._plan())[len(self._stages) :]:
            self._stages.append(remaining[0](setup))
        else:
            self._final = self._make_final(setup)

    def _summand(self, row: int) -> tuple[list[float], np.ndarray]:
        site = self._sites[row]
        if self._statistics.is_done:
            scalars, arrays = (self._final or self._stages[-1]).summand(row)
        else:
            scalars, arrays = self._statistics.summand(site)
        ballast = [_BALLAST if site.member.measure else 0.0]
        return list(scalars), np.concatenate([*(array.ravel() for array in arrays), ballast])

    def summands(self) -> Summands:
        scalars, vectors = zip(*map(self._summand, range(len(self._sites))), strict=True)
        return Summands(np.array(scalars, dtype=np.float64), {"terms": np.array(vectors)})

    def take(self, totals: Summands, round_number: int) -> Check | None:
        vector = totals.vectors["terms"][:-1]
        if self._final:
            check = self._final.take(totals.scalars, vector, round_number)
            residuals = [stage.residual for stage in self._stages]
            return check and replace(check, residual=max([check.residual, *residuals]))
        if self._stages:
            self._stages[-1].take(totals.scalars, vector, round_number)
        else:
            self._statistics.take(totals.scalars, vector)
        if round_number >= self._settings.max_rounds:
            raise InputError(
                f"max_rounds: {self._settings.max_rounds} is too few for this data, whose sizes "
                "made some sums be repeated. Raise it, or remove it."
            )
        if (self._stages[-1] if self._stages else self._statistics).is_done:
            self._begin_next()
        return None

    def outcomes(self, ending: Ending) -> list[Outcome]:
        final = self._final
        assert final is not None
        answer = final.answer()
        atoms = self._atoms(final.setup, answer)
        findings = Findings(fit=answer.fit, caveats=tuple(answer.caveats))
        for stage in self._stages:
            findings = stage.amend(findings)
        return [
            Outcome(
                name=site.member.name,
                estimate=answer.masses,
                site_map=final.site_map(row) if site.member.measure else None,
                weight=site.member.weight,
                sampling_error=0.0,
                support=atoms,
                findings=findings,
                own_warnings=tuple(self._own_warnings(final, row)),
                **ending._asdict(),
            )
            for row, site in enumerate(self._sites)
        ]

    def _own_warnings(self, final: FinalStage, row: int) -> Iterator[str]:
        site = self._sites[row]
        counts = site.observations()[:, None]
        is_tiny = (counts < _FEW_ROWS) & (10 * counts <= self._statistics.resolution[:, None])
        if (is_tiny := is_tiny & (final.setup.shares[row] > 0)).any():
            of_key = f" of {self._statistics.some(is_tiny)}" if self._support.keys else ""
            yield (
                f"{site.member.name} has under {_FEW_ROWS} rows{of_key}, far fewer than another "
                "site. So few have little spread, which narrows the barycenter. Give it weight 0, "
                "or weigh the sites by their size."
            )
        for stage in self._stages:
            yield from stage.own_warnings(row)
        yield from final.own_warnings(row)

    def _atoms(self, setup: Setup, answer: Answer) -> Atoms:
        support = self._support
        answered = np.flatnonzero(self._statistics.answered)
        return Atoms(
            answer.points,
            starts_of(answer.counts),
            self._statistics.holders[answered].max(axis=1),
            asked=support.description(),
            names=support.names,
            by=support.by,
            keys=[support.keys[k] for k in answered] if support.keys else (),
            levels=support.levels,
            notes=self._statistics.notes(),
            joint=support.joint,
            bounds=support.bounds,
            scale=support.scale,
            effects=setup.effects and setup.effects.of_keys(answered),
        )

    def state(self) -> State:
        state = nest("statistics", self._statistics.state())
        for number, stage in enumerate(self._stages):
            state |= nest(f"stage {number}", stage.state())
        return state | (nest("final", self._final.state()) if self._final else {})

    def restore(self, state: State) -> None:
        self._statistics.restore(unnest("statistics", state))
        is_done = self._statistics.is_done
        while is_done:
            self._begin_next()
            if self._final:
                self._final.restore(unnest("final", state))
                return
            self._stages[-1].restore(unnest(f"stage {len(self._stages) - 1}", state))
            is_done = self._stages[-1].is_done
