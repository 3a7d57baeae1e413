"""The default method: Sinkhorn's iteration by gossip, with momentum. See docs/method.md."""

import numpy as np

from barymesh.arrays import Array, Floats, Indices, State, floored_exp, nest, row_chunks, unnest
from barymesh.errors import DivergedError
from barymesh.model.problem import FixedProblem
from barymesh.protocol.gossip_contracts import Review
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.solvers.fixed.cohorts import Cohorts
from barymesh.solvers.fixed.debias_gossip import TreeDebiasing
from barymesh.solvers.fixed.debias_smooth import SmoothDebiasing
from barymesh.solvers.fixed.gossip_base import GossipBase, log_normalised
from barymesh.solvers.fixed.momentum import MULTILEVEL, SINGLE_LEVEL, Momentum, Rows, StallWatch
from barymesh.solvers.fixed.multilevel import Gains, spline_basis
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.portable import rough_exp, row_sums


class GossipSinkhorn(GossipBase):
    """Agents share log gradients, and each edge carries a flow with its own momentum.

    Flows are antisymmetric, so Σ w_i u_i = 0 always, and agreement is the whole optimality
    condition. That holds exactly, since both ends of an edge do the same portable arithmetic.
    A flow has an entry for each point of the support, and then those of the multilevel basis.
    """

    def __init__(
        self,
        problem: FixedProblem,
        oracle: ExactOracle,
        wiring: Wiring,
        network: Network,
        wait: float = 1,
    ) -> None:
        """`wait` is the usual number of rounds from one use of an edge to the next."""
        super().__init__(problem, wiring)
        support, gamma = problem.support, problem.settings.gamma
        height = network.tree.height
        self._basis = basis = spline_basis(support, gamma)
        self._oracle = oracle
        self._size = size = support.size
        self._debiasing = None
        if problem.settings.debias is True:
            self._debiasing = self._tree_debiasing(network)
        self._smooth = None
        if problem.settings.debias == "smooth":
            self._smooth = SmoothDebiasing((wiring.own, size))
        self._cohorts = Cohorts(oracle, support, gamma) if oracle.sites.counts.max() > 1 else None
        # Under smooth debiasing, the shared vectors answer a step up to twice as strongly.
        self._stiffness = 2 if self._smooth else 1
        self._weights_by_row = network.weights
        # Weights are taken relative to the least, to keep velocities within float32's range.
        self._least_weight = network.least_weight
        self._scales = network.least_weight / network.weights[: wiring.own, None]
        self._plain_lengths = self._lengths_for(network.degrees)
        edges = len(wiring.first)
        self._gains = (
            Gains(basis.max_gains, edges, wait * (50 + 5 * height), self.wire) if basis else None
        )
        self._flows = np.zeros((edges, size + (basis.size if basis else 0)))
        self._momentum = Momentum(
            MULTILEVEL if basis else SINGLE_LEVEL,
            np.zeros(self._flows.shape, dtype=self.wire),
            ages=edges,
            # News needs this long to cross the graph. A full restart would stop the slow modes.
            restart_age=max(height - 1, 0),
        )
        self._watch = StallWatch(patience=round(wait * (300 + 20 * height)))

    def _lengths_for(self, degrees: Array) -> Array:
        """Each edge's plain step length, 1 / (d_i/w_i + d_j/w_j), given every row's degree d."""
        loads = self._stiffness * (degrees / self._weights_by_row)
        lengths = 1 / (loads[self._wiring.first] + loads[self._wiring.second]) / self._least_weight
        return lengths[:, None]

    def _tree_debiasing(self, network: Network) -> TreeDebiasing:
        return TreeDebiasing(self._support, self._settings.gamma, self._wiring, network)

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
        if self._basis:
            potentials = self._basis.prolong(net[:, self._size :])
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
        shared = log_normalised(logs) if self._cohorts else logs
        if self._debiasing is None:
            return shared
        carried = self._debiasing.propose(logs)
        return shared if self.side_channel else np.hstack([shared, carried])

    def absorb(self, shared: Floats) -> None:
        logs, masses = self._with_coarse_masses(shared[:, : self._size])
        if self._watch.is_plain:
            self._momentum.restart()
        for edges in row_chunks(*self._flows.shape):
            self._step(edges, self._wiring.first[edges], self._wiring.second[edges], logs, masses)
        if self._debiasing:
            self._debiasing.absorb(shared[:, self._size :])

    def _with_coarse_masses(self, logs: Floats) -> tuple[Floats, Floats]:
        """The log gradients and their masses, both as wide as a flow."""
        masses = rough_exp(logs)
        if not self._basis:
            return logs, masses
        coarse = self._basis.restrict(masses).astype(logs.dtype, copy=False)
        return np.concatenate([logs, coarse], axis=1), np.concatenate([masses, coarse], axis=1)

    def _step(self, edges: Rows, i: Indices, j: Indices, logs: Floats, masses: Floats) -> None:
        """Move the flows on these edges, whose ends' vectors are in the rows i and j.

        The direction is l_j − l_i for the log gradients l. It is uphill if ⟨p_j − p_i, v⟩ < 0,
        for the masses p and the velocity v.
        """
        momentum, coarse = self._momentum, slice(self._size, None)
        masses_at_i = masses.take(i, 0)
        masses_at_j = masses.take(j, 0)
        steps = logs.take(j, 0)
        steps -= logs.take(i, 0)
        if self._basis:
            at_i, at_j = masses_at_i[:, coarse], masses_at_j[:, coarse]
            steps[:, coarse] = self._coarse_direction(edges, at_i, at_j)
        steps *= momentum.step_lengths(self._plain_lengths[edges], edges)
        velocities = momentum.accelerate(steps, edges)
        if not self._watch.is_plain:
            descents = np.subtract(masses_at_j, masses_at_i, out=masses_at_j)
            descents *= velocities
            momentum.grow_older(row_sums(descents)[:, None] < 0, edges)
        self._flows[edges] += momentum.displacement(steps, edges)

    def _coarse_direction(self, edges: Rows, at_i: Floats, at_j: Floats) -> Floats:
        """g (Q_j − Q_i) / (Q_j + Q_i), for the coarse masses Q and the gains g."""
        if self._watch.is_plain or not self._gains:
            return np.zeros_like(at_i)
        return self._gains.steps(edges, (at_j - at_i) / (at_j + at_i), self._watch.round)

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
        return self._oracle.sites.split(potentials)

    def observe(self, check: Check) -> None:
        self._watch.observe(check)

    def sampling_errors(self, potentials: Array) -> Array:
        return self._oracle.sites.means(self._oracle.sampling_errors(potentials))

    def state(self) -> State:
        return {
            "flows": self._flows,
            "potentials": self.potentials,
            "values": self.values,
            "watch": self._watch.state(),
            **self._momentum.state(),
            **nest("oracle", self._oracle.state()),
            **nest("multilevel", self._gains.state() if self._gains else {}),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
            **nest("smooth", self._smooth.state() if self._smooth else {}),
            **nest("cohorts", self._cohorts.state() if self._cohorts else {}),
        }

    def restore(self, state: State) -> None:
        if state["flows"].shape != self._flows.shape:
            # Neighbours may have stepped by the other rule already, so the flows would not cancel.
            raise DivergedError("the checkpoint's flows do not fit this version's method")
        self._flows = state["flows"]
        self._momentum.restore(state)
        self.potentials, self.values = state["potentials"], state["values"]
        self._watch.restore(state["watch"])
        if self._gains:
            self._gains.restore(unnest("multilevel", state))
        self._oracle.restore(unnest("oracle", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))
        if self._smooth:
            self._smooth.restore(unnest("smooth", state))
        if self._cohorts:
            self._cohorts.restore(unnest("cohorts", state))
