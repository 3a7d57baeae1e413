"""The balanced iteration on sums: each log gradient moves towards the weighted mean of all."""

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.model.problem import FixedProblem
from barymesh.model.settings import Settings
from barymesh.solvers.fixed.consensus_step import ConsensusStep
from barymesh.solvers.fixed.debias import Debiasing
from barymesh.solvers.fixed.debias_smooth import SmoothDebiasing
from barymesh.solvers.fixed.gossip_base import rounding
from barymesh.solvers.fixed.momentum import StallWatch
from barymesh.solvers.fixed.multilevel_points import multilevel_basis
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.quantisation import QUANTISED_FROM
from barymesh.solvers.fixed.sinkhorn_all_reduce import Iterate

_COARSE = ("coarse", "turns")
_COARSE_SCALE = 4096.0
"""Quantised vectors all start with one step size, so masses are brought to the logs' order."""
_RESTART_STEPS = (7, 15)
"""The first steps are long, and leave an oscillation that the test for uphill steps can miss."""


def sums_are_quantised(points: int, settings: Settings) -> bool:
    """Whether vectors travel as quantised changes, which only long ones do.

    None does under `debias: true`, whose deconvolution amplifies rounding until a run stalls.
    """
    return points >= QUANTISED_FROM and settings.debias is not True


class BalancedIteration:
    """An `Iteration`, which documents its methods."""

    def __init__(self, problem: FixedProblem, oracle: ExactOracle) -> None:
        support, settings = problem.support, problem.settings
        self._oracle = oracle
        self.sites = oracle.sites
        self.sampling_errors = oracle.sampling_errors
        self._steps = 0
        basis = multilevel_basis(support, settings.gamma)
        self.tracked: dict[str, int] = {}
        if sums_are_quantised(support.size, settings):
            coarse = dict.fromkeys(_COARSE, basis.size) if basis else {}
            self.tracked = {"logs": support.size} | coarse
        self._least_coarse = basis.restrict(np.zeros((1, support.size)))[0] if basis else 0.0
        self._consensus = ConsensusStep(self.sites.total, support.size, basis)
        """Its potentials are without debiasing's share."""
        self._debiasing: Debiasing | SmoothDebiasing | None = None
        if settings.debias == "smooth":
            self._debiasing = SmoothDebiasing((support.size,))
        elif settings.debias:
            self._debiasing = Debiasing(support, settings.gamma)
        self._latest: State = {}
        """The round that is being summed."""

    def vectors(self) -> dict[str, Array]:
        potentials = self._consensus.potentials
        if self._debiasing:
            potentials = potentials + self._debiasing.log_scaling
        logs, values = self._oracle.evaluate(potentials)
        vectors = self._consensus.summands(logs)
        self._latest = {"potentials": potentials, "values": values, **vectors}
        if self.tracked:
            # The potentials' mean is 0, unless rounded totals have moved it. Then this restores it.
            vectors["logs"] = logs - self._consensus.potentials
            vectors |= {name: _COARSE_SCALE * vectors[name] for name in _COARSE if name in vectors}
        return vectors

    def step(self, means: dict[str, Array], watch: StallWatch, *, is_uphill: bool) -> Iterate:
        latest = self._latest
        logs = means["logs"]
        if "coarse" in self.tracked:
            # Rounding must not take a mass below the least that a spline can hold.
            means["coarse"] = np.maximum(means["coarse"] / _COARSE_SCALE, self._least_coarse)
        self._steps += 1
        restarts = is_uphill or self._steps in _RESTART_STEPS
        self._consensus.step(latest, means, watch, is_uphill=restarts)
        estimate = floored_exp(logs - logs.max())
        estimate /= estimate.sum()
        shortfalls = estimate - floored_exp(latest["logs"].copy())
        residuals = rounding(latest["potentials"])
        if self._debiasing:
            residuals = np.maximum(residuals, self._debiasing.residuals(estimate[None]))
            self._debiasing.follow(logs)
        descents = np.vecdot(shortfalls, self._consensus.momentum.velocities)
        return Iterate(
            estimate, latest["potentials"], shortfalls, descents, residuals, latest["values"]
        )

    def state(self) -> State:
        return {
            "steps": np.array(self._steps),
            **self._consensus.state(),
            **nest("latest", self._latest),
            **nest("oracle", self._oracle.state()),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
        }

    def restore(self, state: State) -> None:
        self._steps = int(state["steps"])
        self._consensus.restore(state)
        self._latest = unnest("latest", state)
        self._oracle.restore(unnest("oracle", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))
