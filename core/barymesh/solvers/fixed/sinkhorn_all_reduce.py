"""Sinkhorn's iteration on the tree all-reduce, which can run under masks. See docs/method.md."""

import math
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.model.problem import FixedProblem
from barymesh.protocol import delta_sums
from barymesh.protocol.contracts import Ending, Summands
from barymesh.results.history import Check
from barymesh.results.result import Outcome
from barymesh.solvers.fixed.gossip_base import FARTHEST
from barymesh.solvers.fixed.input_sums import InputSums
from barymesh.solvers.fixed.maps import site_map
from barymesh.solvers.fixed.momentum import StallWatch
from barymesh.solvers.fixed.site_rows import SiteRows


class Iterate(NamedTuple):
    """One round's answer. Arrays have a row for each measure, except for the estimate."""

    estimate: Array
    potentials: Array
    shortfalls: Array
    """What each measure's gradient lacks of what the estimate asks of it."""
    descents: Array
    """The products of the shortfalls and the velocities. Below 0, a velocity points uphill."""
    residuals: Array
    values: Array
    total: float = math.nan
    """The estimate's mass in the inputs' units, if the iteration determines it."""


class Iteration(Protocol):
    """An iteration that needs only the means, over all measures, of some of its vectors."""

    sites: SiteRows
    tracked: dict[str, int]
    """The names and lengths of the vectors that travel as quantised changes."""

    def vectors(self) -> dict[str, Array]:
        """Evaluate the present potentials. Each vector has a row for each measure."""

    def step(self, means: dict[str, Array], watch: StallWatch, *, is_uphill: bool) -> Iterate:
        """Move the potentials, and describe the round that was summed."""

    def sampling_errors(self, potentials: Array) -> Array: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class _Scalar(IntEnum):
    """What is summed beside the vectors. All but the weight describe the round before."""

    WEIGHT = 0
    GAP_SQUARED = 1
    """The square of the L1 norm of the site's largest shortfall."""
    RESIDUAL = 2
    CONSENSUS_SQUARED = 3
    DUAL_VALUE = 4
    DESCENT = 5
    SAMPLING_VARIANCE = 6


class AllReduceSinkhorn:
    """Sums an iteration's vectors, with the stop rule's scalars and the sums about the inputs.

    A cohort adds up its images' rows on site, and so its images act as if they were agents.
    """

    def __init__(self, problem: FixedProblem, iteration: Iteration) -> None:
        self._problem = problem
        self._iteration = iteration
        self._inputs = InputSums(problem)
        self._holders = [k for k, m in enumerate(problem.members) if m.measure is not None]
        self._weights = np.array([problem.members[k].weight for k in self._holders], dtype=float)
        self._watch = StallWatch(patience=300)
        self._scalars = np.zeros((len(self._holders), len(_Scalar)))
        self._scalars[:, _Scalar.WEIGHT] = self._weights
        self._reviewed: State = {}
        """The round on which the scalars that are being summed report."""
        self._checked: State = {}

    def summands(self) -> Summands:
        vectors = {}
        # A light site must be heard if it overshoots, so all turns count with the total weight.
        total_weight = self._checked["scalars"][_Scalar.WEIGHT] if self._checked else 0.0
        for name, rows in self._iteration.vectors().items():
            weights = total_weight if name == "turns" else self._weights[:, None]
            vectors[name] = self._padded(weights * self._iteration.sites.means(rows))
        scalars = self._padded(self._scalars)
        if not self._inputs.is_complete:
            scalars = np.hstack([scalars, self._inputs.summands()])
            if cells := self._inputs.cell_count:
                scalars, vectors["cells"] = scalars[:, :-cells], scalars[:, -cells:]
        tracked = [vectors.pop(name) for name in self._iteration.tracked]
        return Summands(scalars, vectors, delta_sums.joined(tracked) if tracked else None)

    def _padded(self, values: Array) -> Array:
        """With a row of zeros for each relay."""
        if len(values) == len(self._problem.members):
            return values
        padded = np.zeros((len(self._problem.members), values.shape[1]))
        padded[self._holders] = values
        return padded

    def take(self, totals: Summands, round_number: int) -> Check | None:
        scalars, about_inputs = np.split(totals.scalars, [len(_Scalar)])
        vectors = dict(totals.vectors)
        if not self._inputs.is_complete:
            self._inputs.take(np.append(about_inputs, vectors.pop("cells", [])))
        if totals.tracked is not None:
            vectors |= delta_sums.parted(totals.tracked, self._iteration.tracked)
        self._watch.round = round_number
        check = self._check(scalars) if self._reviewed else None
        if check:
            self._checked = self._reviewed | {"scalars": scalars}
            self._watch.observe(check)
        means = {name: total / scalars[_Scalar.WEIGHT] for name, total in vectors.items()}
        iterate = self._iteration.step(means, self._watch, is_uphill=scalars[_Scalar.DESCENT] < 0)
        self._review(iterate, round_number)
        return None if check and self._is_too_early(check, round_number) else check

    def _is_too_early(self, check: Check, round_number: int) -> bool:
        """Whether the check would end the run before the search for far sites has ended."""
        settings = self._problem.settings
        has_time = round_number < settings.max_rounds
        return check.error <= settings.tolerance and has_time and not self._inputs.is_complete

    def _review(self, iterate: Iterate, round_number: int) -> None:
        """Measure the round that was just summed, for the next sum to report on."""
        scalars, weights, shortfalls = self._scalars, self._weights, iterate.shortfalls
        mean, most = self._iteration.sites.means, self._iteration.sites.maxima
        scalars[:, _Scalar.GAP_SQUARED] = most(np.abs(shortfalls).sum(axis=1)) ** 2
        scalars[:, _Scalar.RESIDUAL] = weights * most(iterate.residuals)
        scalars[:, _Scalar.CONSENSUS_SQUARED] = mean(np.vecdot(shortfalls, shortfalls))
        scalars[:, _Scalar.DUAL_VALUE] = (
            weights * self._problem.settings.gamma * mean(iterate.values)
        )
        scalars[:, _Scalar.DESCENT] = mean(iterate.descents)
        if round_number.bit_count() == 1 or not self._reviewed:
            # It costs several gradients, and changes little.
            errors = mean(self._iteration.sampling_errors(iterate.potentials))
            scalars[:, _Scalar.SAMPLING_VARIANCE] = (weights * errors) ** 2
        self._reviewed = {
            "round": np.array(round_number),
            "estimate": iterate.estimate,
            "potentials": iterate.potentials,
            "total": np.array(iterate.total),
        }

    def _check(self, scalars: Array) -> Check:
        # No two gradients are further apart than their two gaps, and a + b ≤ √(2 (a² + b²)).
        apart = math.sqrt(2 * scalars[_Scalar.GAP_SQUARED])
        return Check(
            round=int(self._reviewed["round"]),
            disagreement=min(apart, FARTHEST),
            residual=float(scalars[_Scalar.RESIDUAL] / scalars[_Scalar.WEIGHT]),
            consensus=math.sqrt(scalars[_Scalar.CONSENSUS_SQUARED]),
            dual_value=float(scalars[_Scalar.DUAL_VALUE]),
        )

    def outcomes(self, ending: Ending) -> list[Outcome]:
        """Every agent has the same estimate, and the whole network's sampling error."""
        support = self._problem.support
        scalars, total = self._checked["scalars"], float(self._checked["total"])
        error = math.sqrt(scalars[_Scalar.SAMPLING_VARIANCE]) / float(scalars[_Scalar.WEIGHT])
        by_site = self._iteration.sites.split(self._checked["potentials"])
        maps = {row: site_map(u, support) for row, u in zip(self._holders, by_site, strict=True)}
        outcomes = [
            Outcome(
                name=member.name,
                estimate=self._checked["estimate"].reshape(support.shape),
                site_map=maps.get(row),
                support=support,
                weight=member.weight,
                sampling_error=error,
                **ending._asdict(),
            )
            for row, member in enumerate(self._problem.members)
        ]
        return self._inputs.with_findings(outcomes, None if math.isnan(total) else total)

    def state(self) -> State:
        return {
            "scalars": self._scalars,
            "watch": self._watch.state(),
            **nest("iteration", self._iteration.state()),
            **nest("inputs", self._inputs.state()),
            **nest("reviewed", self._reviewed),
            **nest("checked", self._checked),
        }

    def restore(self, state: State) -> None:
        self._scalars = state["scalars"]
        self._watch.restore(state["watch"])
        self._iteration.restore(unnest("iteration", state))
        self._inputs.restore(unnest("inputs", state))
        self._reviewed = unnest("reviewed", state)
        self._checked = unnest("checked", state)
