"""Equally spaced angles."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.errors import InputError
from barymesh.model.supports.axis import Axis
from barymesh.model.supports.base import Cost, Fetch, Marginal, Support, marginals_of

_LEAST_RESULTANT = 0.01
"""Below this length of the mean unit vector, the mean direction says nothing."""


class Circle(Support):
    """Equally spaced angles in radians, with distance along the arc.

    Parameters
    ----------
    points : int
        The number n of angles, which are 2πk/n.
    cost : "squared", "distance" or callable, default "squared"
        The cost of carrying mass from one place to another. A callable takes sources (N, d) and
        the support's points (n, d), and returns costs (N, n).

    Examples
    --------
    >>> Circle(4).points.ravel().round(2)
    array([0.  , 1.57, 3.14, 4.71])
    """

    kind = "circle"
    is_circular = True
    unit = "radians"

    def __init__(self, points: int, *, cost: Cost = "squared") -> None:
        if not isinstance(points, Integral):
            raise InputError(
                "a circle takes its number of points, not a radius or angles. Write Circle(360)."
            )
        super().__init__((int(points),), 1, cost)

    @cached_property
    def points(self) -> Array:
        """The angles (n, 1)."""
        return (math.tau / self.size * np.arange(self.size, dtype=np.float64))[:, None]

    def _squared_distances(self, sources: Array) -> Array:
        apart: Array = np.abs(sources % math.tau - self.points.T)
        np.minimum(apart, math.tau - apart, out=apart)
        return np.square(apart, out=apart)

    def squared_spacing(self) -> float:
        return (math.tau / self.size) ** 2

    def description(self) -> str:
        return f"circle of {self.size}"

    def in_words(self) -> str:
        return f"{self.size:,} angles"

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"points": self.size}, {}

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        return cls(described["points"], cost=described["cost"])

    @property
    def point_spacing(self) -> tuple[float]:
        return (math.tau / self.size,)

    @property
    def public_bins(self) -> tuple[Axis]:
        return (Axis(0.0, float(self.points[-1, 0]), self.size),)

    def coordinate_names(self) -> list[str]:
        return ["angle"]

    def far_outside(self, gamma: float) -> Callable[[Array], Mask]:
        return lambda places: np.abs(places[:, 0]) > 2 * math.tau

    def outside_advice(self) -> tuple[str, str]:
        return "beyond two turns", "Angles are in radians: convert any degrees."

    def spread(self, places: Array, masses: Array) -> Array:
        direction = np.angle(masses @ np.exp(1j * places))
        return super().spread(self._offsets(places, direction), masses)

    def _marginals(self, masses: Array) -> list[Marginal]:
        centre = self.mean_of(masses)
        [unrolled] = marginals_of(centre + self._offsets(self.points, centre), masses)
        return [unrolled._replace(width=math.tau / self.size if self.size > 1 else 0.0)]

    def mean_of(self, masses: Array) -> Array:
        resultant = complex(masses @ np.exp(1j * self.points[:, 0]))
        if abs(resultant) < _LEAST_RESULTANT:
            raise InputError(
                "the mass is balanced around the circle, so it has no mean direction to measure "
                "from. Read the masses themselves, or draw samples."
            )
        return self.canonical(np.angle([resultant]))

    def _offsets(self, places: Array, origins: Array) -> Array:
        return (places - origins + math.pi) % math.tau - math.pi

    def canonical(self, places: Array) -> Array:
        return places % math.tau

    def draws_at(self, indices: Indices, rng: np.random.Generator) -> Array:
        within = rng.uniform(-0.5, 0.5, (len(indices), 1)) * math.tau / self.size
        return self.canonical(self.points[indices] + within)

    @cached_property
    def _unit_vectors(self) -> Array:
        return np.hstack([np.cos(self.points), np.sin(self.points)])

    def plan_means(self, plan: Array) -> Array:
        means = plan @ self._unit_vectors
        return np.asarray(np.arctan2(means[:, 1:], means[:, :1]))

    def interpolate(self, starts: Array, ends: Array, amount: float) -> Array:
        return self.canonical(starts + amount * self._offsets(ends, starts))
