"""Any measure as the rows that a free support needs."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.model import covariates as cells
from barymesh.model.covariates import Covariates
from barymesh.model.effects import Effects
from barymesh.model.labels import Key, agreed_names
from barymesh.model.measures import Gaussian, Keyed, Measure, Quantiles, Samples
from barymesh.model.supports import Free, Space

__all__ = ["Keyed", "Quantiles", "Rows", "completed", "key_numbers", "rows_of"]


@dataclass(frozen=True)
class Rows:
    """A site's rows of the support's keys, key after key. All have weight and every covariate."""

    starts: Indices
    """Key k has the rows from `starts[k]` up to `starts[k + 1]`."""
    points: Array
    weights: Array | None = None
    levels: Array | None = None
    covariates: Covariates = field(default_factory=dict)

    @cached_property
    def counts(self) -> Indices:
        """The number of rows of each key."""
        return np.diff(self.starts)

    @cached_property
    def index(self) -> Indices:
        """Each row's key."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def of(self, key: int) -> tuple[Array, Array]:
        """One key's points, and their masses."""
        span = slice(self.starts[key], self.starts[key + 1])
        weights = np.ones(self.counts[key]) if self.weights is None else self.weights[span]
        weights = weights / weights.max()
        return self.points[span], weights / weights.sum()

    def where(self, kept: Mask) -> Rows:
        """Only some of the rows."""
        if kept.all():
            return self
        weights, levels = (None if a is None else a[kept] for a in (self.weights, self.levels))
        starts = np.flatnonzero(kept).searchsorted(self.starts)
        return Rows(starts, self.points[kept], weights, levels, cells.taken(self.covariates, kept))

    def without(self, effects: Effects) -> Rows:
        """Less the covariates' effect. Rows of a category that it does not know are left out."""
        effect = effects.on(self.covariates, self.starts)
        return replace(self, points=self.points - effect).where(~np.isnan(effect[:, 0]))


def rows_of(measure: Measure | None, support: Space, rng: np.random.Generator) -> Rows:
    """Any measure as rows. A distribution gives draws from `rng`, and a relay nothing."""
    rows = _all_rows(measure, support, rng)
    kept = cells.are_complete(rows.covariates, len(rows.points))
    return rows.where(kept if rows.weights is None else kept & (rows.weights > 0))


def _all_rows(measure: Measure | None, support: Space, rng: np.random.Generator) -> Rows:
    if measure is None:
        starts = np.zeros((len(support.keys) or 1) + 1, np.intp)
        covariates = {name: np.zeros(0) for name in support.covariates}
        return Rows(starts, np.zeros((0, support.dimension)), covariates=covariates)
    if isinstance(measure, Keyed):
        return _listed_rows(measure, support)
    weights = levels = None
    if isinstance(measure, Quantiles):
        points = measure.values[:, None]
        levels = measure.levels
    elif isinstance(measure, Samples):
        points = measure.points
        if measure.is_weighted:
            weights = measure.given_weights * (measure.masses > 0)
    else:
        points = _draws(measure, support, rng)
    return Rows(np.array([0, len(points)]), points, weights, levels, measure.covariates)


def _draws(measure: Measure, support: Space, rng: np.random.Generator) -> Array:
    count = getattr(measure, "pool", None) or max((1 << 18) // support.dimension, 1 << 14)
    points = measure.draw(support, rng, count)
    if isinstance(measure, Gaussian):
        # Its first two moments are known, so they need not suffer from the draw.
        centred = points - points.mean(axis=0)
        root = np.linalg.cholesky(centred.T @ centred / count)
        points = measure.mean + measure.std * np.linalg.solve(root, centred.T).T
    return points


def key_numbers(measure: Keyed, support: Space) -> Indices:
    """Each row's place among the support's keys, or −1."""
    numbers = {key: k for k, key in enumerate(support.keys)}
    return np.array([numbers.get(key, -1) for key in measure.keys], dtype=np.intp)[measure.index]


def _listed_rows(measure: Keyed, support: Space) -> Rows:
    index = key_numbers(measure, support)
    kept = np.flatnonzero(index >= 0)
    # NumPy sorts short integers by radix.
    kept = kept[np.argsort(index[kept].astype(np.min_scalar_type(index.max())), kind="stable")]
    counts = np.bincount(index[kept], minlength=len(support.keys))
    weights, levels = (None if a is None else a[kept] for a in (measure.weights, measure.levels))
    covariates = cells.taken(measure.covariates, kept)
    return Rows(np.append(0, np.cumsum(counts)), measure.points[kept], weights, levels, covariates)


def completed(support: Free, measures: Iterable[Measure]) -> Free:
    """The support, with the columns, keys and levels that it leaves open taken from the data."""
    found: dict[str, Any] = {}
    keys: dict[Key, None] = {}
    levels = []
    named = []
    width = support.dimension
    for given in measures:
        measure = given.with_covariates(support.covariates)
        width = width or measure.column_count
        if measure.names and len(measure.names) == width:
            named.append(measure.names)
        if isinstance(measure, Keyed):
            keys |= dict.fromkeys(measure.keys)
            parts = range(1, len(measure.keys[0]) + 1)
            unnamed = [f"key{k}" for k in parts] if len(parts) > 1 else ["key"]
            found.setdefault("by", support.by or measure.by or unnamed)
        if isinstance(measure, Keyed | Quantiles) and measure.levels is not None:
            levels.append(np.unique(measure.levels))
    found["columns"] = support.names or agreed_names(named) or width or 1
    if keys and not support.keys:
        found["keys"] = sorted(keys)
    if levels and support.levels is None:
        found["levels"] = np.concatenate(levels)
    return support.updated(**found)
