"""The pooled mean, covariance and detail of the sites' samples, and atoms to start from."""

import math
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.solvers.free.joint import marginals
from barymesh.solvers.free.joint.scatter import matrix_power, recoloured
from barymesh.solvers.free.joint.table import Sample

NEIGHBOURS = 8


def shared_draws(*shape: int) -> Array:
    """Standard normal draws that are the same at every agent."""
    # Unlike a Generator's, this stream is promised to stay the same in every release of NumPy.
    return np.random.RandomState(0).standard_normal(shape)


def nearest(points: Array, count: int) -> tuple[Indices, Array]:
    """Each point's `count` nearest others, and its squared distance to the furthest of them."""
    count = min(count, len(points) - 1)
    centred = points - points.mean(axis=0)
    norms = np.vecdot(centred, centred)
    distances = norms[:, None] + norms - 2 * centred @ centred.T
    np.fill_diagonal(distances, -1)
    chosen = np.argpartition(distances, count, axis=1)[:, : count + 1]
    return chosen, np.maximum(np.take_along_axis(distances, chosen[:, -1:], axis=1)[:, 0], 0)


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
        detail = np.median(nearest(few.points, NEIGHBOURS)[1]) / 2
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
