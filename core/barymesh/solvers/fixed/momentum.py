"""The momentum of Sinkhorn's iteration, and when to do without it."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from barymesh.arrays import Array
from barymesh.results.history import Check

Age = TypeVar("Age", float, Array)


class Momentum(NamedTuple):
    lookahead: float
    """Between the heavy ball at 0 and Nesterov's method at 1."""
    stretch: float
    """Steps grow to 1 + this with momentum. Near the answer, 4/(1 + 2·lookahead) is stable."""
    half_age: int
    """The age at which β is ½."""

    def beta(self, age: Age) -> Age:
        """The share of its velocity that is kept at the age t: t / (t + half_age)."""
        return age / (age + self.half_age)


ALONE = Momentum(lookahead=0.25, stretch=1.5, half_age=3)
WITH_BUMPS = Momentum(lookahead=0.5, stretch=0.7, half_age=4)
"""Bumps leave fewer slow modes to hurry, so damping is worth more than speed."""


class StallWatch:
    """Turns momentum off for a spell when neither agreement nor the dual value improves.

    Without momentum a round is a descent step on the dual, so that spell makes progress.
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
