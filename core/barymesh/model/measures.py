"""What a site holds."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices, as_points, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model.labels import as_names, by_label, names_of
from barymesh.model.supports import Circle, Space, Support
from barymesh.notices import warn


class Measure(ABC):
    """A probability measure. Its methods are for barymesh's own use."""

    names: tuple[str, ...] | None = None
    """Of its coordinates, if it was given any."""

    @abstractmethod
    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        """Independent draws (count, d)."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Changes when the data does. It never leaves the site."""

    def check_fits(self, support: Space) -> None:
        """Raise `InputError` unless the measure can be carried to this support."""
        if support.given_costs is not None:
            raise InputError("a cost matrix gives costs from its own points only. Use a histogram.")
        if support.by:
            raise InputError(
                f"the job has a barycenter for each {' and '.join(support.by)}, and this measure "
                "has no keys. Give a table with those columns; in Python, use Keyed."
            )
        self._check_width(support)

    @property
    def column_count(self) -> int:
        """Its number of coordinates, or 0 if it suits any."""
        return int(self.draw(Circle(1), np.random.default_rng(0), 2).shape[1])

    def in_column_order(self, names: Sequence[str] | None, *, strict: bool = False) -> Self:
        """With its columns in the order of these names. `strict` objects to other names."""
        return self

    def _check_width(self, support: Space) -> None:
        dimension = self.column_count
        if dimension and support.dimension and dimension != support.dimension:
            raise InputError(
                f"the measure has {dimension} coordinates and the support {support.dimension}. "
                "Make them agree; for a table, choose with `columns`."
            )


class Gaussian(Measure):
    """A normal law with independent coordinates. A single number serves every axis."""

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
    """The law on a circle with density proportional to exp(κ cos(angle − mean))."""

    def __init__(self, mean: float, kappa: float) -> None:
        self.mean = float(finite_array(mean, "mean"))
        self.kappa = float(finite_array(kappa, "kappa"))
        if self.kappa < 0:
            raise InputError(f"kappa is {kappa}. Use 0 for the uniform law, or more.")

    def check_fits(self, support: Space) -> None:
        if not support.is_circular:
            raise InputError("a von Mises law lives on a circle. Use a circle as the support.")

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return rng.vonmises(self.mean, self.kappa, (count, 1))

    def fingerprint(self) -> str:
        return f"von mises {self.mean!r} {self.kappa!r}"


class _Finite(Measure):
    masses: Array

    @cached_property
    def _cumulative(self) -> Array:
        total = np.cumsum(self.masses)
        return total / float(total[-1])

    def _pick(self, rng: np.random.Generator, count: int) -> Indices:
        return self._cumulative.searchsorted(rng.random(count), side="right")


class Histogram(_Finite):
    """Masses on the support's own points, such as an image. They are scaled to sum to 1.

    What a masked array masks has no mass.
    """

    def __init__(self, masses: ArrayLike) -> None:
        given = finite_array(_unmasked(masses), "masses")
        self.masses = _normalised(given, "masses")
        self.observation_count = float(given.sum()) if (given == np.rint(given)).all() else None
        """The number of observations, if the masses are whole numbers and so may be counts."""

    def check_fits(self, support: Space) -> None:
        support.check_masses(self.masses.shape)

    @property
    def column_count(self) -> int:
        return 0

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        assert isinstance(support, Support)
        return support.sources_at(self._pick(rng, count))

    def fingerprint(self) -> str:
        return f"histogram {checksum(self.masses)}"


class Tabular(Measure):
    """A measure whose `points` are rows, with one column for each of its `names`."""

    points: Array

    @property
    def column_count(self) -> int:
        return int(self.points.shape[1])

    def in_column_order(self, names: Sequence[str] | None, *, strict: bool = False) -> Self:
        if (order := _column_order(self.names, names, strict=strict)) is None:
            return self
        other = copy.copy(self)
        other.points = self.points[:, order]
        other.names = tuple(names or ())
        return other


class Samples(Tabular, _Finite):
    """Observations (N, d) or (N,), used where they lie, with optional weights (N,).

    `names` are the columns', and by default a DataFrame's own. A Series of weights is matched to
    a DataFrame's rows by its index. A row with a masked value or weight is left out.
    """

    def __init__(
        self,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        self.names = names_of(points) if names is None else as_names(names, "names")
        weights = _unmasked(by_label(weights, points, "sample weights"))
        self.points = as_points(_unmasked(points), "the samples")
        if self.names and len(self.names) != self.column_count:
            raise InputError(
                f"names: there are {len(self.names)}. Give {self.column_count}, one a column."
            )
        self.is_weighted = weights is not None
        count = len(self.points)
        given = np.ones(count) if weights is None else finite_array(weights, "sample weights")
        if given.shape != (count,):
            raise InputError(
                f"the sample weights have shape {given.shape}. Give {count}, one a sample."
            )
        if hasattr(points, "recordmask"):
            is_whole = ~np.ma.getmaskarray(np.ma.asarray(points)).reshape(count, -1).any(axis=1)
            if not is_whole.any():
                raise InputError("the samples: every row has a masked value. Give whole rows.")
            self.points = self.points[is_whole]
            given = given[is_whole]
        self.masses = _normalised(given, "sample weights")
        self.given_weights = given
        """As they were given: whole numbers may be counts."""

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return self.points[self._pick(rng, count)]

    def fingerprint(self) -> str:
        return f"samples {checksum(self.points, self.masses)}"


class Sampler(Measure):
    """A measure known only by its draws.

    `source` is a frozen scipy.stats distribution, or a function `(rng, count)` that returns
    `count` draws made with the NumPy generator `rng`. Methods that need exact gradients work on
    one fixed pool of `pool` draws, and report the sampling error.
    """

    def __init__(
        self,
        source: Callable[[np.random.Generator, int], ArrayLike] | Any,
        *,
        pool: int | None = None,
    ) -> None:
        if not (hasattr(source, "rvs") or callable(source)):
            raise InputError("a sampler needs a function (rng, count) or a scipy.stats law.")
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


def _column_order(
    own: Sequence[str] | None, wanted: Sequence[str] | None, *, strict: bool
) -> list[int] | None:
    """Where each wanted column is, or None if the columns are to stay as they are."""
    if not own or not wanted or tuple(own) == tuple(wanted):
        return None
    if set(own) == set(wanted):
        return [own.index(name) for name in wanted]
    if strict and len(own) > 1:
        differ = f"columns are {', '.join(own):.200}, and the others' {', '.join(wanted):.200}"
        if any(a != b and a in wanted for a, b in zip(own, wanted, strict=False)):
            raise InputError(f"its {differ}. Give all the same names.")
        warn(f"a table's {differ}, so they are matched by position. Give all the same names.")
    return None


def _unmasked(values: Any) -> Any:
    """With 0 for whatever a masked array masks. Naming np.ma would import it, in every agent."""
    return values.filled(0) if hasattr(values, "recordmask") else values


def _normalised(values: ArrayLike, what: str) -> Array:
    masses = finite_array(values, what)
    if (masses < 0).any():
        raise InputError(f"{what}: some are negative, down to {masses.min():g}. Set those to 0.")
    if not masses.any():
        raise InputError(f"{what}: all are zero. A measure needs some mass.")
    masses = masses / float(masses.max())
    return masses / float(masses.sum())
