"""Sums over the spanning tree that ride on gossip's messages, so that they cost no exchanges."""

import numpy as np

from barymesh.arrays import Array, Indices, State, nest, unnest
from barymesh.errors import PeerError
from barymesh.protocol.gossip_contracts import SideSums
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring


class SideSumWalk:
    """Takes the sums one after another, each in one walk of the tree."""

    def __init__(self, sums: SideSums, wiring: Wiring, tree: Tree) -> None:
        self.sums = sums
        self._own = wiring.own
        self._tree = tree
        self.step = 0
        """Within the present walk."""
        self._held: Array = np.zeros((len(wiring.names), 0))

    @property
    def length(self) -> int:
        """The bytes of the present sum, or 0 once all are taken."""
        return 8 * int(self._held.shape[1])

    @property
    def senders(self) -> Indices:
        """The row of the sending end of each branch that carries the sum in this exchange."""
        return self._tree.senders(self.step if self.length else self._tree.length)

    def begin(self) -> None:
        """Begin the next sum, if one is needed."""
        while not self._tree.length and not self.sums.is_complete:
            self.sums.take(self.sums.summands()[0])
        summands = np.zeros((self._own, 0)) if self.sums.is_complete else self.sums.summands()
        self._held = np.zeros((len(self._held), summands.shape[1]))
        self._held[: self._own] = summands
        self.step = 0

    def outgoing(self) -> bytes:
        """What the one own agent passes on in this exchange, if anything."""
        is_due = self.length and 0 in self.senders
        return self._held[0].astype("<f8", copy=False).tobytes() if is_due else b""

    def load(self, row: int, data: bytes) -> None:
        """What a neighbour passes on to others is ignored."""
        if not self.length or not self._tree.carries(self.step, row, 0):
            return
        if len(data) != self.length:
            raise PeerError(f"sent a message of the wrong length: {len(data)} bytes of sums")
        self._held[row] = np.frombuffer(data, "<f8")

    def advance(self) -> None:
        if not self.length:
            return
        self._tree.walk(self.step, self._held, self._held, np.add.at)
        self.step += 1
        if self.step == self._tree.length:
            self.sums.take(self._held[0].copy())
            self.begin()

    def state(self) -> State:
        walk: State = {"step": np.array(self.step), "held": self._held[: self._own]}
        return walk | nest("taken", self.sums.state())

    def restore(self, state: State) -> None:
        self.step = int(state["step"])
        self._held = np.zeros((len(self._held), state["held"].shape[1]))
        self._held[: self._own] = state["held"]
        self.sums.restore(unnest("taken", state))
