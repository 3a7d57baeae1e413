"""Quantile tables, and tables with keys."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model import covariates as cells
from barymesh.model.labels import Key, as_key, as_names, by_label, key_words, names_of
from barymesh.model.measures.base import Measure
from barymesh.model.measures.samples import Samples, Tabular
from barymesh.model.supports import Space


class Quantiles(Measure):
    """A distribution in one column that is known by some of its quantiles, as a forecast is.

    Its quantile function is straight between the levels, and flat beyond them.

    Parameters
    ----------
    levels : array of shape (n,)
        Distinct levels from 0 to 1, in any order.
    values : array of shape (n,)
        The quantile at each level. They must not fall as the level rises.
    name : str, optional
        The column's name. By default it is that of a Series of values.

    Examples
    --------
    >>> Quantiles([0.025, 0.5, 0.975], [60, 100, 170]).values.tolist()
    [60.0, 100.0, 170.0]
    """

    def __init__(self, levels: ArrayLike, values: ArrayLike, *, name: str | None = None) -> None:
        self.names = (name,) if name else names_of(values)
        given = finite_array(by_label(values, levels, "the values"), "the values").ravel()
        at = finite_array(levels, "the levels").ravel()
        _, self.levels, self.values = _ordered(np.zeros(len(at), np.intp), at, given, ())

    @property
    def column_count(self) -> int:
        return 1

    def check_fits(self, support: Space) -> None:
        support.check_table("a quantile table needs")
        super().check_fits(support)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        return np.interp(rng.random((count, 1)), self.levels, self.values)

    def fingerprint(self) -> str:
        return f"quantiles {checksum(self.levels, self.values)}"


class Keyed(Tabular):
    """A site's tables for several keys, each of which gets a barycenter of its own.

    Parameters
    ----------
    tables : mapping from keys to Samples, or to Quantiles
        A key is a text, or a tuple of texts with one for each name in `by`.
    by : sequence of str, optional
        The names of a key's parts.

    Examples
    --------
    >>> Keyed({"2023": Samples([1, 2]), "2024": Samples([2, 4])}, by=["year"]).keys
    (('2023',), ('2024',))
    """

    keys: tuple[Key, ...]
    index: Indices
    """Each row's place in `keys`."""
    points: Array
    weights: Array | None
    levels: Array | None
    """Each row's level, in a quantile table."""

    def __init__(
        self, tables: Mapping[Any, Samples | Quantiles], *, by: Sequence[str] | None = None
    ) -> None:
        given = list(tables.values()) if isinstance(tables, Mapping) else []
        samples = [table for table in given if isinstance(table, Samples)]
        quantiles = [table for table in given if isinstance(table, Quantiles)]
        if not given or len(given) not in (len(samples), len(quantiles)):
            raise InputError("Keyed takes a mapping from keys to Samples, or to Quantiles.")
        names = next((table.names for table in given if table.names), None)
        weights = levels = None
        covariates = {}
        if quantiles:
            blocks = [table.values[:, None] for table in quantiles]
            levels = np.concatenate([table.levels for table in quantiles])
        else:
            blocks = [table.in_column_order(names, strict=True).points for table in samples]
            if any(table.is_weighted for table in samples):
                weights = np.concatenate([table.given_weights for table in samples])
            if len({frozenset(table.covariates) for table in samples}) > 1:
                raise InputError("the keys' tables differ in their covariates. Give all the same.")
            for name in samples[0].covariates:
                covariates[name] = np.concatenate([table.covariates[name] for table in samples])
        if len({block.shape[1] for block in blocks}) > 1:
            raise InputError("the keys' tables differ in their columns. Give all the same ones.")
        index = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        self._fill(list(tables), index, np.concatenate(blocks), weights, levels, names, by)
        self.covariates = covariates

    @classmethod
    def from_rows(
        cls,
        keys: Sequence[Any],
        index: ArrayLike,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        levels: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        by: Sequence[str] | None = None,
        covariates: Any = None,
    ) -> Keyed:
        """Make one from a single long table, which is quicker when there are many keys.

        Parameters
        ----------
        keys : sequence of keys
            The distinct keys.
        index : array of shape (N,)
            Row j belongs to `keys[index[j]]`.
        points, weights, names, covariates
            As for `Samples`, for all the rows.
        levels : array of shape (N,), optional
            Each row's level, if the rows are quantiles and `points` are their values.
        by : sequence of str, optional
            The names of a key's parts.

        Returns
        -------
        Keyed

        Examples
        --------
        >>> Keyed.from_rows(["a", "b"], [0, 1, 1], [5.0, 6.0, 8.0]).keys
        (('a',), ('b',))
        """
        keyed = cls.__new__(cls)
        keyed._fill(keys, index, points, weights, levels, names or names_of(points), by)  # noqa: SLF001
        keyed.covariates = cells.as_covariates(covariates, points, len(keyed.points))
        return keyed

    def _fill(
        self,
        keys: Sequence[Any],
        index: ArrayLike,
        points: ArrayLike,
        weights: ArrayLike | None,
        levels: ArrayLike | None,
        names: Sequence[str] | None,
        by: Sequence[str] | None,
    ) -> None:
        self.keys = tuple(map(as_key, keys))
        self.by = as_names(by, "by")
        self.names = as_names(names, "names")
        self.points = cells.as_cells(points, "the rows")
        self.index = np.asarray(index, dtype=np.intp)
        is_listed = (self.index >= 0) & (self.index < len(self.keys))
        if self.index.shape != (len(self.points),) or not is_listed.all():
            raise InputError("index: give each row the position of its key.")
        if len(set(self.keys)) < len(self.keys) or len(set(map(len, self.keys))) > 1:
            raise InputError("keys: give distinct keys, each with the same number of parts.")
        self.weights = None if weights is None else Samples(self.points, weights).given_weights
        self.levels = None
        if levels is not None:
            at = finite_array(levels, "the levels").ravel()
            self.index, self.levels, values = _ordered(
                self.index, at, finite_array(self.points, "the values").ravel(), self.keys
            )
            self.points = values[:, None]
            self.weights = None

    def check_fits(self, support: Space) -> None:
        support.check_table("keys need")
        if support.by and len(self.keys[0]) != len(support.by):
            raise InputError(
                f"its keys have {len(self.keys[0])} parts, and the job's {len(support.by)}. "
                f"Give one for each of {', '.join(support.by)}."
            )
        self._check_covariates(support)
        self._check_width(support)
        self._check_gaps(support)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        raise InputError("a table with keys has no one distribution to draw from. Choose a key.")

    def fingerprint(self) -> str:
        keys = np.frombuffer(repr(self.keys).encode(), np.uint8).astype(np.float64)
        arrays = [keys, self.index.astype(np.float64), self.points, self.weights, self.levels]
        digest = checksum(*(array for array in arrays if array is not None))
        return f"keyed {digest}{cells.fingerprint(self.covariates)}"


def _ordered(
    index: Indices, levels: Array, values: Array, keys: Sequence[Key]
) -> tuple[Indices, Array, Array]:
    """A quantile table's rows sorted by key and level, after checking that they rise."""
    if len(levels) != len(values) or not len(levels):
        raise InputError(f"there are {len(levels)} levels and {len(values)} values. Pair them.")
    if levels.min() < 0 or levels.max() > 1:
        raise InputError("the levels must lie from 0 to 1. Write 0.95 for 95%.")
    order = np.lexsort((levels, index))
    index, levels, values = index[order], levels[order], values[order]
    same_key = np.diff(index) == 0
    faults = {
        "is there twice. Keep one, or name the columns that tell them apart as keys": (
            np.diff(levels) == 0
        ),
        "has a lower value than the level before it. Quantiles must rise": np.diff(values) < 0,
    }
    for fault, found in faults.items():
        if len(rows := np.flatnonzero(found & same_key) + 1):
            of_key = f" of key {key_words(keys[index[rows[0]]])}" if keys else ""
            raise InputError(f"level {levels[rows[0]]:g}{of_key} {fault}.")
    return index, levels, values
