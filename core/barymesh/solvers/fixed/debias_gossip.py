"""Exact debiasing in gossip: misfits and steps walk the tree beside the rounds, in cycles.

The misfit is summed on the way up, the root works out a step, and the step comes down for all to
take in the same round.
"""

import numpy as np

from barymesh.arrays import Array, Floats, Indices, State
from barymesh.errors import PeerError
from barymesh.model.supports import Support
from barymesh.protocol.payloads import check_finite_vector
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.solvers.fixed.debias import LEAST_CYCLE, Debiasing


class TreeDebiasing(Debiasing):
    """What it carries is part of the vector that an agent sends to all its neighbours."""

    def __init__(self, support: Support, gamma: float, wiring: Wiring, network: Network) -> None:
        super().__init__(support, gamma)
        self._tree = network.tree
        self._weights = network.weights[: wiring.own, None] / network.least_weight
        self._cycle = max(network.tree.length, LEAST_CYCLE)
        self._carried = np.zeros((wiring.own, support.size))

    @property
    def _phase(self) -> int:
        return int(self._counts.rounds % self._cycle)

    def propose(self, logs: Array) -> Array:
        """What each own agent passes on: its subtree's misfit, and later the root's step."""
        if self._counts.rounds == 0:
            # The first cycle has no use for a misfit, and tells the root the total weight.
            self._carried[:] = self._weights
        elif self._phase == 0:
            self._carried = self._weights * (logs - (self.log_scaling + self._blurred))
        if self._phase == self._tree.height:
            for root in self._tree.roots:
                self._carried[root] = self._step_at_root(self._carried[root])
        return self._carried

    def _step_at_root(self, total: Array) -> Array:
        if not self._counts.total_weight:
            self._counts.total_weight = float(total[0])
            return np.zeros_like(total)
        return self._step(total / self._counts.total_weight)

    def absorb(self, shared: Floats) -> None:
        phase = self._phase
        self._tree.walk(phase, self._carried, shared, np.add.at)
        if phase == self._tree.height:
            # The root too takes its step as it was sent, so that all hold the same d.
            self._carried[self._tree.roots] = shared[self._tree.roots]
        self._counts.rounds += 1
        if phase == self._cycle - 1 and self._carried[0].any():
            self._take(self._carried[0])

    def state(self) -> State:
        return super().state() | {"carried": self._carried}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._carried = state["carried"].copy()


class DebiasingSideChannel(TreeDebiasing):
    """For long vectors, what it carries goes only where the walk needs it.

    It stays in floats. K damps fine detail, so a step's rounding would never be noticed and mended.
    """

    def __init__(
        self,
        support: Support,
        gamma: float,
        wiring: Wiring,
        network: Network,
        wire: np.dtype[np.floating],
    ) -> None:
        super().__init__(support, gamma, wiring, network)
        self._heard: Floats = np.zeros((len(wiring.names), support.size), wire)
        self.step: Floats | None = None
        """The step in log d that ended the latest round, if one did. It is alike at all agents."""

    def outgoing(self) -> list[bytes]:
        """A root that waits has a step of zeros, which takes no bytes."""
        carried = self._carried[0].astype(self._heard.dtype)
        return self._tree.addressed(self._phase, carried.tobytes if carried.any() else bytes, b"")

    def sent_bytes(self) -> Indices:
        counts = np.bincount(self._tree.senders(self._phase), minlength=len(self._carried))
        return np.where(self._carried.any(axis=1), counts * self._heard[0].nbytes, 0)

    def check(self, data: bytes) -> None:
        if len(data) not in (0, self._heard[0].nbytes):
            raise PeerError(f"sent a message of the wrong length: {len(data)} bytes for debiasing")
        check_finite_vector(data, self._heard.dtype)

    def load(self, row: int, data: bytes) -> None:
        if data and not self._tree.carries(self._phase, row, 0):
            raise PeerError("sent a vector for debiasing out of turn")
        self._heard[row] = np.frombuffer(data, self._heard.dtype) if data else 0

    def end_round(self) -> None:
        self._heard[: len(self._carried)] = self._carried
        self.step = None
        self.absorb(self._heard)

    def _take(self, step: Array) -> None:
        super()._take(step)
        self.step = step.astype(self._heard.dtype)
