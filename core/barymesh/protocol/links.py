"""Where gossip's vectors go in a round, and what each end of an edge holds of them."""

import numpy as np

from barymesh.arrays import Floats, Indices, Mask, State
from barymesh.protocol.gossip_contracts import Codec
from barymesh.protocol.schedule import Schedule
from barymesh.protocol.wiring import Wiring


class FixedLinks:
    """Every neighbour gets the same vector in every round, so there is one for each agent."""

    is_changing = False

    def __init__(self, wiring: Wiring, width: int, wire: np.dtype[np.floating]) -> None:
        self._wiring = wiring
        self.vectors: Floats = np.zeros((len(wiring.names), width), wire)
        """As decoded, by the rows of the wiring."""
        self.degrees: Indices = wiring.degrees
        """How many of each own agent's edges this round uses."""

    def encode(self, codec: Codec, round_number: int, proposed: Floats) -> None:
        codec.encode(round_number, proposed, self.vectors[: self._wiring.own])

    def outgoing(self, codec: Codec) -> list[bytes]:
        """The one own agent's vector for each neighbour, by their rows."""
        return [codec.outgoing(self.vectors, 0)] * (len(self._wiring.names) - 1)

    def is_used(self, row: int) -> bool:
        """Whether this round uses the edge from the one own agent to this neighbour."""
        return True

    def decode(self, codec: Codec, row: int, data: bytes, degree: int) -> None:
        codec.decode(data, self.vectors[row])

    def state(self, codec: Codec) -> State:
        return codec.state(self.vectors, self._wiring.own)

    def restore(self, codec: Codec, state: State) -> None:
        codec.restore(state, self.vectors)


class ChangingLinks:
    """Neighbours last heard of an agent in different rounds, so each edge has its own two vectors.

    With E edges, row e of `vectors` is what the first end of edge e last sent on it, and row
    E + e is what the second end sent. The methods are those of `FixedLinks`.
    """

    is_changing = True

    def __init__(
        self, wiring: Wiring, width: int, wire: np.dtype[np.floating], schedule: Schedule
    ) -> None:
        self._own = wiring.own
        self._schedule = schedule
        self.senders = np.concatenate([wiring.first, wiring.second])
        """With `receivers`: the agents at the two ends of each row of `vectors`."""
        self.receivers = np.concatenate([wiring.second, wiring.first])
        self.vectors: Floats = np.zeros((len(self.senders), width), wire)
        self.used: Mask = np.zeros(len(wiring.first), dtype=bool)
        """Which edges this round uses."""
        self.degrees: Indices = np.zeros(len(wiring.names), np.intp)
        """With a row for each neighbour too, which holds the degree that it last told."""
        ends = zip(self.senders.tolist(), self.receivers.tolist(), strict=True)
        self.rows = {pair: row for row, pair in enumerate(ends)}
        """Of `vectors`, by sender and receiver."""
        self._sent = np.zeros(0, np.intp)

    def encode(self, codec: Codec, round_number: int, proposed: Floats) -> None:
        self.used = self._schedule.used(round_number)
        self._sent = np.flatnonzero(np.tile(self.used, 2) & (self.senders < self._own))
        senders = self.senders[self._sent]
        self.degrees[: self._own] = np.bincount(senders, minlength=self._own)
        if len(senders):
            decoded = self.vectors[self._sent]
            codec.encode(round_number, proposed[senders], decoded)
            self.vectors[self._sent] = decoded

    def outgoing(self, codec: Codec) -> list[bytes]:
        vectors = [b""] * (len(self.degrees) - 1)
        decoded = self.vectors[self._sent]
        for k, receiver in enumerate(self.receivers[self._sent].tolist()):
            vectors[receiver - 1] = codec.outgoing(decoded, k)
        return vectors

    def is_used(self, row: int) -> bool:
        return bool(self.used[self.rows[row, 0] % len(self.used)])

    def decode(self, codec: Codec, row: int, data: bytes, degree: int) -> None:
        codec.decode(data, self.vectors[self.rows[row, 0]])
        self.degrees[row] = degree

    def state(self, codec: Codec) -> State:
        return {"vectors": self.vectors, "used": self.used, "degrees": self.degrees}

    def restore(self, codec: Codec, state: State) -> None:
        self.vectors[:] = state["vectors"]
        self.used = state["used"]
        self.degrees[:] = state["degrees"]
