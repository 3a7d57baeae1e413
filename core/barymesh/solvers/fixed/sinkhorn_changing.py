"""Sinkhorn's iteration by gossip on a graph that changes every round. See docs/method.md."""

import math

import numpy as np

from barymesh.arrays import Array, Floats, Indices, State, row_chunks
from barymesh.model.problem import FixedProblem
from barymesh.protocol.gossip_contracts import Review
from barymesh.protocol.links import ChangingLinks
from barymesh.protocol.schedule import Schedule
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.solvers.fixed.gossip_base import rounding
from barymesh.solvers.fixed.momentum import CoastingMomentum
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.quantisation import DeltaQuantiser, is_quantised
from barymesh.solvers.fixed.sinkhorn_gossip import GossipSinkhorn

_RECOVERY = 1.05


class ChangingSinkhorn(GossipSinkhorn):
    """An edge steps in the rounds that use it. In the others, its flow follows its velocity.

    `shared` has the two vectors of each edge, as `ChangingLinks` holds them.
    """

    _momentum: CoastingMomentum

    def __init__(
        self, problem: FixedProblem, oracle: ExactOracle, wiring: Wiring, network: Network
    ) -> None:
        schedule = Schedule(problem, wiring)
        super().__init__(problem, oracle, wiring, network, wait=schedule.wait)
        restart_age = max(3 * (network.tree.height - 1) // 2, 0)
        self._momentum = CoastingMomentum(self._momentum.velocities, schedule.shares, restart_age)
        self.links = ChangingLinks(wiring, self.width, self.wire, schedule)
        if is_quantised(self._size, problem.settings):
            self.codec = DeltaQuantiser(self._size)
        self._window = 3 * schedule.wait
        self._earlier = [0, math.inf, math.inf]
        """The round, error and dual value of the check that began the present window."""
        self._tree_branches = network.tree.branches
        self.proposed: Floats = np.zeros(self.potentials.shape)
        """The own agents' latest log gradients, whether or not any edge carried them."""

    def propose(self, round_number: int) -> Floats:
        self.proposed = super().propose(round_number)
        return self.proposed

    def absorb(self, shared: Floats) -> None:
        # The lengths of edges that are not used are never read.
        self._plain_lengths = self._lengths_for(np.maximum(self.links.degrees, 1.0))
        self._momentum.slow_down()
        used = np.flatnonzero(self.links.used)
        for part in row_chunks(len(used), self._flows.shape[1]):
            edges = used[part]
            ends = np.concatenate([edges, edges + len(self._flows)])
            i, j = np.arange(len(ends)).reshape(2, -1)
            self._step(edges, i, j, *self._with_coarse_masses(shared[ends]))
        if self._watch.is_plain:
            self._momentum.restart()
            self._momentum.velocities[:] = 0
        for part in row_chunks(*self._flows.shape):
            self._flows[part] += self._momentum.coast(part)

    def observe(self, check: Check) -> None:
        """Halve the gains and the momentum if the run lost ground over a few uses of each edge.

        Other edges step between two uses of an edge, so it may not see its own overshoot.
        """
        super().observe(check)
        round_number, error, dual_value = self._earlier
        if check.round < round_number + self._window:
            return
        has_lost_ground = check.error >= error and check.dual_value > dual_value
        self._set_limit(min(self._momentum.limit * (0.5 if has_lost_ground else _RECOVERY), 1.0))
        self._earlier = [check.round, check.error, check.dual_value]

    def _set_limit(self, limit: float) -> None:
        self._momentum.limit = limit
        if self._gains:
            self._gains.limit = limit

    def review(self, shared: Floats, branches: Branches) -> Review:
        """A branch's gap is bounded through what its parent last sent on it, which both ends hold.

        The child measures its distance to that vector, and the parent adds its own: the lag.
        """
        own, links = self._wiring.own, self.links
        estimates = self.estimates(self.proposed)
        heard = np.flatnonzero(links.receivers < own)
        squares = np.zeros(len(heard))
        for part in row_chunks(len(heard), self._size):
            logs = shared[heard[part]]
            apart = estimates[links.receivers[heard[part]]] - self.estimates(logs)
            # An edge that has not been used yet holds zeros.
            squares[part] = np.vecdot(apart, apart) * logs.any(axis=1)
        below = self._tree_branches.where(self._tree_branches.parents < own)
        lags = np.zeros(len(self._wiring.names))
        lags[below.children] = self._distances(shared, below, estimates, below.parents)
        potentials = self._cohorts.potentials if self._cohorts else self.potentials
        return Review(
            gaps=self._distances(shared, branches, estimates, branches.children),
            residuals=np.maximum(self.residuals(self.proposed), rounding(self.potentials)),
            consensus_terms=np.bincount(links.receivers[heard], squares / 2, own).astype(float),
            dual_values=self.dual_values,
            kept={"estimates": estimates, "potentials": potentials},
            lags=lags,
        )

    def _distances(
        self, shared: Floats, branches: Branches, estimates: Array, agents: Indices
    ) -> Array:
        """For each branch, the L1 distance from one end's estimate to what the parent last sent."""
        pairs = zip(branches.parents.tolist(), branches.children.tolist(), strict=True)
        sent = self.estimates(shared[[self.links.rows[pair] for pair in pairs]])
        return np.asarray(np.abs(estimates[agents] - sent).sum(axis=1))

    def state(self) -> State:
        watch = np.array([*self._earlier, self._momentum.limit])
        return super().state() | {"proposed": self.proposed, "window": watch}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.proposed = state["proposed"]
        *self._earlier, limit = state["window"].tolist()
        self._set_limit(limit)
