"""How a site with several images sends one vector in gossip. See docs/method.md."""

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.model.supports import Support
from barymesh.solvers.fixed.consensus_step import ConsensusStep
from barymesh.solvers.fixed.gossip_base import log_normalised
from barymesh.solvers.fixed.momentum import StallWatch
from barymesh.solvers.fixed.multilevel_points import multilevel_basis
from barymesh.solvers.fixed.oracles import ExactOracle


class Cohorts:
    """An image's potential is its site's plus a deviation, and a site's deviations sum to 0.

    In each round a site's images take one Sinkhorn step towards their own mean log gradient,
    which is what the site then shares. Once they agree, it is the log gradient of each.
    """

    def __init__(self, oracle: ExactOracle, support: Support, gamma: float) -> None:
        self._oracle = oracle
        basis = multilevel_basis(support, gamma)
        self._consensus = {
            site: ConsensusStep(count, support.size, basis)
            for site, count in enumerate(oracle.sites.counts.tolist())
            if count > 1
        }
        self.potentials = np.zeros((oracle.sites.total, support.size))
        """Of each image, at the latest gradients."""
        self.gaps = np.zeros(len(oracle.sites.counts))
        """For each site, the largest L1 distance from an image's gradient to the site's."""
        self._descents = np.zeros(len(oracle.sites.counts))

    def evaluate(self, potentials: Array, watch: StallWatch) -> tuple[Array, Array]:
        """Each site's mean log gradient and mean value at its potential. Then its images step."""
        oracle = self._oracle
        self.potentials = np.repeat(potentials, oracle.sites.counts, axis=0)
        for site, consensus in self._consensus.items():
            self.potentials[oracle.sites.slices[site]] += consensus.potentials
        logs, values = oracle.evaluate(self.potentials)
        for site, consensus in self._consensus.items():
            self._step(site, consensus, logs[oracle.sites.slices[site]], watch)
        return oracle.sites.means(logs), oracle.sites.means(values)

    def _step(self, site: int, consensus: ConsensusStep, logs: Array, watch: StallWatch) -> None:
        summands = consensus.summands(logs)
        means = {name: values.mean(axis=0) for name, values in summands.items()}
        consensus.step(summands, means, watch, is_uphill=self._descents[site] < 0)
        shortfalls = floored_exp(log_normalised(means["logs"])) - floored_exp(logs.copy())
        self._descents[site] = np.vecdot(shortfalls, consensus.momentum.velocities).sum()
        self.gaps[site] = np.abs(shortfalls).sum(axis=1).max()

    def state(self) -> State:
        state: State = {
            "potentials": self.potentials,
            "gaps": self.gaps,
            "descents": self._descents,
        }
        for site, consensus in self._consensus.items():
            state |= nest(str(site), consensus.state())
        return state

    def restore(self, state: State) -> None:
        self.potentials = state["potentials"]
        self.gaps = state["gaps"]
        self._descents = state["descents"]
        for site, consensus in self._consensus.items():
            consensus.restore(unnest(str(site), state))
