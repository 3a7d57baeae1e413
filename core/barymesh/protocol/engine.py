"""The round protocol: survey, rounds and stopping, for the agents that one process holds.

It does no I/O. Before each `advance`, the rows of `vectors` and `notes` that belong to own agents
are what they send in this exchange, and the caller fills in the rows of the other neighbours.
"""

from dataclasses import astuple

import numpy as np

from barymesh.arrays import Array, Floats, State, nest, unnest
from barymesh.errors import InputError
from barymesh.methods.base import Method
from barymesh.methods.bumps import bumps_on
from barymesh.methods.debias import Debiasing
from barymesh.methods.paper import Accelerated, Stochastic
from barymesh.methods.sinkhorn import Sinkhorn
from barymesh.model.problem import Problem
from barymesh.model.settings import Settings
from barymesh.numerics.oracles import ExactOracle, SampledOracle
from barymesh.protocol import stopping, survey
from barymesh.protocol.stopping import Check, Checker, History
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import Outcome

_FLOAT32_TOLERANCE = 1e-5
"""Below this tolerance vectors travel as float64: float32 leaves gaps of 3e-7 on each edge."""

_SURVEYING, _CHECKING = (0, 8 * len(survey.Note)), (0, 8 * len(stopping.Note))


def vector_layout(size: int, settings: Settings) -> tuple[int, np.dtype[np.floating]]:
    """The length and type of the vector that an agent sends in a round."""
    wire = np.dtype("<f4" if settings.tolerance >= _FLOAT32_TOLERANCE else "<f8")
    return size * (2 if settings.debias else 1), wire


class Engine:
    def __init__(self, problem: Problem) -> None:
        self._support, self._settings = problem.support, problem.settings
        names = [member.name for member in problem.members]
        self.wiring = Wiring(names, problem.edges)
        self._weights = np.array([member.weight for member in problem.members], dtype=np.float64)
        exact = self._settings.method == "sinkhorn" or self._settings.batch == "exact"
        self._oracle = (ExactOracle if exact else SampledOracle)(
            names,
            [member.measure for member in problem.members],
            self._support,
            self._settings.gamma,
            self._settings.seed,
        )
        width, wire = vector_layout(self._support.size, self._settings)
        self.vectors: Floats = np.zeros((len(self.wiring.names), width), dtype=wire)
        self._solving = (width * wire.itemsize, _CHECKING[1])
        self.notes = self._survey = survey.opening_notes(self.wiring, self._weights)
        self.history = History()
        self.exchange = 0
        """Exchanges completed: those of the survey, one a round, and those of a last check."""
        self.round = 0
        """Rounds completed."""
        self.survey_length = 0
        """The number of exchanges that the survey took; 0 while it goes on."""
        self.finished = False
        self._check_began = self._check_round = 0
        self._checked: State = {}

    @property
    def sends_vectors(self) -> bool:
        return self.survey_length > 0 and self.round < self._settings.max_rounds

    @property
    def dual_values(self) -> Array:
        """Each own agent's term of the dual objective, without the constant −γ E log q(Y)."""
        return self._settings.gamma * self._weights * self.method.values

    def layout(self, exchange: int) -> tuple[tuple[int, int], ...]:
        """The possible (vector bytes, note bytes) of a message of this exchange."""
        if not self.survey_length and exchange > self.exchange:
            return _SURVEYING, self._solving, _CHECKING
        if not self.survey_length or exchange < self.survey_length:
            return (_SURVEYING,)
        in_rounds = exchange - self.survey_length < self._settings.max_rounds
        return (self._solving if in_rounds else _CHECKING,)

    def advance(self) -> None:
        """Complete this exchange, and prepare what the own agents send in the next."""
        if not self.survey_length:
            if survey.advance(self.wiring, self.notes, self.exchange + 1):
                self._start_method()
                self.survey_length = self.exchange + 1
            # Last, since another thread may be calling `layout`.
            self.exchange += 1
        else:
            self.exchange += 1
            absorbing = self.sends_vectors
            if absorbing:
                self.method.absorb(self.vectors)
                self.round += 1
            self._advance_check(absorbing)
        if self.sends_vectors and not self.finished:
            self.vectors[: self.wiring.own] = self.method.propose(self.round + 1)

    def estimates(self) -> Array:
        """The own agents' current estimates (agents, n)."""
        return self.method.estimates(self.vectors)[: self.wiring.own]

    def _start_method(self) -> None:
        network = survey.findings(self.wiring, self._survey)
        self._checker = Checker(self.wiring, network)
        self.notes = self._checker.notes
        self.method = self._method_for(network)

    def _method_for(self, network: survey.Network) -> Method:
        settings, size = self._settings, self._support.size
        if settings.method != "sinkhorn":
            kind = Accelerated if settings.method == "accelerated" else Stochastic
            return kind(self._oracle, self.wiring, network, settings, size)
        assert isinstance(self._oracle, ExactOracle)
        debiasing = None
        if settings.debias:
            debiasing = Debiasing(self._support, settings.gamma, self.wiring, network)
        bumps, wire = bumps_on(self._support, settings.gamma), self.vectors.dtype
        return Sinkhorn(self._oracle, self.wiring, network, size, wire, bumps, debiasing)

    def _advance_check(self, new_round: bool) -> None:
        if self._check_round:
            self._checker.advance(self.exchange - self._check_began)
            self._conclude_if_due()
        # The last round is always checked, with exchanges of scalars alone, so that a run
        # that stops there reports on the estimates that it returns.
        is_last = self.round == self._settings.max_rounds
        if new_round and not self.finished and (is_last or not self._check_round):
            self._begin_check()
            self._conclude_if_due()

    def _begin_check(self) -> None:
        estimates = self.method.estimates(self.vectors)
        # Gradients at huge potentials are mostly rounding, and their agreement proves nothing.
        rounding = np.abs(self.method.potentials).max(axis=1) * np.finfo(np.float64).eps
        residuals = np.maximum(self.method.residuals(self.vectors), rounding)
        self._checker.begin(estimates, residuals, self.dual_values)
        if not np.isfinite(self.notes[: self.wiring.own]).all():
            raise InputError(
                f"the numbers overflowed by round {self.round}. Raise gamma, or check that the "
                "data and the support are in the same units."
            )
        self._check_began, self._check_round = self.exchange, self.round
        # Momentum is not monotone, so the answer is the round that was checked, not a later one.
        self._checked = {
            "estimates": estimates[: self.wiring.own],
            "potentials": self.method.potentials,
        }

    def _conclude_if_due(self) -> None:
        if self.exchange - self._check_began == self._checker.duration:
            check = self._checker.outcome(self._check_round)
            self.history.add(check)
            self.method.observe(check)
            self._check_round = 0
            is_last = check.round == self._settings.max_rounds
            self.finished = is_last or check.error <= self._settings.tolerance

    def outcomes(self) -> list[Outcome]:
        """What each own agent ends with."""
        estimates, potentials = self._checked["estimates"], self._checked["potentials"]
        errors = self.method.sampling_errors(potentials)
        history, shape = tuple(self.history.checks), self._support.shape
        return [
            Outcome(
                name=name,
                estimate=(estimates[row] / estimates[row].sum()).reshape(shape),
                potential=potentials[row].reshape(shape),
                converged=history[-1].error <= self._settings.tolerance,
                rounds=self.round,
                history=history,
                weight=float(self._weights[row]),
                sampling_error=float(errors[row]),
            )
            for row, name in enumerate(self.wiring.names[: self.wiring.own])
        ]

    def state(self) -> State:
        """Views of the live arrays: write them out before the next `advance`."""
        counters = (self.exchange, self.round, self.survey_length, self.finished)
        checking = (self._check_began, self._check_round, self.history.count)
        state = {"counters": np.array([*counters, *checking]), "survey": self._survey}
        if not self.survey_length:
            return state
        return {
            **state,
            "vectors": self.vectors[: self.wiring.own],
            "notes": self.notes,
            "gaps": self._checker.gaps,
            "history": np.array([astuple(check) for check in self.history.checks]),
            **nest("checked", self._checked),
            **nest("method", self.method.state()),
        }

    def restore(self, state: State) -> None:
        counters = state["counters"].tolist()
        self.exchange, self.round, self.survey_length = counters[:3]
        self.finished = bool(counters[3])
        self._check_began, self._check_round, count = counters[4:]
        self._survey[:] = state["survey"]
        if self.survey_length:
            self._start_method()
            self.vectors[: self.wiring.own] = state["vectors"]
            self.notes[:], self._checker.gaps[:] = state["notes"], state["gaps"]
            rows = state["history"].tolist()
            self.history = History([Check(int(row[0]), *row[1:]) for row in rows], count)
            self._checked = unnest("checked", state)
            self.method.restore(unnest("method", state))
