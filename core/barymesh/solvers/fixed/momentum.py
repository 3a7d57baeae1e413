"""The momentum of Sinkhorn's iteration, and when to do without it."""

import math
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Floats, Indices, Mask, State
from barymesh.results.history import Check

Rows = slice | Indices
ALL = slice(None)


class Tuning(NamedTuple):
    """The constants of `Momentum`."""

    lookahead: float
    """Between the heavy ball at 0 and Nesterov's method at 1."""
    stretch: float
    """Steps grow to 1 + this with momentum. Near the answer, 4/(1 + 2·lookahead) is stable."""
    half_age: int
    """The age at which β is ½."""


SINGLE_LEVEL = Tuning(lookahead=0.25, stretch=1.5, half_age=3)
MULTILEVEL = Tuning(lookahead=0.5, stretch=0.7, half_age=4)
"""A multilevel correction leaves fewer slow modes, so damping is worth more than speed."""


class Momentum:
    """Velocities v with ages t. For a direction d and a plain step length h, a round is:

        s = h (1 + stretch·β) d                                β = t / (t + half_age)
        v = β v + s
        t = t + 1, or at most `restart_age` if v points uphill
        x = x + lookahead·s + (1 − lookahead + lookahead·β′) v        β′ is β at the new t

    Each line is a method, so that a caller can take long vectors a few columns at a time.
    """

    def __init__(self, tuning: Tuning, velocities: Floats, ages: int, restart_age: int = 0) -> None:
        """`ages` is the number of rows of `velocities`, or 1 if all rows share an age."""
        self._tuning = tuning
        self._restart_age = restart_age
        self.velocities = velocities
        self.ages = np.zeros((ages, 1))

    def _beta(self, rows: Rows) -> Array:
        ages = self.ages[rows]
        return ages / (ages + self._tuning.half_age)

    def step_lengths(self, plain: Array | float, rows: Rows = ALL) -> Floats:
        """The factors that turn these rows' directions into their steps."""
        lengths = plain * (1 + self._tuning.stretch * self._beta(rows))
        return lengths.astype(self.velocities.dtype)

    def accelerate(self, steps: Floats, rows: Rows = ALL, columns: slice = ALL) -> Floats:
        """Add the steps to this part of the velocities, and return that part."""
        velocities = self.velocities[rows, columns]
        velocities *= self._beta(rows).astype(velocities.dtype)
        velocities += steps
        self.velocities[rows, columns] = velocities
        return velocities

    def restart(self) -> None:
        """Make the next step a plain one."""
        self.ages[:] = 0

    def grow_older(self, is_uphill: Mask | bool, rows: Rows = ALL) -> None:
        ages = self.ages[rows]
        self.ages[rows] = np.where(is_uphill, np.minimum(ages, self._restart_age), ages + 1)

    def displacement(
        self, steps: Floats, rows: Rows = ALL, columns: slice = ALL, start: Array | None = None
    ) -> Floats:
        """The change of x, added to `start` if there is one. It overwrites `steps`."""
        lookahead = self._tuning.lookahead
        carried = 1 - lookahead + lookahead * self._beta(rows)
        steps *= lookahead
        if start is not None:
            steps += start
        steps += self.velocities[rows, columns] * carried.astype(steps.dtype)
        return steps

    def state(self) -> State:
        return {"velocities": self.velocities, "ages": self.ages}

    def restore(self, state: State) -> None:
        self.velocities = state["velocities"]
        self.ages = state["ages"]


class CoastingMomentum(Momentum):
    """For rows that step only in some rounds, and follow their velocities in all.

    A velocity that moved its row only on use would come in lumps, which the neighbouring rows
    amplify. With a the share of the rounds in which a row steps:

        every round:    v = (1 − a (1 − β)) v
        on use:         s = h d,  x = x + s,  v = v + limit·s; v = 0.8 v if it pointed uphill
        every round:    x = x + a v
    """

    def __init__(self, velocities: Floats, shares: Array, restart_age: int) -> None:
        tuning = Tuning(lookahead=1, stretch=0, half_age=6)
        super().__init__(tuning, velocities, len(velocities), restart_age)
        self._shares = shares[:, None]
        self.limit = 1.0
        """The share of a step that joins the velocity."""

    def slow_down(self) -> None:
        """Begin a round."""
        self.velocities *= (1 - self._shares * (1 - self._beta(ALL))).astype(self.velocities.dtype)

    def accelerate(self, steps: Floats, rows: Rows = ALL, columns: slice = ALL) -> Floats:
        """It returns the velocities from before the steps, since those are what has just moved."""
        before = self.velocities[rows, columns].copy()
        self.velocities[rows, columns] += self.limit * steps
        return before

    def grow_older(self, is_uphill: Mask | bool, rows: Rows = ALL) -> None:
        super().grow_older(is_uphill, rows)
        self.velocities[rows] *= np.where(is_uphill, 0.8, 1).astype(self.velocities.dtype)

    def displacement(
        self, steps: Floats, rows: Rows = ALL, columns: slice = ALL, start: Array | None = None
    ) -> Floats:
        return steps if start is None else steps + start

    def coast(self, rows: Rows) -> Floats:
        """The change of x that ends a round."""
        return self._shares[rows].astype(self.velocities.dtype) * self.velocities[rows]


class StallWatch:
    """Turns momentum off for a while when neither agreement nor the dual value improves.

    Without momentum a round is a descent step on the dual, so those rounds make progress.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.round = self._improved = self._plain_until = 0
        self._least_error = self._least_value = math.inf

    @property
    def is_plain(self) -> bool:
        return self.round <= self._plain_until

    def observe(self, check: Check) -> None:
        if check.error < self._least_error or check.dual_value < self._least_value:
            self._improved = max(self._improved, self.round)
        self._least_error = min(self._least_error, check.error)
        self._least_value = min(self._least_value, check.dual_value)
        if self.round - self._improved > self._patience:
            self._improved = self._plain_until = self.round + self._patience

    def state(self) -> Array:
        rounds = (self.round, self._improved, self._plain_until)
        return np.array([*rounds, self._least_error, self._least_value])

    def restore(self, state: Array) -> None:
        self.round, self._improved, self._plain_until = (int(x) for x in state[:3])
        self._least_error, self._least_value = state[3:].tolist()
