"""Measures that are given by a formula, or by a way to draw from them."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, as_points, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model.measures.base import Measure
from barymesh.model.supports import Circle, Space


class Gaussian(Measure):
    """A normal distribution with independent coordinates.

    Parameters
    ----------
    mean : float or array of shape (d,)
        The mean. A single number serves every coordinate.
    std : float or array of shape (d,)
        The standard deviation, above 0.

    Examples
    --------
    >>> Gaussian([0, 1], 0.5).mean.tolist()
    [0.0, 1.0]
    """

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        self.mean = finite_array(mean, "mean").ravel()
        self.std = finite_array(std, "std").ravel()
        if (self.std <= 0).any():
            raise InputError("std must be above 0. For a point mass, use one sample.")

    def check_fits(self, support: Space) -> None:
        for name, values in (("mean", self.mean), ("std", self.std)):
            if support.dimension and len(values) not in (1, support.dimension):
                raise InputError(
                    f"{name} has {len(values)} values. Give one number, or one for each of the "
                    f"support's {support.dimension} coordinates."
                )
        super().check_fits(support)

    @property
    def column_count(self) -> int:
        longest = max(len(self.mean), len(self.std))
        return longest if longest > 1 else 0

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return self.mean + self.std * rng.standard_normal((count, support.dimension))

    def fingerprint(self) -> str:
        return f"gaussian {checksum(self.mean, self.std)}"


class VonMises(Measure):
    """The distribution on a circle with density proportional to exp(κ cos(angle − mean)).

    Parameters
    ----------
    mean : float
        The mean direction, in radians.
    kappa : float
        The concentration κ. With 0 the distribution is uniform.

    Examples
    --------
    >>> VonMises(3.14, 8).kappa
    8.0
    """

    def __init__(self, mean: float, kappa: float) -> None:
        self.mean = float(finite_array(mean, "mean"))
        self.kappa = float(finite_array(kappa, "kappa"))
        if self.kappa < 0:
            raise InputError(f"kappa is {kappa}. Use 0 for the uniform distribution, or more.")

    def check_fits(self, support: Space) -> None:
        if not support.is_circular:
            raise InputError(
                "a von Mises distribution lives on a circle. Use a circle as the support."
            )

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return rng.vonmises(self.mean, self.kappa, (count, 1))

    def fingerprint(self) -> str:
        return f"von mises {self.mean!r} {self.kappa!r}"


class Sampler(Measure):
    """A measure known only by its draws.

    Parameters
    ----------
    source : frozen scipy.stats distribution, or callable
        A callable is given `(rng, count)`, and returns `count` draws made with the NumPy
        generator `rng`.
    pool : int, optional
        Methods that need exact gradients work on one fixed pool of this many draws, and report
        the sampling error. By default the solver chooses the number.

    Examples
    --------
    >>> Sampler(lambda rng, count: rng.exponential(2.0, count), pool=10_000).pool
    10000
    """

    def __init__(
        self,
        source: Callable[[np.random.Generator, int], ArrayLike] | Any,
        *,
        pool: int | None = None,
    ) -> None:
        if not (hasattr(source, "rvs") or callable(source)):
            raise InputError(
                "a sampler needs a function (rng, count) or a scipy.stats distribution."
            )
        if pool is not None and pool < 16:
            raise InputError(f"pool is {pool}. Use at least 16 draws.")
        self.source = source
        self.pool = pool

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        draws: ArrayLike
        if hasattr(self.source, "rvs"):
            # SciPy drops the leading axis of a single multivariate draw.
            draws = np.reshape(self.source.rvs(size=count, random_state=rng), (count, -1))
        else:
            draws = self.source(rng, count)
        points = as_points(draws, "the sampler's draws")
        if len(points) != count:
            raise InputError(f"the sampler gave {len(points)} draws when asked for {count}.")
        return points

    def fingerprint(self) -> str:
        draws = self.draw(Circle(1), np.random.default_rng(0), 64)
        return f"sampler {self.pool} {checksum(draws.astype(np.float32).astype(np.float64))}"
