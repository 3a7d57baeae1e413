"""What a site holds."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices, as_points, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model import covariates as cells
from barymesh.model.covariates import Covariates
from barymesh.model.labels import as_names, by_label, names_of
from barymesh.model.public import PublicClass
from barymesh.model.supports import Circle, Space, Support
from barymesh.notices import warn


class Measure(PublicClass):
    """A probability measure. Its methods are for barymesh's own use."""

    names: tuple[str, ...] | None = None
    """The names of its coordinates, if it was given any."""
    covariates: Covariates = MappingProxyType({})
    """Each row's covariates, by name. Only a table has any."""
    total: float | None = None
    """Its mass in the inputs' units, if it has units."""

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
        self._check_covariates(support)
        self._check_width(support)

    def warnings_about(self, barycenter: Array) -> tuple[str, ...]:
        """What this site's data says against a finished barycenter. They stay on site."""
        return ()

    def with_covariates(self, names: Sequence[str]) -> Self:
        """With the columns of these names as covariates, and no longer as coordinates."""
        return self

    def _check_covariates(self, support: Space) -> None:
        if missing := [name for name in support.covariates if name not in self.covariates]:
            raise InputError(
                f"it has no covariate {missing[0]!r:.80}. Give a table with that column; in "
                "Python, pass a DataFrame to Samples, or use Samples(..., covariates=...)."
            )
        if unused := [name for name in self.covariates if name not in support.covariates]:
            raise InputError(
                f"column {unused[0]!r:.80} holds text or is given as a covariate, but the support "
                "does not list it. Give numbers only, or name it in Free(covariates=[...])."
            )

    @property
    def column_count(self) -> int:
        """Its number of coordinates, or 0 if it suits any."""
        return int(self.draw(Circle(1), np.random.default_rng(0), 2).shape[1])

    def in_column_order(self, names: Sequence[str] | None, *, strict: bool = False) -> Self:
        """With its columns in the order of these names. With `strict`, other names are reported."""
        return self

    def _check_width(self, support: Space) -> None:
        dimension = self.column_count
        if dimension and support.dimension and dimension != support.dimension:
            raise InputError(
                f"the measure has {dimension} coordinates and the support {support.dimension}. "
                "Make them agree; for a table, choose with `columns`."
            )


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


class _Finite(Measure):
    masses: Array

    @cached_property
    def _cumulative(self) -> Array:
        total = np.cumsum(self.masses)
        return total / float(total[-1])

    def _pick(self, rng: np.random.Generator, count: int) -> Indices:
        return self._cumulative.searchsorted(rng.random(count), side="right")


class Histogram(_Finite):
    """Masses on the support's own points, such as an image.

    Parameters
    ----------
    masses : array
        One mass for each point, flat or in the support's shape. They must not be negative, and
        are scaled to sum to 1. A masked entry of a masked array counts as 0.

    Examples
    --------
    >>> Histogram([1, 3]).masses.tolist()
    [0.25, 0.75]
    """

    def __init__(self, masses: ArrayLike) -> None:
        given = finite_array(_unmasked(masses), "masses")
        self.masses = _normalised(given, "masses")
        with np.errstate(over="ignore"):
            self.total = float(given.sum())
        self.observation_count = self.total if (given == np.rint(given)).all() else None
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
    """(N, d), with NaN for a missing cell."""

    @property
    def column_count(self) -> int:
        return int(self.points.shape[1])

    def with_covariates(self, names: Sequence[str]) -> Self:
        own = self.names or ()
        moved = {name: own.index(name) for name in names if name in own}
        if not moved:
            return self
        if len(moved) == len(own):
            raise InputError("all its columns are covariates. Give at least one column to move.")
        other = copy.copy(self)
        other.points = np.delete(self.points, list(moved.values()), axis=1)
        other.names = tuple(name for name in own if name not in moved)
        other.covariates = {name: self.points[:, k] for name, k in moved.items()}
        other.covariates |= self.covariates
        return other

    def _check_gaps(self, support: Space) -> None:
        if support.joint and (gaps := np.isnan(self.points)).any():
            column = int(gaps.any(axis=0).argmax())
            name = repr(self.names[column]) if self.names else column + 1
            raise InputError(
                f"column {name} holds NaN. Remove or replace those values; or, to treat each "
                "column alone and lose only the missing cells, use Free(joint=False)."
            )

    def in_column_order(self, names: Sequence[str] | None, *, strict: bool = False) -> Self:
        if (order := _column_order(self.names, names, strict=strict)) is None:
            return self
        other = copy.copy(self)
        other.points = self.points[:, order]
        other.names = tuple(names or ())
        return other


class Samples(Tabular, _Finite):
    """A table of observations, used where they lie.

    Parameters
    ----------
    points : array or DataFrame of shape (N, d) or (N,)
        One row for each observation. NaN marks a missing cell, which only `Free(joint=False)`
        accepts. A row of a masked array is left out if any of its values is masked. A DataFrame
        may also hold the columns that the support names as covariates.
    weights : array or Series of shape (N,), optional
        The rows' weights. Whole numbers count as repeated rows. A Series is matched to a
        DataFrame's rows by its index.
    names : sequence of str, optional
        The columns' names. By default they are a DataFrame's own.
    covariates : DataFrame or mapping from names to arrays of shape (N,), optional
        The covariates that `Free(covariates=[...])` names, if they are not among the columns.
        Texts and pandas Categoricals are categories. A row that lacks one is left out.

    Examples
    --------
    >>> Samples([[5.1, 140.0], [4.8, 151.0]], names=["glucose", "sodium"]).points.shape
    (2, 2)
    """

    def __init__(
        self,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        covariates: Any = None,
    ) -> None:
        points, texts = cells.without_texts(points) if names is None else (points, {})
        self.names = names_of(points) if names is None else as_names(names, "names")
        weights = _unmasked(by_label(weights, points, "sample weights"))
        self.points = cells.as_cells(_unmasked(points), "the samples")
        if self.names and len(self.names) != self.column_count:
            raise InputError(
                f"names: there are {len(self.names)}. Give {self.column_count}, one a column."
            )
        self.is_weighted = weights is not None
        count = len(self.points)
        self.covariates = cells.as_covariates(texts, points, count)
        self.covariates |= cells.as_covariates(covariates, points, count)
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
            self.covariates = cells.taken(self.covariates, is_whole)
            given = given[is_whole]
        self.masses = _normalised(given, "sample weights")
        self.given_weights = given
        """The weights before they were scaled, since whole numbers may be counts."""

    def check_fits(self, support: Space) -> None:
        super().check_fits(support)
        self._check_gaps(support)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return self.points[self._pick(rng, count)]

    def fingerprint(self) -> str:
        return f"samples {checksum(self.points, self.masses)}{cells.fingerprint(self.covariates)}"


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


def _column_order(
    own: Sequence[str] | None, wanted: Sequence[str] | None, *, strict: bool
) -> list[int] | None:
    """Where each wanted column is, or None if the columns are to stay as they are."""
    if not own or not wanted or tuple(own) == tuple(wanted):
        return None
    if set(own) == set(wanted):
        places = {name: k for k, name in enumerate(own)}
        return [places[name] for name in wanted]
    if strict and len(own) > 1:
        differ = f"columns are {', '.join(own):.200}, and the others' {', '.join(wanted):.200}"
        known = set(wanted)
        if any(a != b and a in known for a, b in zip(own, wanted, strict=False)):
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
