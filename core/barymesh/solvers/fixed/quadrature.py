"""Quadrature rules: fixed atoms for a continuous measure, or for very many samples on a line."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples, VonMises
from barymesh.model.supports import Axis, Support

_RADIUS = 6.0
"""Standard deviations covered on each side. The mass beyond is 2e-9."""

MAX_NODES = 1 << 18


@dataclass(frozen=True)
class QuadratureRule:
    """Masses (N,) that sum to 1, at sources (N, d) in the form that `Support.costs` takes."""

    sources: Array
    masses: Array
    random: bool = False
    """Whether they are a pool of independent draws, and so carry a sampling error."""


def atoms_of(
    measure: Measure, support: Support, gamma: float, rng: np.random.Generator
) -> QuadratureRule:
    """The measure itself if it is finite, or else a quadrature rule for it."""
    match measure:
        case Samples():
            return QuadratureRule(measure.points, measure.masses)
        case Histogram():
            return own_atoms(measure.masses, support)
        case VonMises():
            return _on_circle(measure, support, gamma)
        case Gaussian():
            axes, masses = lattice(measure, support, gamma)
            if len(axes) == 1 or math.prod(axis.points for axis in axes) <= MAX_NODES:
                sources = np.stack(np.meshgrid(*(a.values for a in axes), indexing="ij"), axis=-1)
                return QuadratureRule(sources.reshape(-1, len(axes)), product(masses).ravel())
    size = measure.pool if isinstance(measure, Sampler) else None
    if size is None:
        # Draws on a line are condensed to a few atoms, so many of them cost little.
        size = 1 << 22 if support.dimension == 1 else max(4096, (1 << 24) // support.size)
    return QuadratureRule(measure.draw(support, rng, size), np.full(size, 1 / size), random=True)


def own_atoms(masses: Array, support: Support) -> QuadratureRule:
    """The support's own points that hold any of these masses."""
    held = np.flatnonzero(masses)
    return QuadratureRule(support.sources_at(held), masses.ravel()[held])


def lattice(measure: Gaussian, support: Support, gamma: float) -> tuple[list[Axis], list[Array]]:
    """Quadrature nodes and masses along each coordinate."""
    means, stds = (np.broadcast_to(x, support.dimension) for x in (measure.mean, measure.std))
    axes = [
        nodes(mean, _RADIUS * std, spacing(support, gamma, std))
        for mean, std in zip(means, stds, strict=True)
    ]
    densities = [np.exp(-0.5 * (np.linspace(-1, 1, axis.points) * _RADIUS) ** 2) for axis in axes]
    return axes, [each / each.sum() for each in densities]


def _on_circle(measure: VonMises, support: Support, gamma: float) -> QuadratureRule:
    std = 1 / math.sqrt(max(measure.kappa, 1.0))
    radius = min(math.pi, 1.5 * _RADIUS * std)
    # On a whole turn the last node is the first again.
    angles = nodes(0, radius, spacing(support, gamma, std)).values[:-1]
    masses = np.exp(-2 * measure.kappa * np.sin(angles / 2) ** 2)
    return QuadratureRule(measure.mean + angles[:, None], masses / masses.sum())


def spacing(support: Support, gamma: float, std: float) -> float:
    """A node spacing that resolves both a density of width `std` and the softmax under it.

    With squared distance the softmax has width √(γ/2), less by √s where the transport
    stretches the measure s times. Other costs have kinks, where the error is of second order.
    """
    if support.cost == "squared":
        stretch = max(9.0, support.extent / std)
        return min(std / 3, math.sqrt(gamma / 2 / stretch))
    step = math.sqrt(support.squared_spacing()) or std
    return min(std / 8, step / 16)


def nodes(centre: float, radius: float, step: float) -> Axis:
    """Nodes of the trapezoid rule, which is exponentially accurate for smooth densities."""
    count = 2 * math.ceil(radius / step) + 1
    if count > MAX_NODES:
        raise InputError(
            "the measure is too wide beside the blur to be integrated. "
            "Check its units, or raise gamma."
        )
    if centre - radius == centre + radius:
        return Axis(centre, centre, 1)
    return Axis(centre - radius, centre + radius, count)


def product(masses: Sequence[Array]) -> Array:
    """The joint masses of independent coordinates."""
    return reduce(np.multiply.outer, masses)


def condense(values: Array, masses: Array, width: float) -> tuple[Array, Array]:
    """Replace the values in each cell of this width by two with the same moments 0 to 3.

    This is the two-point Gauss rule of each cell's own samples: it integrates cubics exactly,
    and a cell with one or two distinct values keeps them.
    """
    cell = _ranks(np.floor((values - values.min()) / width))
    mass = np.bincount(cell, masses)
    share = masses / mass[cell]
    mean = np.bincount(cell, share * values)
    offset = (values - mean[cell]) / width
    variance = np.bincount(cell, share * offset * offset)
    spread = variance > 1e-18
    variance = np.where(spread, variance, 1.0)
    middle = np.bincount(cell, share * offset * offset * offset) / (2 * variance)
    half = np.sqrt(middle**2 + variance)
    upper = np.clip((half - middle) / (2 * half), 0, 1)
    places = mean + width * spread * np.stack([middle - half, middle + half])
    return places.T.ravel(), (mass * np.stack([1 - upper, upper])).T.ravel()


def _ranks(cells: Array) -> Indices:
    """Each whole number's place among the distinct ones, without sorting where they are dense."""
    if cells.max() > 4 * len(cells):
        return np.unique(cells, return_inverse=True)[1]
    numbers = cells.astype(np.intp)
    return (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
