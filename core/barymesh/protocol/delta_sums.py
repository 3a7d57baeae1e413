"""Long vectors in an all-reduce, sent as their quantised changes with error feedback.

Each agent remembers the sum of what it has sent, and sends the rounded difference between that and
its present vector. All agents add the totals of those differences to one running total. What is
rounded or clipped away in one sum is therefore sent in the next.

Changes are added as short integers, so all sites must round to the same step. Each block of entries
has its own, which follows the total of the sites' squared changes in that block. Steps and message
lengths come from totals alone, and so depend on no one site's data.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from barymesh.arrays import Array, State
from barymesh.privacy import fixed_point
from barymesh.privacy.fixed_point import Words

BLOCK = 64

_FIRST_BITS = 32
"""The first change is the whole vector, and its blocks have no steps of their own yet."""
_LEAST_LEVELS = 256
"""A typical site's largest change in a block gets at least this many steps."""
_HEADROOM_BITS = 1
_MOST_GROWTH_BITS = 10
_MOST_SHRINKING_BITS = 3
_FINEST_BITS = 60
"""No block's range falls further than this below the first range."""


def entry_bits(sites: int) -> int:
    """The bits of an entry after the first sum: 14 for 4 sites, 16 for 10, and 21 for 100."""
    # A site may use 1 / sites of the range, and a typical one needs about 1 / (4 √sites) of that.
    steps = math.ceil(4 * _LEAST_LEVELS * sites * math.sqrt(sites))
    return min((steps - 1).bit_length() + 1, _FIRST_BITS)


def block_count(size: int) -> int:
    """The number of blocks in a vector of this many entries."""
    return -(-size // BLOCK)


def joined(vectors: Sequence[Array]) -> Array:
    """Each own agent's vectors as one. Each is filled up to whole blocks, so none shares a step."""
    return np.hstack([np.pad(each, ((0, 0), (0, -each.shape[1] % BLOCK))) for each in vectors])


def parted(total: Array, lengths: Mapping[str, int]) -> dict[str, Array]:
    """The totals of the vectors that were `joined`, given their names and lengths."""
    vectors = {}
    for name, length in lengths.items():
        vectors[name] = total[:length]
        total = total[BLOCK * block_count(length) :]
    return vectors


class DeltaSum:
    """The running total of one long vector, and what each own agent has put into it."""

    def __init__(self, own: int, size: int, sites: int, largest: float) -> None:
        """`largest` bounds the entries of every site's first vector."""
        self.total = np.zeros(size)
        self._sent = np.zeros((own, size))
        self._sites = max(sites, 1)
        self._is_first = True
        first = math.frexp(largest)[1]
        self._least_exponent = first - _FINEST_BITS
        self._exponents = np.full(block_count(size), first)
        """A site's changes in a block are clipped to ± 2 to the power of this."""

    @property
    def entry_bits(self) -> int:
        """The width of the integers of the coming sum."""
        return _FIRST_BITS if self._is_first else entry_bits(self._sites)

    @property
    def _limit(self) -> int:
        """The largest integer that a site sends, so that no total can overflow."""
        return ((1 << self.entry_bits - 1) - 1) // self._sites

    def _steps(self) -> Array:
        steps = np.ldexp(1 / self._limit, self._exponents)
        return np.repeat(steps, BLOCK)[: len(self.total)]

    def _integers(self, changes: Array) -> Array:
        return np.clip(np.rint(changes / self._steps()), -self._limit, self._limit)

    def encode(self, vectors: Array) -> tuple[Words, Words]:
        """For each own agent: its blocks' squared changes as exact entries, and its changes."""
        changes = vectors - self._sent
        starts = np.arange(0, changes.shape[1], BLOCK)
        largest = np.maximum.reduceat(np.abs(changes), starts, axis=1)
        sizes = np.minimum(np.ldexp(largest, -self._exponents), 1 << _MOST_GROWTH_BITS)
        squares = fixed_point.pack_vector(sizes * sizes, self._square_exponent)
        return squares, self._integers(changes).astype(np.int64).view(np.uint64)

    @property
    def _square_exponent(self) -> int:
        return 2 * _MOST_GROWTH_BITS + self._sites.bit_length()

    def commit(self, vectors: Array, squares: Words, changes: Words) -> None:
        """Take the totals of what `encode(vectors)` gave at every agent, and set the next steps."""
        steps = self._steps()
        self._sent = self._sent + self._integers(vectors - self._sent) * steps
        self.total = self.total + fixed_point.signed(changes, self.entry_bits) * steps
        # A square root is exact to the bit on every CPU, so all agents choose the same steps.
        sizes = np.sqrt(fixed_point.unpack_vector(squares, self._square_exponent))
        shifts = np.where(sizes > 0, np.frexp(sizes)[1] + _HEADROOM_BITS, -_MOST_SHRINKING_BITS)
        if not self._is_first:
            shifts = np.maximum(shifts, -_MOST_SHRINKING_BITS)
        self._exponents = np.maximum(self._exponents + shifts, self._least_exponent)
        self._is_first = False

    def state(self) -> State:
        return {
            "total": self.total,
            "sent": self._sent,
            "exponents": self._exponents,
            "counters": np.array([self._sites, self._is_first, self._least_exponent]),
        }

    @classmethod
    def restored(cls, state: State) -> "DeltaSum":
        """The inverse of `state`."""
        sites, is_first, least_exponent = state["counters"].tolist()
        self = cls(0, 0, sites, 1.0)
        self.total = state["total"]
        self._sent = state["sent"]
        self._exponents = state["exponents"]
        self._is_first = bool(is_first)
        self._least_exponent = least_exponent
        return self
