"""The first sums: who holds each key, how large its numbers are, and how few its rows."""

from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, Indices, Mask, State
from barymesh.errors import InputError
from barymesh.model.draws import generator
from barymesh.model.labels import key_words
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.model.problem import Member, Problem
from barymesh.model.rows import Rows, rows_of
from barymesh.model.supports import Atoms, Free
from barymesh.solvers.free import means
from barymesh.solvers.free.cells import reduce_runs, starts_of

_DECADE = np.array([10, 12, 15, 20, 25, 30, 40, 50, 60, 80])
RUNGS = np.concatenate([np.arange(1, 20), _DECADE[3:], *(_DECADE * 10**k for k in range(1, 5))])
RUNGS = RUNGS[:64].reshape(8, 8)
"""The smallest site's rows are rounded down to one of these: first to a line, then within it."""

STAGES = 3
_ROOT_UNIT = 64
"""The eighth root of 3e14. Usual data then stays within the scale of the sum before."""


@dataclass(frozen=True)
class Holding:
    """One own agent's data."""

    member: Member
    rows: Rows

    @staticmethod
    def all_of(problem: Problem) -> list["Holding"]:
        """One for each own agent, relays included."""
        seed = problem.settings.seed
        return [
            Holding(m, rows_of(m.measure, problem.support, generator(seed, m.name, 0)))
            for m in problem.members
        ]

    @property
    def counted(self) -> Mask:
        """The keys on which it pulls."""
        return (self.rows.counts > 0) & (self.member.weight > 0)

    def observations(self) -> Array:
        """The rows that each key's steps stand for. Whole weights count as repeated rows."""
        rows = self.rows
        if self.member.noise_error is not None or rows.levels is not None:
            return np.full(len(rows.counts), np.inf)
        weights = rows.weights
        if weights is None or (weights != np.rint(weights)).any() or (weights > 2**53).any():
            return rows.counts.astype(np.float64)
        divisors = reduce_runs(np.gcd, weights.astype(np.int64), rows.starts)
        return reduce_runs(np.add, weights, rows.starts) / np.maximum(divisors, 1)


class GlobalStatistics:
    """All of it comes from totals by exact arithmetic, and so is the same at every agent."""

    def __init__(self, support: Free, *, masked: bool) -> None:
        self._support = support
        self._least = LEAST_MASKED_SITES if masked else 1
        self.stage = 0
        keys = support.key_count
        self.holders = np.zeros(keys, np.intp)
        self._sites = 0
        self._weight_exponent = 0
        self.weights = np.zeros((2, keys))
        """Each key's total weight, in the parts that `means.mean` takes."""
        self.exponents = np.zeros((keys, support.dimension), np.intp)
        """Values over 2 to these are of the order of 1."""
        self.finest = np.zeros(keys, np.intp)
        """At most the smallest site's number of rows. In the last stage, its line of `RUNGS`."""

    @property
    def answered(self) -> Mask:
        """The keys that enough sites hold. Nothing of the others is ever summed."""
        return self.holders >= self._least

    def pull(self, holding: Holding) -> Array:
        """The site's weight on each key, scaled so that all sites' add up to at most 1."""
        weight = np.ldexp(holding.member.weight, -self._weight_exponent)
        return np.asarray(weight * (holding.counted & self.answered))

    def share(self, holding: Holding) -> Array:
        """The site's weight on each key, scaled so that each key's add up to 1."""
        return means.mean(means.parts(self.pull(holding), np.ones(1)), self.weights)

    def terms(self, holding: Holding) -> tuple[list[float], list[Array]]:
        """One site's figures and arrays in this stage."""
        if self.stage == 0:
            weight = holding.member.weight
            return [weight, float(weight > 0)], [holding.counted.astype(np.float64)]
        pull = self.pull(holding)
        rungs = RUNGS[:, 0] if self.stage == 1 else RUNGS[self.finest]
        falls_short = (holding.observations()[:, None] < rungs[..., 1:]) & (pull > 0)[:, None]
        if self.stage == 2:
            return [], [falls_short.astype(np.float64)]
        rows = holding.rows
        largest = reduce_runs(np.maximum, np.abs(rows.points), rows.starts) * (pull > 0)[:, None]
        # Eighth roots of powers of two: they tell little, and any units fit in one sum.
        roots = np.where(largest > 0, np.exp2(np.frexp(largest)[1] / 8), 0) / _ROOT_UNIT
        return [], [falls_short.astype(np.float64), means.parts(pull, np.ones(1)), roots]

    def take(self, figures: Array, totals: Array) -> None:
        """Use this stage's totals, and go on to the next."""
        keys = len(self.holders)
        if self.stage == 0:
            self._weight_exponent = int(np.frexp(figures[0])[1])
            self._sites = round(figures[1])
            self.holders = np.rint(totals).astype(np.intp)
            self._need_a_key()
        else:
            short, weights, roots = np.split(totals, [7 * keys, 9 * keys])
            reached = (short.reshape(keys, 7) < 0.5).sum(axis=1)
            self.finest = reached if self.stage == 1 else RUNGS[self.finest, reached]
            if self.stage == 1:
                self.weights = weights.reshape(2, keys)
                self._need_weight()
                sizes = _ROOT_UNIT * roots.reshape(keys, -1) / np.maximum(self.holders, 1)[:, None]
                for _ in range(3):
                    sizes = sizes * sizes
                self.exponents = np.frexp(sizes)[1].astype(np.intp)
        self.stage += 1

    def _need_weight(self) -> None:
        if (self.answered & (self.weights[0] == 0) & (self.weights[1] < 1e-6)).any():
            raise InputError(
                "a key is held only by sites whose weights vanish beside the others'. Use weights "
                "within a factor of 1e12 of each other."
            )

    def _need_a_key(self) -> None:
        if not self.answered.any():
            who = f"{self._least} sites, which masks need" if self._least > 1 else "any site"
            raise InputError(
                f"support.keys: none is held by {who}. Check that the sites spell them alike."
            )

    def found(self, points: Array, counts: Indices, notes: list[str]) -> Atoms:
        """The support of the answer. `counts` are the atoms of each key that is answered."""
        support = self._support
        return Atoms(
            points,
            starts_of(counts),
            self.holders[self.answered],
            asked=support.description(),
            names=support.names,
            by=support.by,
            keys=[support.keys[k] for k in np.flatnonzero(self.answered)] if support.keys else (),
            levels=support.levels,
            notes=[*self._notes(), *notes],
        )

    def _notes(self) -> list[str]:
        notes = []
        if not self.answered.all():
            who = "fewer than three sites, whom masks cannot hide" if self._least > 1 else "no site"
            notes.append(f"no answer is given for {self.some(~self.answered)}, held by {who}.")
        if (partial := self.answered & (self.holders < self._sites)).any():
            notes.append(
                f"some sites lack {self.some(partial)}. There the answer is the barycenter of "
                "the sites that hold the key."
            )
        return notes

    def some(self, chosen: Mask) -> str:
        """These keys, for a message."""
        first = key_words(self._support.keys[int(chosen.argmax())])
        more = int(chosen.sum()) - 1
        return f"key {first}" + (f" and {more:,} more" if more else "")

    def state(self) -> State:
        return {
            "counters": np.array([self.stage, self._sites, self._weight_exponent]),
            "holders": self.holders,
            "weights": self.weights,
            "exponents": self.exponents,
            "finest": self.finest,
        }

    def restore(self, state: State) -> None:
        self.stage, self._sites, self._weight_exponent = state["counters"].tolist()
        self.holders = state["holders"]
        self.weights = state["weights"]
        self.exponents = state["exponents"]
        self.finest = state["finest"]
