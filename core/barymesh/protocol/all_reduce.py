"""The tree all-reduce: each round adds up all agents' summands along the spanning tree.

Summands travel as integers, so that masks can cancel. Each sum also adds up the sizes of its
vectors, which tells whether they fitted their scale, and sets the next scale. A sum in which one
did not fit is repeated.
"""

import math
from dataclasses import replace

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.errors import PeerError, overflowed
from barymesh.model.problem import Member, Problem
from barymesh.privacy import fixed_point
from barymesh.privacy.exposure import exposed_in_run, squared_weight
from barymesh.privacy.fixed_point import Layout, Parcel, Words
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.contracts import AllReduceMethod, Ending, Payload, Summands, Traffic
from barymesh.protocol.delta_sums import DeltaSum, block_count
from barymesh.protocol.payloads import check_lengths
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import History, LastCheck
from barymesh.results.result import Outcome

_HEADROOM_BITS = 4
_MOST_LOST_BITS = 30
"""A vector that has shrunk this far below its scale is summed again."""

_NOTHING = Payload()


class AllReduceRoute:
    def __init__(
        self,
        method: AllReduceMethod,
        problem: Problem,
        wiring: Wiring,
        tree: Tree,
        masks: Masks | None,
    ) -> None:
        self.method = method
        self._own = wiring.own
        self._degrees = wiring.degrees
        self._tree = tree
        self._settings = problem.settings
        self._members = problem.members
        self._moments = np.array([_moments_of(member) for member in problem.members])
        self._total_moments = np.zeros(3)
        self._holds_data = np.array([m.measure is not None for m in problem.members], dtype=float)
        self._masks = masks
        self.history = History()
        self.round = 0
        """Sums completed."""
        self.finished = False
        self._step = 0
        """Exchanges completed within this sum."""
        self._held = np.empty(len(wiring.names), dtype=object)
        """A `Parcel` for each row."""
        self._summands = Summands(np.zeros((wiring.own, 0)))
        self._exponents: dict[str, int] = {}
        """Each vector's scale: the sizes of all agents' summands add up to at most 2 to this."""
        self._delta: DeltaSum | None = None

    @property
    def _knows_scales(self) -> bool:
        """If not, this sum carries only scalars, from which the scales are found."""
        is_ready = self._summands.tracked is None or self._delta is not None
        return is_ready and self._summands.vectors.keys() <= self._exponents.keys()

    @property
    def _carried(self) -> dict[str, Array]:
        return dict(self._summands.vectors) if self._knows_scales else {}

    @property
    def _carried_moments(self) -> Array:
        """They never change, so only the first sum carries them."""
        return self._moments[:, :0] if self.round else self._moments

    @property
    def _layout(self) -> Layout:
        summands = self._summands
        # Beside the method's scalars and the vectors' sizes: the moments, and the final 0.
        scalars = summands.scalars.shape[1] + len(summands.vectors)
        scalars += self._carried_moments.shape[1] + 1
        entries = sum(values.shape[1] for values in self._carried.values())
        if summands.tracked is None:
            return Layout(scalars, entries)
        if self._delta is None:
            return Layout(scalars + 2, entries)
        if not self._knows_scales:
            return Layout(scalars, entries)
        size = summands.tracked.shape[1]
        return Layout(scalars, entries + block_count(size), size, self._delta.entry_bits)

    def begin(self) -> None:
        self._begin_sum(self.method.summands())

    def outgoing(self) -> list[Payload]:
        return self._tree.addressed(self._step, lambda: self._encoded(self._held[0]), _NOTHING)

    def sent_bytes(self) -> Traffic:
        """Every agent sends each neighbour a message in each exchange, but most are empty."""
        senders = self._tree.senders(self._step)
        parcels = np.bincount(senders, minlength=self._own)[: self._own]
        return Traffic(self._degrees, parcels * sum(self._layout.lengths))

    def _encoded(self, parcel: Parcel) -> Payload:
        return Payload(*parcel.to_bytes(self._layout))

    def check(self, step: int, payload: Payload) -> None:
        """Any bytes are integers, and the lengths of later sums are not known yet."""

    def load(self, row: int, payload: Payload) -> None:
        if not self._tree.carries(self._step, row, 0):
            check_lengths(payload, 0, 0)
        else:
            check_lengths(payload, *self._layout.lengths)
            self._held[row] = Parcel.from_bytes(*payload, self._layout)

    def advance(self) -> None:
        self._tree.walk(self._step, self._held, self._held, np.add.at)
        self._step += 1
        if self._step >= self._tree.length:
            self._step = 0
            self._end_sum(self._held[0])

    def _begin_sum(self, summands: Summands) -> None:
        self._summands = summands
        sizes = {name: _sizes(values) for name, values in summands.vectors.items()}
        scalars = [summands.scalars, *sizes.values()]
        if summands.tracked is not None:
            _refuse_overflow(largest := _sizes(summands.tracked), self.round)
            if self._delta is None:
                scalars += [largest, self._holds_data]
        # The total of the zeros shows whether the masks cancelled.
        every = np.column_stack([*scalars, self._carried_moments, np.zeros(self._own)])
        _refuse_overflow(every, self.round)
        fits = np.ones(self._own, dtype=bool)
        for name in self._carried:
            fits &= sizes[name] <= math.ldexp(1, self._exponents[name])
        parts = [
            fixed_point.pack_vector(values * fits[:, None], self._exponents[name])
            for name, values in self._carried.items()
        ]
        if summands.tracked is not None and self._delta and self._knows_scales:
            parts += self._delta.encode(summands.tracked)
        words = np.hstack([np.zeros((self._own, 0), dtype=np.uint64), *parts])
        for row in range(self._own):
            parcel = Parcel(fixed_point.pack_scalars(every[row]), words[row])
            if self._masks:
                count = every.shape[1]
                parcel = self._masks.cover(row, self.round, parcel, count, fits=bool(fits[row]))
            self._held[row] = parcel

    def _end_sum(self, total: Parcel) -> None:
        totals = self._decoded(total)
        self.round += 1
        if totals is None:
            self._begin_sum(self._summands)
            return
        if check := self.method.take(totals, self.round):
            is_stopped = self.history.add(check)
            is_last = isinstance(check, LastCheck) or self.round >= self._settings.max_rounds
            self.finished = is_stopped or is_last or check.error <= self._settings.tolerance
        if not self.finished:
            self._begin_sum(self.method.summands())

    def _decoded(self, total: Parcel) -> Summands | None:
        """The totals, or None if the sum must be repeated at the scales that it has found."""
        summands = self._summands
        knew_scales = self._knows_scales
        scalars = fixed_point.unpack_scalars(total.scalars, self._layout.scalars)
        if scalars[-1] != 0:
            raise PeerError(
                f"the masks of sum {self.round + 1} did not cancel: a member changed a key or a "
                "sum on its way. Find that member before you run again."
            )
        end = len(scalars) - self._carried_moments.shape[1] - 1
        rest = scalars[:end].tolist()
        if not self.round:
            self._total_moments = scalars[end:-1]
        count = summands.scalars.shape[1]
        sizes = dict(zip(summands.vectors, rest[count:], strict=False))
        vectors, words = self._decoded_vectors(total.words, sizes)
        self._rescale(sizes)
        if summands.tracked is not None and self._delta is None:
            largest, sites = rest[-2:]
            self._delta = DeltaSum(self._own, summands.tracked.shape[1], round(sites), largest)
        if not knew_scales or len(vectors) < len(sizes):
            return None
        if summands.tracked is None or self._delta is None:
            return Summands(scalars[:count], vectors)
        size = summands.tracked.shape[1]
        self._delta.commit(summands.tracked, words[:-size], words[-size:])
        return Summands(scalars[:count], vectors, self._delta.total)

    def _decoded_vectors(
        self, words: Words, sizes: dict[str, float]
    ) -> tuple[dict[str, Array], Words]:
        """The vectors that suited their scales, and the words that come after all vectors."""
        vectors = {}
        for name, values in self._carried.items():
            own, words = np.split(words, [values.shape[1]])
            exponent = self._exponents[name]
            least = math.ldexp(1, exponent - _MOST_LOST_BITS)
            if not sizes[name] or least <= sizes[name] < math.ldexp(1, exponent):
                vectors[name] = fixed_point.unpack_vector(own, exponent)
        return vectors, words

    def _rescale(self, sizes: dict[str, float]) -> None:
        for name, size in sizes.items():
            if size or name not in self._exponents:
                # A vector that has been 0 so far is taken to be of the order of the others.
                self._exponents[name] = math.frexp(size or max(sizes.values()))[1] + _HEADROOM_BITS

    def outcomes(self) -> list[Outcome]:
        checks = tuple(self.history.checks)
        converged = checks[-1].error <= self._settings.tolerance
        outcomes = self.method.outcomes(Ending(converged, self.round, checks))
        weight, squares, noise_variance = self._total_moments.tolist()
        noise_error = math.sqrt(noise_variance) / weight if weight else 0.0
        if self._masks and self._own == 1:
            # A process that holds the whole job was warned of its weights before the run.
            exposed = exposed_in_run(self._members[0], weight, squares)
            outcomes = [replace(outcomes[0], own_warnings=(*outcomes[0].own_warnings, *exposed))]
        return [replace(outcome, noise_error=noise_error) for outcome in outcomes]

    def state(self) -> State:
        summands = self._summands
        # A finished run has changed its scales since its last sum, and needs no parcel.
        held = [] if self.finished else [self._encoded(each) for each in self._held[: self._own]]
        return {
            "counters": np.array([self._step, self.round, self.finished]),
            "moments": self._total_moments,
            "scalars": summands.scalars,
            **({} if summands.tracked is None else {"tracked": summands.tracked}),
            **nest("vectors", dict(summands.vectors)),
            **nest("exponents", {name: np.array(e) for name, e in self._exponents.items()}),
            **nest("delta", self._delta.state() if self._delta else {}),
            **{f"vector {k}": np.frombuffer(p.vector, np.uint8) for k, p in enumerate(held)},
            **{f"notes {k}": np.frombuffer(p.notes, np.uint8) for k, p in enumerate(held)},
            **nest("history", self.history.state()),
            **nest("method", self.method.state()),
        }

    def restore(self, state: State) -> None:
        self._step, self.round, finished = state["counters"].tolist()
        self.finished = bool(finished)
        self._total_moments = state["moments"]
        self._summands = Summands(state["scalars"], unnest("vectors", state), state.get("tracked"))
        self._exponents = {name: int(e) for name, e in unnest("exponents", state).items()}
        delta = unnest("delta", state)
        self._delta = DeltaSum.restored(delta) if delta else None
        for row in range(0 if self.finished else self._own):
            vector = state[f"vector {row}"].tobytes()
            notes = state[f"notes {row}"].tobytes()
            self._held[row] = Parcel.from_bytes(vector, notes, self._layout)
        self.history.restore(unnest("history", state))
        self.method.restore(unnest("method", state))


def _moments_of(member: Member) -> tuple[float, float, float]:
    """Its weight, the weight's square, and the variance that its noise adds to a weighted sum.

    A site's noise tells its number of rows, so it leaves the site only within a sum.
    """
    noise = member.weight * (member.noise_error or 0)
    return member.weight, squared_weight(member.weight), noise**2


def _sizes(vectors: Array) -> Array:
    return np.asarray(np.abs(vectors).max(axis=1, initial=0))


def _refuse_overflow(scalars: Array, completed: int) -> None:
    if not (np.abs(scalars) < fixed_point.LARGEST_SCALAR).all():
        raise overflowed(completed + 1)
