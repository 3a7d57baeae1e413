"""What the engine asks of a solver and its route, and what all-reduce asks of a method.

A route moves messages: by gossip along every edge, or by all-reduce over the spanning tree. A
method says what is in them, how far the agents are from done, and what they end with. Arrays have
a leading axis of own agents. `gossip_contracts.py` has what gossip asks of a method.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from barymesh.arrays import Array, Indices, State
from barymesh.model.problem import Problem
from barymesh.privacy.secure_aggregation import Masks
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
    """Rows are those of the wiring, and steps count the exchanges since the tree was set up."""

    round: int
    history: History

    @property
    def finished(self) -> bool:
        """Whether the run has its answer."""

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

    def route(self, wiring: Wiring, network: Network, masks: Masks | None) -> Route:
        """The method on its route, once the spanning tree is known."""


SolverFactory = Callable[[Problem], Solver]


@dataclass(frozen=True)
class Summands:
    """What is added up in one sum, or without the leading axis of agents, the totals.

    All agents give the same shapes and names, and a relay gives zeros.
    """

    scalars: Array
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
    whatever decides the shapes of later summands, or the end, must come straight from totals.
    """

    def summands(self) -> Summands:
        """The own agents' next summands. It is called once before each `take`."""

    def take(self, totals: Summands, round_number: int) -> Check | None:
        """Use the totals. A check within the tolerance, or at `max_rounds`, ends the run."""

    def outcomes(self, ending: Ending) -> list[Outcome]:
        """The answer of the last check."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
