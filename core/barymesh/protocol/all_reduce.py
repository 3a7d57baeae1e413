"""The route over the tree: each round is one walk that adds up all agents' terms.

Terms travel in fixed point. Each sum also adds the sizes of its vectors, which tells whether they
fitted their scale, and sets the next scale.
"""

import math
from dataclasses import replace

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.errors import PeerError, overflowed
from barymesh.model.problem import Problem
from barymesh.privacy import fixed_point
from barymesh.privacy.fixed_point import ENTRY_BYTES, FIGURE_BYTES, Parcel
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.contracts import AllReduceMethod, Ending, Payload, Summands
from barymesh.protocol.payloads import check_lengths
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import History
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
        self._tree = tree
        self._settings = problem.settings
        self._noises = np.array(
            [(m.weight, (m.weight * (m.noise_error or 0)) ** 2) for m in problem.members]
        )
        """A site's noise error tells its number of rows, so it is only ever summed."""
        self._noise_error = 0.0
        self._masks = masks
        self.history = History()
        self.round = 0
        """Sums completed."""
        self.finished = False
        self._step = 0
        """Within the walk."""
        self._held = np.empty(len(wiring.names), dtype=object)
        """A `Parcel` for each row."""
        self._terms = Summands(np.zeros((wiring.own, 0)))
        self._exponents: dict[str, int] = {}
        """Each vector's scale: the sizes of all agents' terms must add up to at most 2 to this."""

    @property
    def _carried(self) -> dict[str, Array]:
        """The vectors of this sum. It is a coarse one, without any, if a scale is not known."""
        is_scaled = self._terms.vectors.keys() <= self._exponents.keys()
        return dict(self._terms.vectors) if is_scaled else {}

    @property
    def _figure_count(self) -> int:
        """The method's, each vector's size, the noises, and a 0 that shows if masks cancelled."""
        return int(self._terms.figures.shape[1]) + len(self._terms.vectors) + 3

    def begin(self) -> None:
        self._begin_sum(self.method.terms())

    def outgoing(self) -> list[Payload]:
        return self._tree.addressed(self._step, lambda: self._encoded(self._held[0]), _NOTHING)

    def _encoded(self, parcel: Parcel) -> Payload:
        return Payload(*parcel.to_bytes(self._figure_count))

    def check(self, step: int, payload: Payload) -> None:
        """Any bytes are integers, and the lengths of later sums are not known yet."""

    def load(self, row: int, payload: Payload) -> None:
        if not self._tree.carries(self._step, row, 0):
            check_lengths(payload, 0, 0)
        else:
            entries = sum(values.shape[1] for values in self._carried.values())
            check_lengths(payload, entries * ENTRY_BYTES, self._figure_count * FIGURE_BYTES)
            self._held[row] = Parcel.from_bytes(*payload)

    def advance(self) -> None:
        self._tree.walk(self._step, self._held, self._held, np.add.at)
        self._step += 1
        if self._step >= self._tree.length:
            self._step = 0
            self._end_sum(self._held[0])

    def _begin_sum(self, terms: Summands) -> None:
        self._terms = terms
        sizes = {name: np.abs(v).max(axis=1, initial=0) for name, v in terms.vectors.items()}
        figures = np.column_stack(
            [terms.figures, *sizes.values(), self._noises, np.zeros(self._own)]
        )
        if not (np.abs(figures) < fixed_point.LARGEST_FIGURE).all():
            raise overflowed(self.round + 1)
        fits = np.ones(self._own, dtype=bool)
        for name in self._carried:
            fits &= sizes[name] <= math.ldexp(1, self._exponents[name])
        parts = [
            fixed_point.pack_vector(values * fits[:, None], self._exponents[name])
            for name, values in self._carried.items()
        ]
        words = np.hstack([np.zeros((self._own, 0), dtype=np.uint64), *parts])
        for row in range(self._own):
            parcel = Parcel(fixed_point.pack_figures(figures[row]), words[row])
            if self._masks:
                count = self._figure_count
                parcel = self._masks.cover(row, self.round, parcel, count, fits=bool(fits[row]))
            self._held[row] = parcel

    def _end_sum(self, total: Parcel) -> None:
        self.round += 1
        totals = self._decoded(total)
        if totals is None:
            self._begin_sum(self._terms)
            return
        if check := self.method.take(totals, self.round):
            self.history.add(check)
            is_last = self.round >= self._settings.max_rounds
            self.finished = is_last or check.error <= self._settings.tolerance
        if not self.finished:
            self._begin_sum(self.method.terms())

    def _decoded(self, total: Parcel) -> Summands | None:
        """The totals, or None if the sum must be repeated at the scales that it has found."""
        figures = fixed_point.unpack_figures(total.figures, self._figure_count)
        *own_figures, weight, noise_variance, zero = figures.tolist()
        if zero != 0:
            raise PeerError(
                f"the masks of sum {self.round} did not cancel: a member changed a key or a sum on "
                "its way. Find that member before you run again."
            )
        self._noise_error = math.sqrt(noise_variance) / weight if weight else 0.0
        count = self._terms.figures.shape[1]
        sizes = dict(zip(self._terms.vectors, own_figures[count:], strict=True))
        vectors = {}
        start = 0
        for name, values in self._carried.items():
            words = total.words[start : start + values.shape[1]]
            start += len(words)
            if sizes[name] < math.ldexp(1, self._exponents[name]) or not sizes[name]:
                vectors[name] = fixed_point.unpack_vector(words, self._exponents[name])
        is_too_coarse = any(self._is_too_coarse(name, sizes[name]) for name in vectors)
        for name, size in sizes.items():
            if size or name not in self._exponents:
                # A vector that has been 0 so far is taken to be of the order of the others.
                self._exponents[name] = math.frexp(size or max(sizes.values()))[1] + _HEADROOM_BITS
        if len(vectors) < len(sizes) or is_too_coarse:
            return None
        return Summands(figures[:count], vectors)

    def _is_too_coarse(self, name: str, size: float) -> bool:
        return 0 < size < math.ldexp(1, self._exponents[name] - _MOST_LOST_BITS)

    def outcomes(self) -> list[Outcome]:
        checks = tuple(self.history.checks)
        converged = checks[-1].error <= self._settings.tolerance
        outcomes = self.method.outcomes(Ending(converged, self.round, checks))
        return [replace(outcome, noise_error=self._noise_error) for outcome in outcomes]

    def state(self) -> State:
        held = [self._encoded(each) for each in self._held[: self._own]]
        return {
            "counters": np.array([self._step, self.round, self.finished]),
            "noise_error": np.array(self._noise_error),
            "figures": self._terms.figures,
            **nest("vectors", dict(self._terms.vectors)),
            **nest("exponents", {name: np.array(e) for name, e in self._exponents.items()}),
            **{f"vector {k}": np.frombuffer(p.vector, np.uint8) for k, p in enumerate(held)},
            **{f"notes {k}": np.frombuffer(p.notes, np.uint8) for k, p in enumerate(held)},
            **nest("history", self.history.state()),
            **nest("method", self.method.state()),
        }

    def restore(self, state: State) -> None:
        self._step, self.round, finished = state["counters"].tolist()
        self.finished = bool(finished)
        self._noise_error = float(state["noise_error"])
        self._terms = Summands(state["figures"], unnest("vectors", state))
        self._exponents = {name: int(e) for name, e in unnest("exponents", state).items()}
        for row in range(self._own):
            vector = state[f"vector {row}"].tobytes()
            notes = state[f"notes {row}"].tobytes()
            self._held[row] = Parcel.from_bytes(vector, notes)
        self.history.restore(unnest("history", state))
        self.method.restore(unnest("method", state))
