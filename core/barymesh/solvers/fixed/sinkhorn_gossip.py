"""The default method: Sinkhorn's iteration along the edges, with momentum. See docs/method.md."""

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp, nest, row_chunks, unnest
from barymesh.errors import InputError
from barymesh.model.problem import FixedProblem
from barymesh.protocol.contracts import Review
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.solvers.fixed.cohorts import Cohorts
from barymesh.solvers.fixed.debias_gossip import DebiasingWalk
from barymesh.solvers.fixed.debias_smooth import SmoothDebiasing
from barymesh.solvers.fixed.gossip_base import GossipBase, log_normalised
from barymesh.solvers.fixed.momentum import ALONE, WITH_BUMPS, StallWatch
from barymesh.solvers.fixed.multilevel import Gains, bumps_on
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.portable import rough_exp, row_sums


class GossipSinkhorn(GossipBase):
    """Agents share log gradients, and each edge carries a flow f with a velocity v and an age t.

    Flows are antisymmetric, so Σ w_i u_i = 0 always, and agreement is the whole optimality
    condition. That holds exactly, since both ends of an edge do the same portable arithmetic.
    A flow has an entry for each point of the support, and then one for each bump.
    """

    def __init__(
        self, problem: FixedProblem, oracle: ExactOracle, wiring: Wiring, network: Network
    ) -> None:
        super().__init__(problem, wiring)
        support, gamma = problem.support, problem.settings.gamma
        height = network.tree.height
        bumps = bumps_on(support, gamma)
        self._oracle = oracle
        self._size = size = support.size
        self._debiasing = None
        if problem.settings.debias is True:
            self._debiasing = self._walk(network)
        self._smooth = None
        if problem.settings.debias == "smooth":
            self._smooth = SmoothDebiasing((wiring.own, size))
        self._cohorts = Cohorts(oracle, support, gamma) if oracle.counts.max() > 1 else None
        loads = network.degrees / network.weights
        if self._smooth:
            # A settled gradient answers a step up to twice as strongly.
            loads = 2 * loads
        # Weights are taken relative to the least, to keep velocities within float32's range.
        unit = network.least_weight
        self._scales = unit / network.weights[: wiring.own, None]
        self._steps = (1 / (loads[wiring.first] + loads[wiring.second]) / unit)[:, None]
        # News needs this long to cross the graph; a full restart would lose the slow modes' speed.
        self._restart_age = max(height - 1, 0)
        self._bumps = bumps
        self._momentum = WITH_BUMPS if bumps else ALONE
        self._gains = Gains(bumps.reach, len(self._steps), height, self.wire) if bumps else None
        self._flows = np.zeros((len(self._steps), size + (bumps.size if bumps else 0)))
        self._velocities = np.zeros(self._flows.shape, dtype=self.wire)
        self._chunks = list(row_chunks(*self._flows.shape))
        self._ages = np.zeros_like(self._steps)
        self._watch = StallWatch(patience=300 + 20 * height)

    def _walk(self, network: Network) -> DebiasingWalk:
        return DebiasingWalk(self._support, self._settings.gamma, self._wiring, network)

    def propose(self, round_number: int) -> Floats:
        self._watch.round = round_number
        self.potentials = self._net_potentials()
        if self._debiasing:
            self.potentials += self._debiasing.log_scaling
        if self._smooth:
            self.potentials += self._smooth.log_scaling
        vectors, self.values = self._log_gradients()
        return vectors

    def _net_potentials(self) -> Array:
        """The flows' share of the potentials."""
        potentials = net = self._wiring.net(self._flows)
        if self._bumps:
            potentials = self._bumps.sum(net[:, self._size :])
            potentials += net[:, : self._size]
        potentials *= self._scales
        return potentials

    def _log_gradients(self) -> tuple[Floats, Array]:
        """What the own agents share at these potentials, and their values."""
        if self._cohorts:
            logs, values = self._cohorts.evaluate(self.potentials, self._watch)
        else:
            logs, values = self._oracle.evaluate(self.potentials)
        return self._vectors(logs), values

    def _vectors(self, logs: Array) -> Array:
        if self._smooth:
            settled = self._smooth.settled(logs)
            self._smooth.follow(logs)
            return settled
        # While a cohort's images disagree, the mass of their mean log gradient is short of 1.
        # Neighbours want masses, but debiasing reads that shortfall.
        shown = log_normalised(logs) if self._cohorts else logs
        if self._debiasing is None:
            return shown
        carried = self._debiasing.propose(logs)
        return shown if self.aside else np.hstack([shown, carried])

    def absorb(self, shared: Floats) -> None:
        logs = shared[:, : self._size]
        masses = rough_exp(logs)
        if self._bumps:
            under = self._bumps.masses(masses).astype(shared.dtype, copy=False)
            logs, masses = (np.concatenate([part, under], axis=1) for part in (logs, masses))
        if self._watch.is_plain:
            self._ages[:] = 0
        for edges in self._chunks:
            self._step(edges, logs, masses)
        if self._debiasing:
            self._debiasing.absorb(shared[:, self._size :])

    def _step(self, edges: slice, logs: Floats, masses: Floats) -> None:
        """Move the flow on each edge from i to j, with β = t / (t + half_age):

            s = h (1 + stretch·β) (l_j − l_i)        on a bump, g (Q_j − Q_i) / (Q_j + Q_i)
            v = β v + s
            t = t + 1, unless v points uphill: ⟨p_j − p_i, v⟩ < 0
            f = f + lookahead·s + (1 − lookahead + lookahead·β′) v,      β′ being β at the new t

        h is the edge's step length, l a log gradient, p its masses, and Q the mass under a bump.
        """
        i = self._wiring.first[edges]
        j = self._wiring.second[edges]
        momentum = self._momentum
        age = self._ages[edges]
        beta = momentum.beta(age)
        masses_at_i = masses.take(i, 0)
        masses_at_j = masses.take(j, 0)

        step = logs.take(j, 0)
        step -= logs.take(i, 0)
        if self._gains:
            step[:, self._size :] = self._bump_steps(edges, self._gains, masses_at_i, masses_at_j)
        step *= (self._steps[edges] * (1 + momentum.stretch * beta)).astype(self.wire)

        velocity = self._velocities[edges]
        velocity *= beta.astype(self.wire)
        velocity += step

        if not self._watch.is_plain:
            descent = np.subtract(masses_at_j, masses_at_i, out=masses_at_j)
            descent *= velocity
            is_uphill = row_sums(descent)[:, None] < 0
            age[:] = np.where(is_uphill, np.minimum(age, self._restart_age), age + 1)

        look = momentum.lookahead
        change = np.multiply(step, look, out=step)
        change += velocity * (1 - look + look * age / (age + momentum.half_age)).astype(self.wire)
        self._flows[edges] += change

    def _bump_steps(
        self, edges: slice, gains: Gains, masses_at_i: Floats, masses_at_j: Floats
    ) -> Floats | float:
        if self._watch.is_plain:
            return 0.0
        under_i = masses_at_i[:, self._size :]
        under_j = masses_at_j[:, self._size :]
        return gains.steps(edges, (under_j - under_i) / (under_j + under_i), self._watch.round)

    def estimates(self, shared: Floats) -> Array:
        return floored_exp(shared[:, : self._size].astype(np.float64))

    def residuals(self, shared: Floats) -> Array:
        residuals = np.zeros(self._wiring.own)
        if debiasing := self._debiasing or self._smooth:
            residuals += debiasing.residuals(self.estimates(shared[: self._wiring.own]))
        if self._cohorts:
            residuals += self._cohorts.gaps
        return residuals

    def review(self, shared: Floats, branches: Branches) -> Review:
        review = super().review(shared, branches)
        if self._cohorts:
            review.kept["potentials"] = self._cohorts.potentials
        return review

    def site_potentials(self, potentials: Array) -> list[Array]:
        return self._oracle.site_potentials(potentials)

    def observe(self, check: Check) -> None:
        self._watch.observe(check)

    def sampling_errors(self, potentials: Array) -> Array:
        return self._oracle.site_means(self._oracle.sampling_errors(potentials))

    def state(self) -> State:
        return {
            "flows": self._flows,
            "velocities": self._velocities,
            "ages": self._ages,
            "potentials": self.potentials,
            "values": self.values,
            "watch": self._watch.state(),
            **nest("oracle", self._oracle.state()),
            **nest("bumps", self._gains.state() if self._gains else {}),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
            **nest("smooth", self._smooth.state() if self._smooth else {}),
            **nest("cohorts", self._cohorts.state() if self._cohorts else {}),
        }

    def restore(self, state: State) -> None:
        self._flows, self._velocities, self._ages = (
            state[key] for key in ("flows", "velocities", "ages")
        )
        self.potentials, self.values = state["potentials"], state["values"]
        self._watch.restore(state["watch"])
        if self._gains and (gains := unnest("bumps", state)):
            self._gains.restore(gains)
        elif self._gains:
            # A run that began in checkpoint format 1 must end without bumps: a neighbour may
            # have taken the next step already. One still in the survey would begin with them.
            if self._watch.round == 1:
                raise InputError(
                    "the checkpoint is from an older barymesh, and from before the first round. "
                    "Delete the state folders of all agents and start afresh."
                )
            self._bumps = self._gains = None
            self._momentum = ALONE
        self._oracle.restore(unnest("oracle", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))
        if self._smooth:
            self._smooth.restore(unnest("smooth", state))
        if self._cohorts:
            self._cohorts.restore(unnest("cohorts", state))
