"""Quantiles and draws of masses on a support. docs/answers.md defines them."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.model.supports import Support


def quantile(support: Support, masses: Array, q: ArrayLike) -> Array:
    levels = finite_array(q, "q")
    if ((levels < 0) | (levels > 1)).any():
        raise InputError("q: a quantile's level lies from 0 to 1. Write 0.95 for 95%.")
    return support.quantiles_of(masses, levels)


def interval(support: Support, masses: Array, level: float) -> Array:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level: {level!r} is not between 0 and 1. Write 0.95 for 95%.")
    return quantile(support, masses, [(1 - level) / 2, (1 + level) / 2])


def standard_deviations(support: Support, masses: Array) -> Array:
    """Each coordinate's, (d,). Columns that were treated alone have no covariance matrix."""
    if not support.joint:
        return support.own_spread(masses)
    return np.sqrt(support.covariance_of(masses).diagonal())


def by_coordinate(support: Support, masses: Array, level: float) -> Array:
    """Rows of the mean, standard deviation, median and the interval's two ends (5, d)."""
    spread = standard_deviations(support, masses)
    middle = quantile(support, masses, 0.5)
    return np.vstack([support.mean_of(masses), spread, middle, interval(support, masses, level)])


def sample(support: Support, masses: Array, count: int, rng: np.random.Generator) -> Array:
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"count: {count!r} will not do. Use a whole number from 0.")
    return support.sample_from(masses, count, rng)
