"""A run, for the agents that one process holds: the survey, the roll call, and then a route.

It does no I/O, and knows nothing of what the route's messages mean. The simulator, which holds
every agent, only calls `advance`. A real agent sends `outgoing`, and loads what it hears.
"""

from dataclasses import replace

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.errors import DivergedError, PeerError
from barymesh.limits import MAX_AGENTS
from barymesh.model.problem import Member, Problem
from barymesh.privacy.membership import ENTRY_BYTES, Membership, Obstacle, Seat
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
        self, problem: Problem, solver_for: SolverFactory, seat: Seat | None = None
    ) -> None:
        """A real agent has a `seat`. Without one, the roll is called only for masks' keys."""
        if any(m.measure and m.privacy.epsilon and m.noise_error is None for m in problem.members):
            raise AssertionError("data that needs noise has reached the protocol without it")
        self._problem = problem
        self._seat = seat
        self.wiring = Wiring([member.name for member in problem.members], problem.edges)
        self.solver = solver_for(problem)
        longest = max(self.solver.vector_bytes, len(problem.sites) * CARD_BYTES) + _NOTES_BYTES
        self.largest = max(longest, MAX_AGENTS * ENTRY_BYTES)
        """A bound on the bytes of any payload."""
        self._survey = tree_setup.opening_notes(self.wiring, _announced_weights(problem))
        self._calls_roll = seat is not None or problem.settings.masked
        self._roll: MembershipExchange | None = None
        self.roster: Membership | None = None
        self.route: Route | None = None
        self.exchange = 0
        """Exchanges completed."""
        self._surveyed = 0
        """The number of exchanges that the survey took; 0 while it goes on."""
        self.survey_length = 0
        """The same, with the roll call."""

    @property
    def is_called(self) -> bool:
        """Whether the roll call has begun, so that others may count on these agents."""
        return self._surveyed > 0

    @property
    def has_even_steps(self) -> bool:
        """Whether one exchange's work foretells the next one's. A sum's comes all at its end."""
        return self._problem.settings.route == "edges"

    @property
    def obstacle(self) -> Obstacle | None:
        """With one, there are no further exchanges."""
        return self.roster.obstacle if self.roster else None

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
        if stage := self.route or self._roll:
            return stage.outgoing()
        notes = self._survey[0].astype(_NOTE, copy=False).tobytes()
        return [Payload(notes=notes)] * (len(self.wiring.names) - 1)

    def check(self, exchange: int, payload: Payload) -> None:
        """Raise `PeerError` for what cannot be right. Another thread may be in `advance`."""
        # `advance` sets these in the other order.
        completed = self.exchange
        prepared = self.survey_length
        surveyed = self._surveyed
        if self.route and 0 < prepared <= exchange:
            self.route.check(exchange - prepared, payload)
        elif exchange < (surveyed or completed + 1):
            check_lengths(payload, 0, _NOTE.itemsize * len(tree_setup.Finding))
            check_finite(payload, _NOTE)
        if len(payload.vector) + len(payload.notes) > self.largest:
            raise PeerError(f"sent a message of the wrong length: over {self.largest} bytes")

    def load(self, row: int, payload: Payload) -> None:
        """Take a neighbour's payload of this exchange."""
        if not self.route or self.exchange == self.survey_length:
            # It may have come during the stage before, when it could not be checked in full.
            self.check(self.exchange, payload)
        if stage := self.route or self._roll:
            stage.load(row, payload)
        else:
            self._survey[row] = np.frombuffer(payload.notes, _NOTE)

    def advance(self) -> None:
        """Complete this exchange, and prepare what the own agents send in the next."""
        if stage := self.route or self._roll:
            stage.advance()
        elif tree_setup.advance(self.wiring, self._survey, self.exchange + 1):
            self._end_survey()
            self._surveyed = self.exchange + 1
        if self._surveyed and not self.route and (route := self._route_if_due()):
            route.begin()
            self.route = route
            self.survey_length = self.exchange + 1
        self.exchange += 1

    def _end_survey(self) -> None:
        self._network = tree_setup.findings(self.wiring, self._survey)
        if self._calls_roll:
            rows = len(self.wiring.names)
            self._roll = MembershipExchange(self._problem, self._seat, rows, self._network.tree)

    def _route_if_due(self) -> Route | None:
        if self._roll:
            if not self._roll.is_over:
                return None
            self.roster = self._roll.conclude()
        masks = self._roll.masks if self._roll else None
        if self.obstacle:
            return None
        # Only a run that began in checkpoint format 1 or 2 has a seat and no roll call.
        began_earlier = self._seat is not None and not self._calls_roll
        return self.solver.route(self.wiring, self._network, masks, in_full=began_earlier)

    def outcomes(self) -> list[Outcome]:
        """What each own agent ends with."""
        assert self.route is not None
        pairs = zip(self._problem.members, self.route.outcomes(), strict=True)
        return [_with_privacy(outcome, member) for member, outcome in pairs]

    def state(self) -> State:
        """Views of the live arrays: write them out before the next `advance`."""
        counters = (self.exchange, self._surveyed, self.survey_length, self._calls_roll)
        return {
            "counters": np.array(counters),
            "survey": self._survey,
            **nest("roll", self._roll.state() if self._roll else {}),
            **nest("route", self.route.state() if self.route else {}),
        }

    def restore(self, state: State) -> None:
        self.exchange, self._surveyed, self.survey_length, calls_roll = state["counters"].tolist()
        self._calls_roll = bool(calls_roll)
        self._survey[:] = state["survey"]
        if not self._surveyed:
            return
        self._end_survey()
        if self._roll:
            self._roll.restore(unnest("roll", state))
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
        noise_error=outcome.noise_error or member.noise_error or 0.0,
    )
