"""How much the sites still differ after their maps, from one sum.

Each site averages the same random cosine features of its moved rows. The misfit is the F ratio of
an analysis of variance: the variance between the sites' averages, over what sampling alone would
give. It is taken at several bandwidths, and the largest counts. About 1 means alike.
"""

import math
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, row_chunks
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.moments import Moments, shared_draws
from barymesh.solvers.free.joint.scatter import matrix_power
from barymesh.solvers.free.joint.table import SAMPLE_ROWS, Sample

_BANDWIDTHS = (1, 1 / 3, 1 / 9, 1 / 27)
_WHITENED_BANDWIDTHS = (1, 1 / 3)
"""Both as shares of the root of the total variance."""
BANDS = len(_BANDWIDTHS) + len(_WHITENED_BANDWIDTHS)
MOST_FEATURES = 512
_RIDGE = 1e-4
_LEAST_VARIANCE = 1e-9
"""Features that vary less than this show only rounding error."""


@dataclass(frozen=True)
class Features:
    """The features of one run, by which all rungs are judged."""

    frame: Frame
    moments: Moments
    """Of the compressed rows after the first rung."""
    count: int
    """At each bandwidth."""

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of the arrays that `summands` gives."""
        return [(BANDS, self.count), (BANDS,), (BANDS,), (2,)]

    def _frequencies(self) -> Array:
        covariance = self.moments.covariance
        dimension = len(covariance)
        draws = shared_draws(BANDS, dimension, self.count)
        raw = np.eye(dimension) / math.sqrt(self.moments.variance)
        whitened = matrix_power(covariance, -0.5, _RIDGE) / math.sqrt(dimension)
        bands = [raw / h for h in _BANDWIDTHS] + [whitened / h for h in _WHITENED_BANDWIDTHS]
        return np.hstack([band @ drawn for band, drawn in zip(bands, draws, strict=True)])

    def summands(self, sample: Sample) -> list[Array]:
        """n φ̄, n |φ̄|², n mean |φ|², and n with 1, for a site of n rows with features φ."""
        points = (self.frame.compressed.of(sample.points) - self.moments.mean).astype(np.float32)
        frequencies = self._frequencies().astype(np.float32)
        phases = np.tile(np.linspace(0, np.pi, self.count, False, dtype=np.float32), BANDS)
        means, squares = np.zeros((2, len(phases)))
        for rows in row_chunks(len(points), len(phases)):
            features = np.cos(points[rows] @ frequencies + phases).astype(np.float64)
            means += sample.masses[rows] @ features
            squares += sample.masses[rows] @ features**2
        means, squares = means.reshape(BANDS, -1), squares.reshape(BANDS, -1)
        size = sample.effective_rows / SAMPLE_ROWS
        sizes = np.array([size, 1.0])
        return [size * means, size * (means**2).mean(axis=1), size * squares.mean(axis=1), sizes]


def misfit_of(means: Array, squared_means: Array, squares: Array, sizes: Array) -> float:
    """From the totals of `Features.summands`, by arithmetic that is the same on every machine."""
    size, sites = float(sizes[0]), round(sizes[1])
    ratios = [0.0]
    for band in range(BANDS if sites > 1 else 0):
        squared_mean = math.fsum(means[band] ** 2) / len(means[band]) / size**2
        between = SAMPLE_ROWS * (squared_means[band] - size * squared_mean) / (sites - 1)
        variance = squares[band] / size - squared_mean
        if variance > _LEAST_VARIANCE:
            ratios.append(float(between / variance))
    return max(ratios)
