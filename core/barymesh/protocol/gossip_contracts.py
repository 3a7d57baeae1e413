"""What the gossip route asks of a method.

Arrays have a leading axis of own agents, unless they are said to hold every row of the wiring.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from barymesh.arrays import Array, Floats, Indices, State
from barymesh.protocol.contracts import Ending
from barymesh.protocol.tree import Branches
from barymesh.results.history import Check
from barymesh.results.result import Outcome


@dataclass(frozen=True)
class Review:
    """What the stop rule needs to know of one round."""

    gaps: Array
    """The method's distance between the two ends of each branch that it was asked about."""
    residuals: Array
    """How far each agent is from done in ways that agreement does not show."""
    consensus_terms: Array
    """Their sum over all agents is the square of the paper's distance to consensus."""
    dual_values: Array
    kept: State
    """What `outcomes` needs, should this round be the answer."""
    lags: Array | None = None
    """For each row that is a child of an own agent: what its parent adds to the child's gap."""


class Codec(Protocol):
    """How vectors become bytes. Sender and receiver both compute with the `decoded` values."""

    def length(self, round_number: int) -> int:
        """The bytes of one vector."""

    def encode(self, round_number: int, proposed: Floats, decoded: Floats) -> None:
        """Set each row of `decoded` to what its receivers will get, or raise `OverflowError`."""

    def outgoing(self, decoded: Floats, row: int) -> bytes:
        """The bytes of one row of the latest `encode`."""

    def check(self, data: bytes) -> None:
        """Raise `PeerError` for bytes of the right length that cannot be right."""

    def decode(self, data: bytes, decoded: Floats) -> None:
        """Bring a neighbour's row up to date. It is called once for each of its messages."""

    def state(self, decoded: Floats, own: int) -> State:
        """Its state, with as many of the rows as a restart needs."""

    def restore(self, state: State, decoded: Floats) -> None: ...


class SideChannel(Protocol):
    """What a method tells only some of the neighbours in a round."""

    def outgoing(self) -> list[bytes]:
        """What the one own agent sends to each neighbour in this round, by their rows."""

    def sent_bytes(self) -> Indices:
        """How much each own agent sends in this round, to all its neighbours together."""

    def check(self, data: bytes) -> None:
        """Raise `PeerError` for bytes that cannot be right in any round."""

    def load(self, row: int, data: bytes) -> None:
        """Take a neighbour's bytes of this round, or raise `PeerError`."""


class SideSums(Protocol):
    """A few sums over all agents, which are taken one after another beside the rounds."""

    is_complete: bool
    """Whether no more are needed. It must follow from the totals alike on every CPU."""

    def summands(self) -> Array:
        """The own agents' summands (agents, k) of the next sum."""

    def take(self, totals: Array) -> None: ...

    def with_findings(self, outcomes: list[Outcome]) -> list[Outcome]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class GossipMethod(Protocol):
    """Every agent proposes one vector in each round, and steps by those of its neighbours."""

    width: int
    wire: np.dtype[np.floating]
    """With `width`: the length and type of a decoded vector."""
    codec: Codec
    side_channel: SideChannel | None
    farthest: float
    """The most by which two estimates can differ."""

    def propose(self, round_number: int) -> Floats:
        """The vectors that the own agents share in this round."""

    def absorb(self, shared: Floats) -> None:
        """Finish the round with all the decoded vectors."""

    def review(self, shared: Floats, branches: Branches) -> Review: ...

    def observe(self, check: Check) -> None:
        """Hear the outcome of a check, as every agent does at the same round."""

    def retire(self) -> None:
        """The last review is the answer. Free all that only further rounds would need."""

    def outcomes(self, kept: State, ending: Ending) -> list[Outcome]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
