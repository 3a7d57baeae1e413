"""Tables of observations."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model import covariates as cells
from barymesh.model.labels import as_names, by_label, names_of
from barymesh.model.measures.base import Finite, Measure, normalised, unmasked
from barymesh.model.supports import Space
from barymesh.notices import warn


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


class Samples(Tabular, Finite):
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
        weights = unmasked(by_label(weights, points, "sample weights"))
        self.points = cells.as_cells(unmasked(points), "the samples")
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
        self.masses = normalised(given, "sample weights")
        self.given_weights = given
        """The weights before they were scaled, since whole numbers may be counts."""

    def check_fits(self, support: Space) -> None:
        super().check_fits(support)
        self._check_gaps(support)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return self.points[self._pick(rng, count)]

    def fingerprint(self) -> str:
        return f"samples {checksum(self.points, self.masses)}{cells.fingerprint(self.covariates)}"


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
