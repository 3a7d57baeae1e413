"""Moments, quantiles and draws of masses on a support. docs/answers.md defines them."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import itertools
import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.model.supports import Circle, Grid, Points, Support

_LEAST_RESULTANT = 0.01
"""Below this length of the mean unit vector, a circle's mean direction says nothing."""


def mean(support: Support, masses: Array) -> Array:
    if isinstance(support, Circle):
        return np.array([_direction(support, masses)])
    return np.array([values @ shares for values, shares in _marginals(support, masses)])


def covariance(support: Support, masses: Array) -> Array:
    centre = mean(support, masses)
    if isinstance(support, Grid):
        offsets = [axis.values - at for axis, at in zip(support.axes, centre, strict=True)]
        matrix = np.diag([offset**2 @ _summed(masses, k) for k, offset in enumerate(offsets)])
        for a, b in itertools.combinations(range(support.dimension), 2):
            matrix[a, b] = matrix[b, a] = offsets[a] @ _summed(masses, a, b) @ offsets[b]
        return matrix
    apart = support.points - centre
    if isinstance(support, Circle):
        apart = wrapped(apart)
    return (apart.T * masses) @ apart


def quantile(support: Support, masses: Array, q: ArrayLike) -> Array:
    levels = finite_array(q, "q")
    if ((levels < 0) | (levels > 1)).any():
        raise InputError("q: a quantile's level lies from 0 to 1. Write 0.95 for 95%.")
    found = []
    for values, shares in _marginals(support, masses):
        held = shares > 0
        width = 0.0 if isinstance(support, Points) else np.ptp(values) / max(len(values) - 1, 1)
        places, shares = values[held], shares[held]
        upto = np.cumsum(shares)
        cell = np.minimum(upto.searchsorted(levels * upto[-1]), len(upto) - 1)
        # A cell's mass is spread evenly over it, so that quantiles do not jump from point to point.
        beyond = np.clip((upto[cell] - levels * upto[-1]) / shares[cell], 0, 1)
        found.append(np.clip(places[cell] + width * (0.5 - beyond), values[0], values[-1]))
    stacked = np.stack(found, axis=-1)
    return stacked % math.tau if isinstance(support, Circle) else stacked


def interval(support: Support, masses: Array, level: float) -> Array:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level: {level!r} is not between 0 and 1. Write 0.95 for 95%.")
    return quantile(support, masses, [(1 - level) / 2, (1 + level) / 2])


def by_coordinate(support: Support, masses: Array, level: float) -> Array:
    """Rows of the mean, standard deviation, median and the interval's two ends (5, d)."""
    spread = np.sqrt(np.diag(covariance(support, masses)))
    middle = quantile(support, masses, 0.5)
    return np.vstack([mean(support, masses), spread, middle, interval(support, masses, level)])


def sample(support: Support, masses: Array, count: int, rng: np.random.Generator) -> Array:
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"count: {count!r} will not do. Use a whole number from 0.")
    chosen = rng.choice(support.size, count, p=masses.ravel() / masses.sum())
    if isinstance(support, Grid):
        starts, stops, steps = np.transpose([(a.start, a.stop, a.step) for a in support.axes])
        within = steps * rng.uniform(-0.5, 0.5, (count, support.dimension))
        return np.asarray(np.clip(support._sources(chosen) + within, starts, stops))
    if isinstance(support, Circle):
        within = rng.uniform(-0.5, 0.5, (count, 1)) * math.tau / support.size
        return (support.points[chosen] + within) % math.tau
    return support.points[chosen]


def wrapped(angles: Array) -> Array:
    """The same angles, from −π up to π."""
    return (angles + math.pi) % math.tau - math.pi


def _summed(masses: Array, *kept: int) -> Array:
    return np.asarray(masses.sum(axis=tuple(k for k in range(masses.ndim) if k not in kept)))


def _marginals(support: Support, masses: Array) -> list[tuple[Array, Array]]:
    """Each coordinate's values in rising order, and their masses."""
    if isinstance(support, Grid):
        return [(axis.values, _summed(masses, k)) for k, axis in enumerate(support.axes)]
    if isinstance(support, Points) and not support.has_coordinates:
        raise InputError(
            "the support is a cost matrix, whose points have no coordinates to summarise. "
            "Read the masses themselves, or draw samples."
        )
    points = support.points
    if isinstance(support, Circle):
        centre = _direction(support, masses)
        points = centre + wrapped(points - centre)
    orders = np.argsort(points, axis=0).T
    return [(points[order, k], masses[order]) for k, order in enumerate(orders)]


def _direction(circle: Circle, masses: Array) -> float:
    resultant = complex(masses @ np.exp(1j * circle.points[:, 0]))
    if abs(resultant) < _LEAST_RESULTANT:
        raise InputError(
            "the mass is balanced around the circle, so it has no mean direction to measure "
            "from. Read the masses themselves, or draw samples."
        )
    return float(np.angle(resultant)) % math.tau
