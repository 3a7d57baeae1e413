"""A run, for the agents that one process holds: the survey, and then a route.

It does no I/O, and knows nothing of what the route's messages mean. The simulator, which holds
every agent, only calls `advance`. A real agent sends `outgoing`, and loads what it hears.
"""

from dataclasses import replace

import numpy as np

from barymesh.arrays import State, nest, unnest
from barymesh.errors import PeerError
from barymesh.methods.choice import Plan
from barymesh.model.problem import Member, Problem
from barymesh.privacy.vault import Vault
from barymesh.protocol import survey
from barymesh.protocol.contracts import Payload, Route
from barymesh.protocol.payloads import check_finite, check_lengths
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.results.result import Outcome

_NOTE = np.dtype("<f8")


class Engine:
    def __init__(self, problem: Problem, vault: Vault | None = None) -> None:
        """`vault` keeps the secrets of a real agent's masks."""
        if any(m.measure and m.privacy.epsilon and m.noise_error is None for m in problem.members):
            raise AssertionError("data that needs noise has reached the protocol without it")
        self._members = problem.members
        self.wiring = Wiring([member.name for member in problem.members], problem.edges)
        self._plan = Plan(problem, vault)
        self.largest = self._plan.largest
        """A bound on the bytes of any payload."""
        self._survey = survey.opening_notes(self.wiring, self._plan.shown_weights)
        self.route: Route | None = None
        self.exchange = 0
        """Exchanges completed."""
        self.survey_length = 0
        """The number of exchanges that the survey took; 0 while it goes on."""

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
        if self.route:
            return self.route.outgoing()
        notes = self._survey[0].astype(_NOTE, copy=False).tobytes()
        return [Payload(notes=notes)] * (len(self.wiring.names) - 1)

    def check(self, exchange: int, payload: Payload) -> None:
        """Raise `PeerError` for what cannot be right. Another thread may be in `advance`."""
        # `advance` sets these two in the other order.
        completed = self.exchange
        surveyed = self.survey_length
        if self.route and 0 < surveyed <= exchange:
            self.route.check(exchange - surveyed, payload)
        elif surveyed or exchange <= completed:
            check_lengths(payload, 0, _NOTE.itemsize * len(survey.Finding))
            check_finite(payload, _NOTE)
        if len(payload.vector) + len(payload.notes) > self.largest:
            raise PeerError(f"sent a message of the wrong length: over {self.largest} bytes")

    def load(self, row: int, payload: Payload) -> None:
        """Take a neighbour's payload of this exchange."""
        if not self.route or self.exchange == self.survey_length:
            # It may have come before the survey ended, when it could not be checked in full.
            self.check(self.exchange, payload)
        if self.route:
            self.route.load(row, payload)
        else:
            self._survey[row] = np.frombuffer(payload.notes, _NOTE)

    def advance(self) -> None:
        """Complete this exchange, and prepare what the own agents send in the next."""
        if self.route:
            self.route.advance()
        elif survey.advance(self.wiring, self._survey, self.exchange + 1):
            route = self._new_route()
            route.begin()
            self.route = route
            self.survey_length = self.exchange + 1
        self.exchange += 1

    def _new_route(self) -> Route:
        return self._plan.route(self.wiring, survey.findings(self.wiring, self._survey))

    def outcomes(self) -> list[Outcome]:
        """What each own agent ends with."""
        assert self.route is not None
        pairs = zip(self._members, self.route.outcomes(), strict=True)
        return [_with_privacy(outcome, member) for member, outcome in pairs]

    def state(self) -> State:
        """Views of the live arrays: write them out before the next `advance`."""
        return {
            "counters": np.array([self.exchange, self.survey_length]),
            "survey": self._survey,
            **nest("route", self.route.state() if self.route else {}),
        }

    def restore(self, state: State) -> None:
        self.exchange, self.survey_length = state["counters"].tolist()
        self._survey[:] = state["survey"]
        if self.survey_length:
            self.route = self._new_route()
            self.route.restore(unnest("route", state))


def _with_privacy(outcome: Outcome, member: Member) -> Outcome:
    holds_data = member.measure is not None
    return replace(
        outcome,
        holds_data=holds_data,
        epsilon=member.privacy.epsilon if holds_data else None,
        noise_error=outcome.noise_error or member.noise_error or 0.0,
    )
