"""Sinkhorn's iteration on sums over the tree, which can run under masks. See docs/method.md."""

import math
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.model.problem import FixedProblem
from barymesh.model.supports import Support
from barymesh.protocol.contracts import Ending, Summands
from barymesh.results.history import Check
from barymesh.results.result import Outcome
from barymesh.solvers.fixed.consensus_step import ConsensusStep
from barymesh.solvers.fixed.debias import Debiasing
from barymesh.solvers.fixed.debias_smooth import SmoothDebiasing
from barymesh.solvers.fixed.gossip_base import FARTHEST, rounding
from barymesh.solvers.fixed.maps import site_map
from barymesh.solvers.fixed.momentum import StallWatch
from barymesh.solvers.fixed.multilevel_points import multilevel_basis
from barymesh.solvers.fixed.oracles import ExactOracle


class _Figure(IntEnum):
    """What is summed beside the vectors. All but the weight tell of the round before."""

    WEIGHT = 0
    GAP_SQUARED = 1
    """The square of the L1 distance from the agent's gradient to the shared estimate."""
    RESIDUAL = 2
    CONSENSUS_SQUARED = 3
    DUAL_VALUE = 4
    DESCENT = 5
    """⟨p̄ − p_i, v_i⟩. Below 0, the velocities point uphill."""
    SAMPLING_VARIANCE = 6


def summed_entries(support: Support, gamma: float) -> int:
    """The length of all vectors of one sum together."""
    basis = multilevel_basis(support, gamma)
    return support.size + (2 * basis.size if basis else 0)


class AllReduceSinkhorn:
    """Each agent moves its own potential towards the weighted mean of all log gradients.

    Potentials have a row for each own agent that holds data, or for each image of its cohort.
    A cohort adds up its rows at home, and so its images act as if they were agents.
    """

    def __init__(self, problem: FixedProblem, oracle: ExactOracle) -> None:
        support, settings = problem.support, problem.settings
        self._problem = problem
        self._oracle = oracle
        self._holders = [k for k, m in enumerate(problem.members) if m.measure is not None]
        self._weights = np.array([problem.members[k].weight for k in self._holders], dtype=float)
        basis = multilevel_basis(support, settings.gamma)
        self._consensus = ConsensusStep(int(oracle.counts.sum()), support.size, basis)
        """Its potentials are without debiasing's share."""
        self._debiasing: Debiasing | SmoothDebiasing | None = None
        if settings.debias == "smooth":
            self._debiasing = SmoothDebiasing((support.size,))
        elif settings.debias:
            self._debiasing = Debiasing(support, settings.gamma)
        self._watch = StallWatch(patience=300)
        count = len(self._holders)
        self._figures = np.zeros((count, len(_Figure)))
        self._figures[:, _Figure.WEIGHT] = self._weights
        self._latest: State = {}
        """The gradients that are being summed."""
        self._reviewed: State = {}
        """The round before them, on which the figures that are being summed report."""
        self._checked: State = {}

    def terms(self) -> Summands:
        potentials = self._consensus.potentials
        if self._debiasing:
            potentials = potentials + self._debiasing.log_scaling
        logs, values = self._oracle.evaluate(potentials)
        vectors = self._consensus.summands(logs)
        self._latest = {"potentials": potentials, "values": values, **vectors}
        sums = {name: self._oracle.site_means(rows) for name, rows in vectors.items()}
        # The turns and the descent are not weighted: a light site must be heard if it overshoots.
        for name in sums.keys() - {"turns"}:
            sums[name] = self._weights[:, None] * sums[name]
        return Summands(self._padded(self._figures), {k: self._padded(v) for k, v in sums.items()})

    def _padded(self, values: Array) -> Array:
        """With a row of zeros for each relay."""
        if len(values) == len(self._problem.members):
            return values
        padded = np.zeros((len(self._problem.members), values.shape[1]))
        padded[self._holders] = values
        return padded

    def take(self, totals: Summands, round_number: int) -> Check | None:
        self._watch.round = round_number
        check = self._check(totals.figures) if self._reviewed else None
        if check:
            self._checked = self._reviewed | {"figures": totals.figures}
            self._watch.observe(check)
        means = {name: v / totals.figures[_Figure.WEIGHT] for name, v in totals.vectors.items()}
        is_uphill = totals.figures[_Figure.DESCENT] < 0
        self._consensus.step(self._latest, means, self._watch, is_uphill=is_uphill)
        self._review(means["logs"], round_number)
        if self._debiasing:
            self._debiasing.follow(means["logs"])
        return check

    def _review(self, mean_logs: Array, round_number: int) -> None:
        """Measure the round that was just summed, for the next sum to report on."""
        estimate = floored_exp(mean_logs - mean_logs.max())
        estimate /= estimate.sum()
        potentials = self._latest["potentials"]
        shortfalls = estimate - floored_exp(self._latest["logs"].copy())
        residuals = rounding(potentials)
        if self._debiasing:
            residuals = np.maximum(residuals, self._debiasing.residuals(estimate[None]))
        gamma = self._problem.settings.gamma
        figures, weights = self._figures, self._weights
        mean, most = self._oracle.site_means, self._oracle.site_maxima
        figures[:, _Figure.GAP_SQUARED] = most(np.abs(shortfalls).sum(axis=1)) ** 2
        figures[:, _Figure.RESIDUAL] = weights * most(residuals)
        figures[:, _Figure.CONSENSUS_SQUARED] = mean(np.vecdot(shortfalls, shortfalls))
        figures[:, _Figure.DUAL_VALUE] = weights * gamma * mean(self._latest["values"])
        figures[:, _Figure.DESCENT] = mean(
            np.vecdot(shortfalls, self._consensus.momentum.velocities)
        )
        if round_number.bit_count() == 1 or not self._reviewed:
            # It costs several gradients, and changes little.
            errors = mean(self._oracle.sampling_errors(potentials))
            figures[:, _Figure.SAMPLING_VARIANCE] = (weights * errors) ** 2
        self._reviewed = {
            "round": np.array(round_number),
            "estimate": estimate,
            "potentials": potentials,
        }

    def _check(self, figures: Array) -> Check:
        # No two gradients are further apart than their two gaps, and a + b ≤ √(2 (a² + b²)).
        apart = math.sqrt(2 * figures[_Figure.GAP_SQUARED])
        return Check(
            round=int(self._reviewed["round"]),
            disagreement=min(apart, FARTHEST),
            residual=float(figures[_Figure.RESIDUAL] / figures[_Figure.WEIGHT]),
            consensus=math.sqrt(figures[_Figure.CONSENSUS_SQUARED]),
            dual_value=float(figures[_Figure.DUAL_VALUE]),
        )

    def outcomes(self, ending: Ending) -> list[Outcome]:
        """Every agent has the same estimate, and the whole network's sampling error."""
        support = self._problem.support
        figures = self._checked["figures"]
        error = math.sqrt(figures[_Figure.SAMPLING_VARIANCE]) / float(figures[_Figure.WEIGHT])
        by_site = self._oracle.site_potentials(self._checked["potentials"])
        maps = {row: site_map(u, support) for row, u in zip(self._holders, by_site, strict=True)}
        return [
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

    def state(self) -> State:
        return {
            **self._consensus.state(),
            "figures": self._figures,
            "watch": self._watch.state(),
            **nest("latest", self._latest),
            **nest("reviewed", self._reviewed),
            **nest("checked", self._checked),
            **nest("oracle", self._oracle.state()),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
        }

    def restore(self, state: State) -> None:
        self._consensus.restore(state)
        self._figures = state["figures"]
        self._watch.restore(state["watch"])
        self._latest = unnest("latest", state)
        self._reviewed = unnest("reviewed", state)
        self._checked = unnest("checked", state)
        self._oracle.restore(unnest("oracle", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))
