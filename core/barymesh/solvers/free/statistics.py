"""The first sums of a run: who holds what, how large the numbers are, and how many the rows.

All of it comes from totals by exact arithmetic, and so is the same at every agent.
"""

from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, Indices, Mask, State
from barymesh.errors import InputError
from barymesh.model.labels import key_words
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.model.supports import Free
from barymesh.solvers.free import means
from barymesh.solvers.free.sites import Site

_DECADE = np.array([10, 12, 15, 20, 25, 30, 40, 50, 60, 80])
_ROUND_COUNTS = np.concatenate(
    [np.arange(1, 20), _DECADE[3:], *np.outer(10 ** np.r_[1:5], _DECADE)]
)
_ROUND_COUNTS = _ROUND_COUNTS[:64].reshape(8, 8)
"""Sites' numbers of rows are compared with these: one sum finds the line, and one the entry."""

_ROOT_UNIT = 64
"""The eighth root of 3e14. Usual data then stays within the scale of the sum before."""


class _Sum(IntEnum):
    HOLDERS = 0
    SIZES = 1
    RESOLUTION = 2
    DONE = 3


class Statistics:
    """Arrays have the shape (keys, columns) unless they are said to be for each key."""

    SUMS = int(_Sum.DONE)
    MOST_ENTRIES = 16
    """In any of its sums, for each key and column."""

    def __init__(self, support: Free, *, masked: bool) -> None:
        self._support = support
        self._masked = masked
        self._sum = _Sum.HOLDERS
        shape = (support.key_count, support.dimension)
        self.site_count = 0
        """The sites that have weight."""
        self.has_gaps = False
        """Whether any cell is missing."""
        self.holders = np.zeros(shape, np.intp)
        """How many sites have values there."""
        self._weight_exponent = 0
        self._weights = np.zeros((2, *shape))
        """The holders' total weight, in the two parts that `means.mean` takes."""
        self.exponents = np.zeros(shape, np.intp)
        """Values divided by 2 to these powers are of the order of 1."""
        self.resolution: Indices = np.zeros(support.key_count, np.intp)
        """For each key, about the rows of the largest site, or under masks of the smallest."""

    @property
    def is_done(self) -> bool:
        """Whether all its sums have been taken."""
        return self._sum == _Sum.DONE

    @property
    def answered_columns(self) -> Mask:
        """Where enough sites have values. Nothing else is ever summed."""
        return self.holders >= (LEAST_MASKED_SITES if self._masked else 1)

    @property
    def answered(self) -> Mask:
        """The keys that have an answer."""
        return np.asarray(self.answered_columns.any(axis=1))

    def shares(self, site: Site) -> Array:
        """The site's weights, scaled to add up to 1 over the holders."""
        return means.mean(means.parts(self._own_weights(site), np.ones(1)), self._weights)

    def _own_weights(self, site: Site) -> Array:
        weight = np.ldexp(site.member.weight, -self._weight_exponent)
        return np.asarray(weight * (site.counted & self.answered_columns))

    def summand(self, site: Site) -> tuple[list[float], list[Array]]:
        """One site's scalars and arrays in the next sum."""
        if self._sum == _Sum.HOLDERS:
            weight = site.member.weight
            has_gaps = site.steps.values.size < site.rows.points.size
            return [weight, float(weight > 0), float(has_gaps)], [site.counted.astype(np.float64)]
        weights = self._own_weights(site)
        counts = np.minimum(site.observations(), _ROUND_COUNTS.max()) * weights.any(axis=1)
        if self._sum == _Sum.RESOLUTION:
            return [], self._count_summands(counts, _ROUND_COUNTS[self.resolution])
        # Each magnitude is rounded up to a power of two, so that the total says little about it.
        # Its eighth root is summed, so that columns in very different units fit in one vector.
        largest = site.magnitudes() * (weights > 0)
        roots = np.where(largest > 0, np.exp2(np.frexp(largest)[1] / 8), 0) / _ROOT_UNIT
        passed = self._passed(counts, _ROUND_COUNTS[:, 0])
        return [], [passed, means.parts(weights, np.ones(1)), roots]

    def _passed(self, counts: Array, thresholds: Array) -> Array:
        """Which thresholds the site falls short of under masks, and else which it reaches."""
        reaches = counts[:, None] >= thresholds
        return ((counts[:, None] > 0) & ~reaches if self._masked else reaches).astype(np.float64)

    def _count_summands(self, counts: Array, thresholds: Array) -> list[Array]:
        passed = self._passed(counts, thresholds)
        return [passed] if self._masked else [passed, passed * counts[:, None] / thresholds]

    def _last_reached(self, passed: Array) -> Indices:
        """The last threshold that all sites reach under masks, and else that some site reaches."""
        is_reached = (passed < 0.5) if self._masked else (passed > 0.5)
        return np.asarray(np.maximum(is_reached.sum(axis=1) - 1, 0))

    def take(self, scalars: Array, totals: Array) -> None:
        """Use a sum's totals, and go on to the next."""
        shape = self.holders.shape
        keys = shape[0]
        if self._sum == _Sum.HOLDERS:
            self._weight_exponent = int(np.frexp(scalars[0])[1])
            self.site_count = round(scalars[1])
            self.has_gaps = bool(scalars[2])
            self.holders = np.rint(totals).astype(np.intp).reshape(shape)
            self._need_an_answer()
        elif self._sum == _Sum.SIZES:
            passed, weights, roots = np.split(totals, [8 * keys, 8 * keys + self._weights.size])
            self.resolution = self._last_reached(passed.reshape(keys, 8))
            self._weights = weights.reshape(2, *shape)
            self._need_weight()
            sizes = _ROOT_UNIT * roots.reshape(shape) / np.maximum(self.holders, 1)
            for _ in range(3):
                sizes = sizes * sizes
            self.exponents = np.frexp(sizes)[1].astype(np.intp)
        else:
            self._take_resolution(totals.reshape(-1, keys, 8))
        self._sum = _Sum(self._sum + 1)

    def _take_resolution(self, totals: Array) -> None:
        entries = self._last_reached(totals[0])
        rounded = _ROUND_COUNTS[self.resolution, entries]
        if not self._masked:
            # The mean over the largest sites, so that sites of equal size get exactly their own.
            sites, ratios = totals[:, np.arange(len(entries)), entries]
            rounded = np.rint(rounded * ratios / np.maximum(sites, 1))
        self.resolution = rounded.astype(np.intp)

    def _need_weight(self) -> None:
        if (self.answered_columns & (self._weights[0] == 0) & (self._weights[1] < 1e-6)).any():
            raise InputError(
                "a key is held only by sites whose weights vanish beside the others'. Use weights "
                "within a factor of 1e12 of each other."
            )

    def _need_an_answer(self) -> None:
        if self.answered.any():
            return
        who = f"{LEAST_MASKED_SITES} sites, which masks need" if self._masked else "any site"
        if self._support.keys:
            raise InputError(
                f"support.keys: none is held by {who}. Check that the sites spell them alike."
            )
        raise InputError(
            f"support.columns: none has usable values at {who}. Check the sites' tables for "
            "missing values and missing covariates."
        )

    def notes(self) -> list[str]:
        """What to say of the keys and columns that some sites lack."""
        notes = []
        if (unanswered := ~self.answered_columns).any():
            who = "fewer than three sites, which masks need" if self._masked else "no site"
            notes.append(f"no answer is given for {self.some(unanswered)}, held by {who}.")
        if (partial := self.answered_columns & (self.holders < self.site_count)).any():
            notes.append(
                f"some sites lack {self.some(partial)}. There the answer is the barycenter of "
                "the sites that have values."
            )
        return notes

    def some(self, chosen: Mask) -> str:
        """The first of the chosen keys or columns, and how many more there are, for a message."""
        support = self._support
        key, column = np.unravel_index(chosen.argmax(), chosen.shape)
        words = [f"key {key_words(support.keys[key])}"] if support.keys else []
        if words and (chosen == chosen[:, :1]).all():
            chosen = chosen[:, 0]
        else:
            words.insert(0, f"column {support.coordinate_names()[column]!r:.80}")
        more = int(chosen.sum()) - 1
        return " of ".join(words) + (f" and {more:,} more" if more else "")

    def state(self) -> State:
        """All that it has learnt from sums."""
        counters = [self._sum, self.site_count, self.has_gaps, self._weight_exponent]
        return {
            "counters": np.array(counters, dtype=np.int64),
            "holders": self.holders,
            "weights": self._weights,
            "exponents": self.exponents,
            "resolution": self.resolution,
        }

    def restore(self, state: State) -> None:
        """The inverse of `state`."""
        number, self.site_count, has_gaps, self._weight_exponent = state["counters"].tolist()
        self._sum = _Sum(number)
        self.has_gaps = bool(has_gaps)
        self.holders = state["holders"]
        self._weights = state["weights"]
        self.exponents = state["exponents"]
        self.resolution = state["resolution"]
