"""The route along the edges: one exchange a round, with a stop check alongside."""

import numpy as np

from barymesh.arrays import Floats, State, nest, unnest
from barymesh.errors import overflowed
from barymesh.model.settings import Settings
from barymesh.protocol.contracts import Ending, Payload, Traffic
from barymesh.protocol.gossip_contracts import GossipMethod
from barymesh.protocol.payloads import check_finite_notes, check_lengths
from barymesh.protocol.stopping import Checker, Scalar
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import History
from barymesh.results.result import Outcome

FIGURES_BYTES = 8 * len(Scalar)
"""The stop check's share of a message's notes. The rest is the method's aside."""


class GossipRoute:
    def __init__(
        self, method: GossipMethod, wiring: Wiring, tree: Tree, settings: Settings
    ) -> None:
        self.method = method
        self._own = wiring.own
        self._degrees = wiring.degrees
        self._settings = settings
        self._checker = Checker(wiring, tree)
        self._check_length = tree.length
        self.vectors: Floats = np.zeros((len(wiring.names), method.width), dtype=method.wire)
        self.history = History()
        self.round = 0
        self.finished = False
        self._step = 0
        self._check_began = 0
        self._check_round = 0
        """The round under review; 0 if there is none."""
        self._kept: State = {}
        self._heard: dict[int, bytes] = {}
        """By row. Decoding is left to `advance`, which may have a thread of its own."""

    @property
    def sends_vectors(self) -> bool:
        return self.round < self._settings.max_rounds

    def begin(self) -> None:
        self._propose()

    def _propose(self) -> None:
        proposed = self.method.propose(self.round + 1)
        try:
            self.method.codec.encode(self.round + 1, proposed, self.vectors[: self._own])
        except OverflowError:
            raise overflowed(self.round + 1) from None

    def outgoing(self) -> list[Payload]:
        vector = self.method.codec.outgoing(self.vectors, 0) if self.sends_vectors else b""
        notes = self._checker.notes[0].astype("<f8", copy=False).tobytes()
        asides = [b""] * (len(self.vectors) - 1)
        if self.method.side_channel and self.sends_vectors:
            asides = self.method.side_channel.outgoing()
        # Neighbours that are told the same share one payload, in memory and in checkpoints.
        payloads = {aside: Payload(vector, notes + aside) for aside in set(asides)}
        return [payloads[aside] for aside in asides]

    def sent_bytes(self) -> Traffic:
        vector = self.method.codec.length(self.round + 1) if self.sends_vectors else 0
        return Traffic(self._degrees, self._degrees * (vector + FIGURES_BYTES))

    def check(self, step: int, payload: Payload) -> None:
        has_vector = step < self._settings.max_rounds
        if self.method.side_channel and has_vector:
            self.method.side_channel.check(payload.notes[FIGURES_BYTES:])
            payload = Payload(payload.vector, payload.notes[:FIGURES_BYTES])
        vector_bytes = self.method.codec.length(step + 1) if has_vector else 0
        check_lengths(payload, vector_bytes, FIGURES_BYTES)
        check_finite_notes(payload.notes)
        if payload.vector:
            self.method.codec.check(payload.vector)

    def load(self, row: int, payload: Payload) -> None:
        self._checker.notes[row] = np.frombuffer(payload.notes, "<f8", len(Scalar))
        if self.method.side_channel and self.sends_vectors:
            self.method.side_channel.load(row, payload.notes[FIGURES_BYTES:])
        if payload.vector:
            self._heard[row] = payload.vector

    def advance(self) -> None:
        is_new_round = self.sends_vectors
        while self._heard:
            row, data = self._heard.popitem()
            self.method.codec.decode(data, self.vectors[row])
        if is_new_round:
            self.method.absorb(self.vectors)
            self.round += 1
        self._step += 1
        if self._check_round:
            self._checker.advance(self._step - self._check_began - 1)
            self._conclude_if_due()
        # The last round is always checked, with exchanges of scalars alone, so that a run
        # that stops there reports on the estimates that it returns.
        is_last = not self.sends_vectors
        if is_new_round and not self.finished and (is_last or not self._check_round):
            self._begin_check()
            self._conclude_if_due()
        if self.sends_vectors and not self.finished:
            self._propose()

    def _begin_check(self) -> None:
        self._kept = {}  # Its memory is free for the next.
        review = self.method.review(self.vectors, self._checker.branches)
        self._checker.begin(review)
        if not np.isfinite(self._checker.notes[: self._own]).all():
            raise overflowed(self.round)
        self._check_began = self._step
        self._check_round = self.round
        # Momentum is not monotone, so the answer is the round that was checked, not a later one.
        self._kept = review.kept

    def _conclude_if_due(self) -> None:
        if self._step - self._check_began == self._check_length:
            check = self._checker.outcome(self._check_round, self.method.farthest)
            is_stopped = self.history.add(check)
            self.method.observe(check)
            self._check_round = 0
            is_last = check.round == self._settings.max_rounds
            self.finished = is_stopped or is_last or check.error <= self._settings.tolerance
            if self.finished:
                # Working out the answer and writing it take as much memory again.
                self.method.retire()
                self.vectors = np.zeros((len(self.vectors), 0), dtype=self.method.wire)

    def outcomes(self) -> list[Outcome]:
        checks = tuple(self.history.checks)
        converged = checks[-1].error <= self._settings.tolerance
        return self.method.outcomes(self._kept, Ending(converged, self.round, checks))

    def state(self) -> State:
        counters = (self._step, self.round, self.finished, self._check_began, self._check_round)
        return {
            "counters": np.array(counters),
            **self.method.codec.state(self.vectors, self._own),
            "notes": self._checker.notes,
            "gaps": self._checker.gaps,
            **nest("history", self.history.state()),
            **nest("checked", self._kept),
            **nest("method", self.method.state()),
        }

    def restore(self, state: State) -> None:
        counters = state["counters"].tolist()
        self._step, self.round, finished, self._check_began, self._check_round = counters
        self.finished = bool(finished)
        if not self.finished:
            self.method.codec.restore(state, self.vectors)
        self._checker.notes[:] = state["notes"]
        self._checker.gaps[:] = state["gaps"]
        self.history.restore(unnest("history", state))
        self._kept = unnest("checked", state)
        self.method.restore(unnest("method", state))
