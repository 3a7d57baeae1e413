"""One axis of a regular grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError


@dataclass(frozen=True)
class Axis:
    """`points` equally spaced values from `start` to `stop`, both included."""

    start: float
    stop: float
    points: int

    def __post_init__(self) -> None:
        if not isinstance(self.points, int | np.integer) or self.points < 1:
            raise InputError(f"an axis has {self.points!r} points. Use a whole number from 1 up.")
        if not isinstance(self.start, Real) or not isinstance(self.stop, Real):
            raise InputError(
                f"an axis runs from {self.start!r} to {self.stop!r}. Give two numbers."
            )
        length = self.stop - self.start
        if not math.isfinite(length) or (length <= 0 if self.points > 1 else length != 0):
            raise InputError(
                f"an axis runs from {self.start} to {self.stop} in {self.points} points. "
                "Give a finite stop above its start, and at least 2 points."
            )

    @property
    def step(self) -> float:
        return (self.stop - self.start) / max(self.points - 1, 1)

    @cached_property
    def values(self) -> Array:
        return np.linspace(self.start, self.stop, self.points)
