"""The unbalanced iteration, for `reach`: mass may grow and shrink at a cost. See docs/method.md.

With ρ = reach², φ = ρ/(ρ + γ), ε = 1 − φ and κ = γ/ρ, measure i with masses a has

    b_i = log Kᵀ (a / K exp u_i)^φ       its plan's marginal is p_i = exp(u_i + b_i)
    y_i = exp(−κ u_i)                    the share of the barycenter that it supplies

The answer q is where p_i = y_i q for every i, and Σ w_i y_i = 1. Momentum and the multilevel
correction break that constraint, so each round sums y too, and projects the potentials back.
"""

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.model.problem import FixedProblem
from barymesh.model.routes import largest_cost
from barymesh.solvers.fixed.consensus_step import ConsensusStep
from barymesh.solvers.fixed.gossip_base import log_sum_exp, rounding
from barymesh.solvers.fixed.momentum import StallWatch
from barymesh.solvers.fixed.multilevel_points import multilevel_basis
from barymesh.solvers.fixed.sinkhorn_all_reduce import Iterate
from barymesh.solvers.fixed.unbalanced_oracle import UnbalancedOracle

_WITH_MOMENTUM = 0.3
"""Only this much of a step gathers momentum. Far from a measure, steps run into the thousands,
and a potential that overshot there would draw all the measure's mass."""

_RESTART_AGE = 11
"""The test for uphill steps is only approximate here, so momentum also restarts at this age."""
_TRUSTED_PROJECTION = 4.0
"""A projection that varies by more than this, near the answer, distorts the coarse misfits."""
_LEAST_MEAN = 1e-9
"""Means are raised to this share of their largest entry, to stay above a sum's rounding."""

_MOST_EXPONENT = 30.0


class UnbalancedIteration:
    """An `Iteration`, which documents its methods."""

    def __init__(self, problem: FixedProblem, oracle: UnbalancedOracle) -> None:
        support, gamma = problem.support, problem.settings.gamma
        self._oracle = oracle
        self.sites = oracle.sites
        self.tracked: dict[str, int] = {}
        self._kappa = gamma / oracle.rho
        self._epsilon = gamma / (oracle.rho + gamma)
        self._basis = multilevel_basis(support, gamma)
        self._consensus = ConsensusStep(self.sites.total, support.size, self._basis, self._epsilon)
        # A constant added to a potential scales its marginal. Where the reach spans the support,
        # that is the slowest mode, and this step solves it exactly.
        share = oracle.rho / (oracle.rho + largest_cost(support))
        self._constant_gain = share / (self._epsilon + self._kappa)
        self._log_answer = np.zeros(support.size)
        self._spread: Array = np.zeros(0)
        """b, for the round that is being summed."""
        self._rounds = 0

    def vectors(self) -> dict[str, Array]:
        potentials = self._consensus.potentials
        self._spread = self._oracle.evaluate(potentials)
        vectors = {
            # Relative to the last answer, these are of the order of 1 even where it has no mass.
            "powers": _bounded_exp(self._epsilon * (self._spread - self._log_answer)),
            "shares": _bounded_exp(-self._kappa * potentials),
        }
        return vectors | ({"turns": self._consensus.turns} if self._basis else {})

    def step(self, means: dict[str, Array], watch: StallWatch, *, is_uphill: bool) -> Iterate:
        potentials = self._consensus.potentials
        log_shares = _floored_log(means["shares"])
        projection = log_shares / self._kappa
        log_powers = _floored_log(means["powers"]) - log_shares
        self._log_answer = answer = self._log_answer + log_powers / self._epsilon
        log_total = log_sum_exp(answer)
        estimate = floored_exp(answer - log_total)
        self._rounds += 1

        # The marginals p and their targets y q, both in units of the marginal's mass.
        log_masses = log_sum_exp(potentials + self._spread)
        marginals = floored_exp(potentials + self._spread - log_masses)
        log_targets = answer - self._kappa * potentials - log_masses
        excess = log_sum_exp(log_targets)

        plain = (1 - self._epsilon) * (answer - self._spread) - potentials
        direction = np.clip(plain, -_WITH_MOMENTUM, _WITH_MOMENTUM)
        self._consensus.potentials = potentials + (plain - direction) + projection
        misfits = None
        # The first round only brings the potentials to the inputs' units.
        if self._rounds > 1 and not watch.is_plain:
            self._consensus.potentials += self._constant_gain * excess
            misfits = self._misfits(marginals, log_targets, excess, _trust(projection, estimate))
        restarts = is_uphill or self._consensus.momentum.ages.item() >= _RESTART_AGE
        self._consensus.move(direction, misfits, means, watch, is_uphill=restarts)

        downhill = floored_exp(np.minimum(log_targets, 0)) - marginals
        return Iterate(
            estimate=estimate,
            potentials=potentials,
            # With the projection, they also show how far the constraint is from holding.
            shortfalls=_bounded_exp(log_targets + projection) - marginals,
            descents=np.vecdot(downhill, self._consensus.momentum.velocities),
            residuals=np.maximum(rounding(potentials), np.finfo(float).eps / self._epsilon),
            values=log_masses[:, 0] / self._epsilon,
            total=float(np.exp(np.minimum(log_total[0], 700))),
        )

    def _misfits(
        self, marginals: Array, log_targets: Array, excess: Array, trust: float
    ) -> Array | None:
        """trust · (T − P) / (T + P), with the coarse masses P of marginals and T of targets."""
        if not self._basis:
            return None
        held = self._basis.restrict(marginals)
        wanted = self._basis.restrict(floored_exp(log_targets - excess)) * _bounded_exp(excess)
        return np.asarray(trust * (wanted - held) / (wanted + held))

    def sampling_errors(self, potentials: Array) -> Array:
        """Pools of draws are refused under `reach`."""
        return np.zeros(len(potentials))

    def state(self) -> State:
        own: State = {"answer": self._log_answer, "spread": self._spread}
        return own | {"rounds": np.array(self._rounds)} | nest("step", self._consensus.state())

    def restore(self, state: State) -> None:
        self._log_answer = state["answer"]
        self._spread = state["spread"]
        self._rounds = int(state["rounds"])
        self._consensus.restore(unnest("step", state))


def _trust(projection: Array, estimate: Array) -> float:
    """Between 0 and 1. The square root lets the answer's flanks count, but not empty space."""
    weights = np.sqrt(estimate)
    centred = projection - np.average(projection, weights=weights)
    variance = float(np.average(centred**2, weights=weights))
    return 1 / (1 + variance / _TRUSTED_PROJECTION**2)


def _bounded_exp(exponents: Array) -> Array:
    return floored_exp(np.minimum(exponents, _MOST_EXPONENT))


def _floored_log(means: Array) -> Array:
    return np.log(np.maximum(means, max(_LEAST_MEAN * float(means.max()), 1e-30)))
