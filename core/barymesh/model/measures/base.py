"""What every measure can do, and measures that are masses on given points."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model.covariates import Covariates
from barymesh.model.public import PublicClass
from barymesh.model.supports import Circle, Space, Support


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


class Finite(Measure):
    """A measure with a mass for each of finitely many points."""

    masses: Array

    @cached_property
    def _cumulative(self) -> Array:
        total = np.cumsum(self.masses)
        return total / float(total[-1])

    def _pick(self, rng: np.random.Generator, count: int) -> Indices:
        return self._cumulative.searchsorted(rng.random(count), side="right")


class Histogram(Finite):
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
        given = finite_array(unmasked(masses), "masses")
        self.masses = normalised(given, "masses")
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


def unmasked(values: Any) -> Any:
    """With 0 for whatever a masked array masks. Naming np.ma would import it, in every agent."""
    return values.filled(0) if hasattr(values, "recordmask") else values


def normalised(values: ArrayLike, what: str) -> Array:
    """Masses that sum to 1, or an `InputError` that names `what`."""
    masses = finite_array(values, what)
    if (masses < 0).any():
        raise InputError(f"{what}: some are negative, down to {masses.min():g}. Set those to 0.")
    if not masses.any():
        raise InputError(f"{what}: all are zero. A measure needs some mass.")
    masses = masses / float(masses.max())
    return masses / float(masses.sum())
