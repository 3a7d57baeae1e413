"""Covariances by their roots: L with L Lᵀ = C. Roots keep twice the digits, and may be singular."""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, row_chunks

_FLAT = 1e-13
"""A direction with less than this share of the largest variance holds only rounding error."""


class Scatter(NamedTuple):
    """Rows are `mean + z @ root.T`, where z = `(rows - mean) @ whitener` has no correlation."""

    mean: Array
    spread: Array
    root: Array
    whitener: Array


def scatter_of(points: Array, masses: Array) -> Scatter:
    """Of points (N, d) in any units. A constant column has a spread of exactly 0."""
    count, dimension = points.shape
    origin = points[masses.argmax()]
    chunks = list(row_chunks(count, dimension))
    mean = origin + sum(masses[rows] @ (points[rows] - origin) for rows in chunks)
    reach = np.maximum(points.max(axis=0) - mean, mean - points.min(axis=0))
    unit = np.where(reach > 0, reach, 1.0)
    covariance = np.zeros((dimension, dimension))
    for rows in chunks:
        centred = (points[rows] - mean) / unit
        covariance += (centred.T * masses[rows]) @ centred
    spread = np.sqrt(covariance.diagonal())
    inverse = reciprocal(spread)
    variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    widths = np.sqrt(np.where(variances > _FLAT * dimension * variances[-1], variances, 0))
    spread = spread * unit
    root = spread[:, None] * axes * widths
    return Scatter(mean, spread, root, reciprocal(spread)[:, None] * axes * reciprocal(widths))


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 for 0."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)


def nearest_rotation(root: Array, target: Array) -> Array:
    """The orthogonal O that brings `root @ O` nearest to `target`.

    The affine Monge map between the two covariances takes `z @ root.T` to `z @ O @ target.T`.
    """
    left, _, right = np.linalg.svd(root.T @ target)
    return np.asarray(left @ right)


def matrix_power(covariance: Array, exponent: float, ridge: float = 0.0) -> Array:
    """A symmetric power, which unlike the eigenvectors is the same on every machine.

    `ridge` times the mean variance is added in every direction first.
    """
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 0) + ridge * variances.mean()
    powers = np.power(variances, exponent, out=np.zeros(len(axes)), where=variances > 0)
    return np.asarray((axes * powers) @ axes.T)


def recoloured(points: Array, target: Array) -> Array:
    """Points of equal mass, moved as little as can be to mean 0 and the root `target`."""
    own = scatter_of(points, np.full(len(points), 1 / len(points)))
    return (points - own.mean) @ (own.whitener @ nearest_rotation(own.root, target) @ target.T)
