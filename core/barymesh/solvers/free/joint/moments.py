"""The pooled mean, covariance and detail of the sites' samples, and atoms to start from."""

import math
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.solvers.free.joint import marginals
from barymesh.solvers.free.joint.scatter import matrix_power, recoloured
from barymesh.solvers.free.joint.table import Sample

_NEIGHBOURS = 8


def shared_draws(*shape: int) -> Array:
    """Standard normal draws that are the same at every agent."""
    # Unlike a Generator's, this stream is promised to stay the same in every release of NumPy.
    return np.random.RandomState(0).standard_normal(shape)


def nearest(points: Array, count: int) -> Indices:
    """Each point itself, and its `count` nearest others."""
    count = min(count, len(points) - 1)
    return np.argpartition(_squared_distances(points), count, axis=1)[:, : count + 1]


def squared_spacing(points: Array) -> Array:
    """Each point's squared distance to its eighth neighbour."""
    count = min(_NEIGHBOURS, len(points) - 1)
    distances = _squared_distances(points)
    distances.partition(count, axis=1)
    return np.maximum(distances[:, count], 0)


def _squared_distances(points: Array) -> Array:
    """With −1 on the diagonal, so that each point comes before any other that equals it."""
    centred = points - points.mean(axis=0)
    norms = np.vecdot(centred, centred)
    distances = centred @ (-2 * centred.T)
    distances += norms
    distances += norms[:, None]
    np.fill_diagonal(distances, -1)
    return np.asarray(distances)


@dataclass(frozen=True)
class Moments:
    """Of the mixture of the sites' samples."""

    mean: Array
    second: Array
    """The mean of x xᵀ."""
    detail: float
    """Half the median squared distance from a row to its eighth neighbour among as many rows as
    there are atoms. It is tiny on curves and clusters, and large in many columns."""

    @staticmethod
    def shapes(dimension: int) -> list[tuple[int, ...]]:
        """Of the arrays that `summands` gives."""
        return [(dimension,), (dimension, dimension), ()]

    @staticmethod
    def summands(sample: Sample, share: float, atoms: int) -> list[Array]:
        """One site's part of each field."""
        points, masses = sample
        few = sample.systematic(np.random.default_rng(0).permutation(len(points)), atoms)
        detail = np.median(squared_spacing(few.points)) / 2
        parts = [masses @ points, (points.T * masses) @ points, np.array(detail)]
        return [share * part for part in parts]

    @staticmethod
    def of(totals: list[Array]) -> "Moments":
        """From the totals of `summands`."""
        mean, second, detail = totals
        return Moments(mean, second, float(detail))

    @property
    def covariance(self) -> Array:
        return self.second - np.outer(self.mean, self.mean)

    @property
    def variance(self) -> float:
        """The total variance, or 1 if all rows are equal."""
        total = math.fsum(self.covariance.diagonal())
        return total if total > 1e-12 else 1.0

    def first_atoms(self, quantiles: Array) -> Array:
        """Atoms with these moments, from a normal copula and the columns' `quantiles` (n, d)."""
        root = matrix_power(self.covariance, 0.5)
        normal = recoloured(shared_draws(*quantiles.shape), root)
        # Equal atoms could never part, so some of the normal draw is left in them.
        dealt = marginals.by_rank(normal, quantiles) + normal / 10
        return self.mean + recoloured(dealt, root)
