"""What the engine asks of a route, and what each route asks of a method.

A route moves messages: along every edge, or as sums over the spanning tree. A method says what
is in them, how far the agents are from done, and what they end with. Arrays have a leading axis
of own agents, unless they are said to hold every row of the wiring.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from barymesh.arrays import Array, Floats, Indices, State
from barymesh.model.problem import Problem
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check, History
from barymesh.results.result import Outcome, SolverFacts


class Payload(NamedTuple):
    """What one agent tells one neighbour in one exchange. The route gives the bytes a meaning."""

    vector: bytes = b""
    notes: bytes = b""


class Traffic(NamedTuple):
    """What each own agent sends in one exchange."""

    messages: Indices
    payload: Indices
    """The bytes of those messages' vectors and notes."""


class Ending(NamedTuple):
    """How a run ended, which is the same for all agents."""

    converged: bool
    rounds: int
    history: tuple[Check, ...]


class Route(Protocol):
    """Rows are those of the wiring, and steps count the exchanges since the survey."""

    round: int
    finished: bool
    history: History

    def begin(self) -> None:
        """Prepare the first step. A route that is restored does not begin."""

    def outgoing(self) -> list[Payload]:
        """What the one own agent sends to each neighbour in this step, by their rows."""

    def sent_bytes(self) -> Traffic:
        """What all own agents send in this step, without building the payloads."""

    def check(self, step: int, payload: Payload) -> None:
        """Raise `PeerError` for what cannot be right. Another thread may be in `advance`."""

    def load(self, row: int, payload: Payload) -> None:
        """Take a neighbour's payload of this step, or raise `PeerError`."""

    def advance(self) -> None:
        """Complete this step, and prepare the next."""

    def outcomes(self) -> list[Outcome]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Solver(Protocol):
    """All that the protocol knows of a solver: one problem's methods, ready to run."""

    facts: SolverFacts
    vector_bytes: int
    """The longest vector that an agent sends to one neighbour in a round."""
    quantised_bytes: int | None
    """The usual length of a vector, if vectors travel as quantised changes."""

    def route(
        self, wiring: Wiring, network: Network, masks: Masks | None, *, in_full: bool = False
    ) -> Route:
        """With `in_full`, gossip sends its vectors as floats however long they are."""


SolverFactory = Callable[[Problem], Solver]


@dataclass(frozen=True)
class Review:
    """An edge method's account of one round."""

    gaps: Array
    """The method's distance between the two ends of each branch that it was asked about."""
    residuals: Array
    """How far each agent is from done in ways that agreement does not show."""
    consensus_terms: Array
    """Summed over all agents, the square of the paper's distance to consensus."""
    dual_values: Array
    kept: State
    """What `outcomes` needs, should this round be the answer."""


class Coding(Protocol):
    """How an edge method's vectors become bytes. `shown` is what both ends compute from."""

    def length(self, round_number: int) -> int:
        """Of one vector, in bytes."""

    def encode(self, round_number: int, proposed: Floats, shown: Floats) -> None:
        """Set the own agents' rows to what neighbours will decode, or raise `OverflowError`."""

    def outgoing(self, shown: Floats) -> bytes:
        """The bytes of the latest `encode`, given the one own agent's row."""

    def check(self, data: bytes) -> None:
        """Raise `PeerError` for bytes of the right length that cannot be right."""

    def decode(self, data: bytes, shown: Floats) -> None:
        """Bring a neighbour's row up to date. It is called once for each of its messages."""

    def state(self, shown: Floats, own: int) -> State:
        """With as many of the rows as a restart needs."""

    def restore(self, state: State, shown: Floats) -> None: ...


class Aside(Protocol):
    """What an edge method tells only some neighbours in a round. It follows the check's notes."""

    def outgoing(self) -> list[bytes]:
        """What the one own agent sends to each neighbour in this round, by their rows."""

    def check(self, data: bytes) -> None:
        """Raise `PeerError` for bytes that cannot be right in any round."""

    def load(self, row: int, data: bytes) -> None:
        """Take a neighbour's bytes of this round, or raise `PeerError`."""


class GossipMethod(Protocol):
    """Every agent shows one vector to all its neighbours in each round."""

    width: int
    wire: np.dtype[np.floating]
    """With `width`: the vector as it is shown."""
    coding: Coding
    aside: Aside | None
    farthest: float
    """The most by which two estimates can differ."""

    def propose(self, round_number: int) -> Floats:
        """The vectors that the own agents share in this round."""

    def absorb(self, shared: Floats) -> None:
        """Finish the round with every row's vector, exactly as it is decoded."""

    def review(self, shared: Floats, branches: Branches) -> Review: ...

    def observe(self, check: Check) -> None:
        """Hear the outcome of a check, as every agent does at the same round."""

    def retire(self) -> None:
        """The last review is the answer. Let go of all that only further rounds would need."""

    def outcomes(self, kept: State, ending: Ending) -> list[Outcome]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


@dataclass(frozen=True)
class Summands:
    """What is added up in one sum, or without the leading axis of agents, the totals.

    All agents give the same shapes and names, and a relay gives zeros.
    """

    figures: Array
    """A few numbers (agents, k) of any size from 1e-60 to 1e80, added exactly. 72 bytes each."""
    vectors: Mapping[str, Array] = field(default_factory=dict)
    """Each (agents, n), added to about 1e-15 of its largest entry. 7 bytes an entry. A name's
    first use costs one more sum, to find its scale, and so does a sudden sixteenfold growth."""
    tracked: Array | None = None
    """A long vector (agents, n) that is in every sum of a run, and settles as the run goes on.

    Only its changes travel, in 2 to 4 bytes an entry. So its total is approximate: typically it is
    off by under a hundredth of the sites' latest changes nearby. Errors do not add up over sums."""


class AllReduceMethod(Protocol):
    """Agents learn totals and nothing else, so the method can run under masks.

    Totals are the same at every agent, bit for bit. Library arithmetic on them need not be, so
    whatever decides the shapes of later terms, or the end, must come straight from totals.
    """

    def terms(self) -> Summands:
        """The own agents' next terms. It is called once before each `take`."""

    def take(self, totals: Summands, round_number: int) -> Check | None:
        """Use the totals. A check within the tolerance, or at `max_rounds`, ends the run."""

    def outcomes(self, ending: Ending) -> list[Outcome]:
        """The answer of the last check."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
