"""One run, for the agents that one process holds.

It has three stages: the spanning-tree setup, the membership exchange, and then a route, which is
gossip or all-reduce. The engine does no I/O, and does not interpret the route's messages. The
simulator, which holds every agent, only calls `advance`. A real agent also sends `outgoing`, and
calls `load` with what it receives.
"""

from dataclasses import replace

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.errors import DivergedError, PeerError
from barymesh.limits import MAX_AGENTS
from barymesh.model.problem import Member, Problem
from barymesh.privacy.membership import ENTRY_BYTES, Membership, Obstacle, Participant
from barymesh.privacy.secure_aggregation import CARD_BYTES
from barymesh.protocol import tree_setup
from barymesh.protocol.contracts import Payload, Route, SolverFactory
from barymesh.protocol.membership_exchange import MembershipExchange
from barymesh.protocol.payloads import check_finite, check_lengths
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.results.result import Outcome

_NOTE = np.dtype("<f8")
_NOTES_BYTES = 1 << 12


class Engine:
    def __init__(
        self, problem: Problem, solver_for: SolverFactory, participant: Participant | None = None
    ) -> None:
        """Real agents give a `participant`. The simulator exchanges membership only for masks."""
        if any(m.measure and m.privacy.epsilon and m.noise_error is None for m in problem.members):
            raise AssertionError("data that needs noise has reached the protocol without it")
        self._problem = problem
        self._participant = participant
        self.wiring = Wiring([member.name for member in problem.members], problem.edges)
        self.solver = solver_for(problem)
        longest = max(self.solver.vector_bytes, len(problem.sites) * CARD_BYTES) + _NOTES_BYTES
        self.largest = max(longest, MAX_AGENTS * ENTRY_BYTES)
        """A bound on the bytes of any payload."""
        self._tree_notes = tree_setup.opening_notes(self.wiring, _announced_weights(problem))
        self._exchanges_membership = participant is not None or problem.settings.masked
        self._gathering: MembershipExchange | None = None
        self.membership: Membership | None = None
        self.route: Route | None = None
        self.exchange = 0
        """Exchanges completed."""
        self._tree_length = 0
        """The number of exchanges that the spanning-tree setup took, or 0 while it goes on."""
        self.setup_length = 0
        """The number of exchanges before the route began, or 0 until then."""

    @property
    def is_committed(self) -> bool:
        """Whether the membership exchange has begun, so that others may count on these agents."""
        return self._tree_length > 0

    @property
    def has_even_steps(self) -> bool:
        """Whether all exchanges take similar work. An all-reduce does its work in the last one."""
        return self._problem.settings.route == "edges"

    @property
    def obstacle(self) -> Obstacle | None:
        """Why this epoch may not answer, if so. No exchange follows once there is one."""
        return self.membership.obstacle if self.membership else None

    @property
    def round(self) -> int:
        """Rounds completed."""
        return self.route.round if self.route else 0

    @property
    def finished(self) -> bool:
        return self.route is not None and self.route.finished

    @property
    def checks(self) -> list[Check]:
        return self.route.history.checks if self.route else []

    def outgoing(self) -> list[Payload]:
        """What the one own agent sends to each neighbour in this exchange."""
        if stage := self.route or self._gathering:
            return stage.outgoing()
        notes = self._tree_notes[0].astype(_NOTE, copy=False).tobytes()
        return [Payload(notes=notes)] * (len(self.wiring.names) - 1)

    def check(self, exchange: int, payload: Payload) -> None:
        """Raise `PeerError` for what cannot be right. Another thread may be in `advance`."""
        # `advance` sets these in the other order.
        completed = self.exchange
        prepared = self.setup_length
        tree_length = self._tree_length
        if self.route and 0 < prepared <= exchange:
            self.route.check(exchange - prepared, payload)
        elif exchange < (tree_length or completed + 1):
            check_lengths(payload, 0, _NOTE.itemsize * len(tree_setup.Finding))
            check_finite(payload, _NOTE)
        if len(payload.vector) + len(payload.notes) > self.largest:
            raise PeerError(f"sent a message of the wrong length: over {self.largest} bytes")

    def load(self, row: int, payload: Payload) -> None:
        """Take a neighbour's payload of this exchange."""
        if not self.route or self.exchange == self.setup_length:
            # It may have come during the stage before, when it could not be checked in full.
            self.check(self.exchange, payload)
        if stage := self.route or self._gathering:
            stage.load(row, payload)
        else:
            self._tree_notes[row] = np.frombuffer(payload.notes, _NOTE)

    def advance(self) -> None:
        """Complete this exchange, and prepare what the own agents send in the next."""
        if stage := self.route or self._gathering:
            stage.advance()
        elif tree_setup.advance(self.wiring, self._tree_notes, self.exchange + 1):
            self._end_tree_setup()
            self._tree_length = self.exchange + 1
        if self._tree_length and not self.route and (route := self._route_if_due()):
            route.begin()
            self.route = route
            self.setup_length = self.exchange + 1
        self.exchange += 1

    def _end_tree_setup(self) -> None:
        self._network = tree_setup.findings(self.wiring, self._tree_notes)
        if self._exchanges_membership:
            rows = len(self.wiring.names)
            self._gathering = MembershipExchange(
                self._problem, self._participant, rows, self._network.tree
            )

    def _route_if_due(self) -> Route | None:
        if self._gathering:
            if not self._gathering.is_over:
                return None
            self.membership = self._gathering.conclude()
        masks = self._gathering.masks if self._gathering else None
        if self.obstacle:
            return None
        return self.solver.route(self.wiring, self._network, masks)

    def outcomes(self) -> list[Outcome]:
        """What each own agent ends with."""
        assert self.route is not None
        pairs = zip(self._problem.members, self.route.outcomes(), strict=True)
        return [_with_privacy(outcome, member) for member, outcome in pairs]

    def state(self) -> State:
        """Views of the live arrays: write them out before the next `advance`."""
        counters = (self.exchange, self._tree_length, self.setup_length, self._exchanges_membership)
        return {
            "counters": np.array(counters),
            # Stored keys keep their first names, so that checkpoints need no migration.
            "survey": self._tree_notes,
            **nest("roll", self._gathering.state() if self._gathering else {}),
            **nest("route", self.route.state() if self.route else {}),
        }

    def restore(self, state: State) -> None:
        self.exchange, self._tree_length, self.setup_length, exchanges_membership = state[
            "counters"
        ].tolist()
        self._exchanges_membership = bool(exchanges_membership)
        self._tree_notes[:] = state["survey"]
        if not self._tree_length:
            return
        self._end_tree_setup()
        if self._gathering:
            self._gathering.restore(unnest("roll", state))
        try:
            self.route = self._route_if_due()
        except PeerError:
            raise DivergedError("the keys of this epoch's masks are lost or expired") from None
        if self.route:
            self.route.restore(unnest("route", state))


def _announced_weights(problem: Problem) -> Array:
    """The weights that neighbours learn. All-reduce needs only their total, so it tells none."""
    weights = np.array([member.weight for member in problem.members], dtype=np.float64)
    return weights if problem.settings.route == "edges" else np.ones_like(weights)


def _with_privacy(outcome: Outcome, member: Member) -> Outcome:
    holds_data = member.measure is not None
    return replace(
        outcome,
        holds_data=holds_data,
        epsilon=member.privacy.epsilon if holds_data else None,
        epsilon_spent=member.epsilon_spent,
        noise_error=outcome.noise_error or member.noise_error or 0.0,
    )
