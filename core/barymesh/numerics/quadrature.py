"""Fixed atoms that stand in for a continuous measure, or for very many samples on a line."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model.supports import Axis, Support

REACH = 6.0
"""Standard deviations covered on each side. The mass beyond is 2e-9."""

MAX_NODES = 1 << 18


def spacing(support: Support, gamma: float, std: float) -> float:
    """A node spacing that resolves both a density of width `std` and the softmax under it.

    With squared distance the softmax has width √(γ/2), less by √s where the transport
    stretches the measure s times. Other costs have kinks, where the error is of second order.
    """
    if support.cost == "squared":
        stretch = max(9.0, support._extent / std)
        return min(std / 3, math.sqrt(gamma / 2 / stretch))
    step = math.sqrt(support._squared_spacing()) or std
    return min(std / 8, step / 16)


def nodes(centre: float, radius: float, step: float) -> Axis:
    """Nodes of the trapezoid rule, which is exponentially accurate for smooth bells."""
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
