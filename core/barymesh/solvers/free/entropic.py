"""Entropic plans from whitened points to atoms of equal mass, in single precision."""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array

_FLOOR = np.float32(-40)
"""Of exponents. Scalings can then make up for it without leaving single precision."""


class Projection(NamedTuple):
    """What a plan says of the atoms."""

    places: Array
    """For each atom, the mean of the points that it is matched with."""
    potential: Array
    """The atoms', over γ. It starts the next plan."""
    cost: float
    """The plan's entropic cost."""


def pull(
    points: Array, masses: Array, atoms: Array, potential: Array, gamma: float, steps: int
) -> Projection:
    """After some Sinkhorn steps from `potential`, under the cost |point − atom|²."""
    # kernel = exp(potential − cost / γ), with each row divided by its largest entry
    offsets = potential - np.vecdot(atoms, atoms) / gamma
    left = np.column_stack([points, np.ones(len(points))]).astype(np.float32)
    kernel = left @ np.vstack([2 / gamma * atoms.T, offsets]).astype(np.float32)
    peaks = kernel.max(axis=1)
    kernel -= peaks[:, None]
    np.maximum(kernel, _FLOOR, out=kernel)
    np.exp(kernel, out=kernel)

    shares = masses.astype(np.float32)
    columns = np.full(len(atoms), 1 / len(atoms), np.float32)
    for _ in range(steps):
        sums = kernel @ columns
        rows = shares / sums
        columns = np.float32(1 / len(atoms)) / (rows @ kernel)
    places = ((left[:, :-1] * rows[:, None]).T @ kernel).T * (len(atoms) * columns[:, None])
    potential = potential + np.log(len(atoms) * columns.astype(np.float64))
    of_points = np.vecdot(points, points) / gamma - peaks - np.log(sums.astype(np.float64))
    cost = gamma * float(masses @ of_points + potential.mean())
    return Projection(places.astype(np.float64), potential - potential.mean(), cost)
