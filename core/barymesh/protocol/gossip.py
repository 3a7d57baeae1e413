"""The gossip route: one exchange a round, with the stop rule and a few sums alongside."""

import numpy as np

from barymesh.arrays import State, nest, unnest
from barymesh.errors import PeerError, overflowed
from barymesh.model.settings import Settings
from barymesh.protocol.contracts import Ending, Payload, Traffic
from barymesh.protocol.gossip_contracts import GossipMethod, SideSums
from barymesh.protocol.gossip_notes import CHECK_BYTES, TRAILER_BYTES, Notes, split_notes
from barymesh.protocol.links import ChangingLinks, FixedLinks
from barymesh.protocol.payloads import check_finite_notes, check_finite_vector, check_lengths
from barymesh.protocol.side_sums import SideSumWalk
from barymesh.protocol.stopping import Checker
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import History
from barymesh.results.result import Outcome


class GossipRoute:
    """On a fixed graph, all neighbours are told the same scalars, so they can share one message.

    On a changing graph, scalars travel only where the tree's walk needs them.
    """

    def __init__(
        self,
        method: GossipMethod,
        sums: SideSums,
        links: FixedLinks | ChangingLinks,
        wiring: Wiring,
        tree: Tree,
        settings: Settings,
    ) -> None:
        self.method = method
        self.links = links
        self._wiring = wiring
        self._tree = tree
        self._settings = settings
        self._checker = Checker(wiring, tree)
        self._walk = SideSumWalk(sums, wiring, tree)
        self.history = History()
        self.round = 0
        self._has_answer = False
        self._step = 0
        self._check_began = 0
        self._check_round = 0
        """The round under review; 0 if there is none."""
        self._kept: State = {}
        self._heard: dict[int, tuple[bytes, int]] = {}
        """Vectors and degrees by row. `advance` decodes them, and may have a thread of its own."""

    @property
    def finished(self) -> bool:
        return self._has_answer and self._walk.sums.is_complete

    @property
    def sends_vectors(self) -> bool:
        """If not, exchanges of scalars alone complete the last check and the sums."""
        return self.round < self._settings.max_rounds and not self._has_answer

    @property
    def _check_step(self) -> int:
        """Where the check's walk is. Without a check, it is past the walk's end."""
        return self._step - self._check_began if self._check_round else self._tree.length

    def begin(self) -> None:
        self._walk.begin()
        self._propose()

    def _propose(self) -> None:
        proposed = self.method.propose(self.round + 1)
        try:
            self.links.encode(self.method.codec, self.round + 1, proposed)
        except OverflowError:
            raise overflowed(self.round + 1) from None

    def outgoing(self) -> list[Payload]:
        method, tree = self.method, self._tree
        vectors = asides = [b""] * (len(self._wiring.names) - 1)
        if self.sends_vectors:
            vectors = self.links.outgoing(method.codec)
            asides = method.side_channel.outgoing() if method.side_channel else asides
        check = self._checker.notes[0].astype("<f8", copy=False).tobytes()
        sums = self._walk.outgoing()
        if not self.links.is_changing:
            # Neighbours that are told the same share one payload, in memory and in checkpoints.
            made = {a: Payload(vectors[0], Notes(check, a, sums).to_bytes()) for a in set(asides)}
            return [made[aside] for aside in asides]
        degree = int(self.links.degrees[0])
        checks = tree.addressed(self._check_step, lambda: check, b"")
        each_sums = tree.addressed(self._walk.step, lambda: sums, b"")
        return [
            Payload(vector, Notes(own_check, b"", own_sums, degree if vector else 0).to_bytes())
            for vector, own_check, own_sums in zip(vectors, checks, each_sums, strict=True)
        ]

    def sent_bytes(self) -> Traffic:
        method, own, degrees = self.method, self._wiring.own, self._wiring.degrees
        vector = method.codec.length(self.round + 1) if self.sends_vectors else 0
        sums = np.bincount(self._walk.senders, minlength=own) * (self._walk.length + TRAILER_BYTES)
        if self.links.is_changing:
            checks = np.bincount(self._tree.senders(self._check_step), minlength=own)
            vectors = self.links.degrees[:own] * (vector and vector + TRAILER_BYTES)
            return Traffic(degrees, vectors + checks * CHECK_BYTES + sums)
        each = vector + CHECK_BYTES + np.minimum(sums, self._walk.length + TRAILER_BYTES)
        asides = method.side_channel.sent_bytes() if method.side_channel and vector else 0
        return Traffic(degrees, degrees * each + asides)

    def check(self, step: int, payload: Payload) -> None:
        """What depends on the exchanges before this step is left to `load`."""
        method, is_changing = self.method, self.links.is_changing
        notes = split_notes(payload.notes)
        may_have_answer = step > self._tree.length and not self._walk.sums.is_complete
        has_vector = bool(payload.vector) or not (is_changing or may_have_answer)
        has_vector &= step < self._settings.max_rounds
        if method.side_channel and has_vector:
            method.side_channel.check(notes.aside)
            notes = notes._replace(aside=b"")
        check_lengths(
            Payload(payload.vector, notes.check + notes.aside),
            method.codec.length(step + 1) if has_vector else 0,
            CHECK_BYTES if notes.check or not is_changing else 0,
        )
        if len(notes.sums) % 8 or bool(notes.degree) != (is_changing and has_vector):
            raise PeerError("sent notes in a layout that cannot be")
        check_finite_notes(notes.check)
        if notes.sums:
            check_finite_vector(notes.sums, np.dtype("<f8"))
        if has_vector:
            method.codec.check(payload.vector)

    def load(self, row: int, payload: Payload) -> None:
        notes = split_notes(payload.notes)
        if bool(payload.vector) != (self.sends_vectors and self.links.is_used(row)):
            raise PeerError("sent a message of the wrong length: a vector out of turn, or none")
        if notes.check:
            self._checker.notes[row] = np.frombuffer(notes.check, "<f8")
        elif self._tree.carries(self._check_step, row, 0):
            raise PeerError("sent a message of the wrong length: it lacks the stop rule's scalars")
        self._walk.load(row, notes.sums)
        if self.method.side_channel and self.sends_vectors:
            self.method.side_channel.load(row, notes.aside)
        if payload.vector:
            self._heard[row] = payload.vector, notes.degree

    def advance(self) -> None:
        is_new_round = self.sends_vectors
        while self._heard:
            row, (data, degree) = self._heard.popitem()
            self.links.decode(self.method.codec, row, data, degree)
        if is_new_round:
            self.method.absorb(self.links.vectors)
            self.round += 1
        self._walk.advance()
        if self._check_round:
            self._checker.advance(self._check_step)
        self._step += 1
        self._conclude_if_due()
        # The last round is always checked, so that a run that stops there reports on the
        # estimates that it returns.
        is_due = not self._check_round or not self.sends_vectors
        if is_new_round and is_due and not self._has_answer:
            self._begin_check()
            self._conclude_if_due()
        if self.sends_vectors:
            self._propose()

    def _begin_check(self) -> None:
        self._kept = {}  # Its memory is free for the next.
        review = self.method.review(self.links.vectors, self._checker.branches)
        self._checker.begin(review)
        if not np.isfinite(self._checker.notes[: self._wiring.own]).all():
            raise overflowed(self.round)
        self._check_began = self._step
        self._check_round = self.round
        # Momentum is not monotone, so the answer is the round that was checked, not a later one.
        self._kept = review.kept

    def _conclude_if_due(self) -> None:
        if not self._check_round or self._check_step < self._tree.length:
            return
        check = self._checker.outcome(self._check_round, self.method.farthest)
        is_stopped = self.history.add(check)
        self.method.observe(check)
        self._check_round = 0
        is_last = is_stopped or check.round == self._settings.max_rounds
        self._has_answer = is_last or check.error <= self._settings.tolerance
        if self._has_answer:
            # Working out the answer and writing it take as much memory again.
            self.method.retire()
            self.links.vectors = np.zeros((len(self.links.vectors), 0), dtype=self.method.wire)

    def outcomes(self) -> list[Outcome]:
        checks = tuple(self.history.checks)
        converged = checks[-1].error <= self._settings.tolerance
        outcomes = self.method.outcomes(self._kept, Ending(converged, self.round, checks))
        return self._walk.sums.with_findings(outcomes)

    def state(self) -> State:
        counters = (self._step, self.round, self._has_answer, self._check_began, self._check_round)
        return {
            "counters": np.array(counters),
            **self.links.state(self.method.codec),
            **self._checker.state(),
            **nest("sums", self._walk.state()),
            **nest("history", self.history.state()),
            **nest("checked", self._kept),
            **nest("method", self.method.state()),
        }

    def restore(self, state: State) -> None:
        counters = state["counters"].tolist()
        self._step, self.round, has_answer, self._check_began, self._check_round = counters
        self._has_answer = bool(has_answer)
        if not self._has_answer:
            self.links.restore(self.method.codec, state)
        self._checker.restore(state)
        self._walk.restore(unnest("sums", state))
        self.history.restore(unnest("history", state))
        self._kept = unnest("checked", state)
        self.method.restore(unnest("method", state))
