"""Entropic plans under the cost |x − y|², with kernels in single precision.

Potentials are in the units of the cost, so that one plan can start the next at another γ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array, row_chunks

_FLOOR = -50.0
"""Of exponents. Scalings can make up for it without leaving single precision."""
_SINGLE_PRECISION_LIMIT = 1e4
"""Exponents below this size keep three decimals in single precision."""
_TOLERANCE = 2e-3
"""Of a plan's marginal, in L1."""
_MOST_ITERATIONS = 30
"""Annealing starts each plan close to its answer. What this many iterations leave is a sliver of
mass that would have to cross from one cluster to another, and it is better left where it is."""
_SELF_ITERATIONS = 6
_ANNEALING = 0.4

Kernel = NDArray[np.float32]


class Plan(NamedTuple):
    """An entropic plan between atoms of equal mass and a site's weighted points."""

    projections: Array
    """For each atom, the mean of the points that it is matched with."""
    point_potential: Array
    atom_potential: Array


def _kernel(sources: Array, targets: Array, potential: Array, gamma: float) -> tuple[Kernel, Array]:
    """(potential − cost) / γ less each source's largest, and γ times what was taken away."""
    left = np.column_stack([sources, np.ones(len(sources))])
    right = np.vstack([2 * targets.T, potential - np.vecdot(targets, targets)]) / gamma
    if np.abs(left).max(axis=0) @ np.abs(right).max(axis=1) < _SINGLE_PRECISION_LIMIT:
        left, right = left.astype(np.float32), right.astype(np.float32)
    exponents = np.empty((len(sources), len(targets)), np.float32)
    peaks = np.empty(len(sources))
    for rows in row_chunks(*exponents.shape):
        block = left[rows] @ right
        peaks[rows] = highest = block.max(axis=1)
        np.subtract(block, highest[:, None], out=exponents[rows], casting="same_kind")
    return exponents, gamma * peaks - np.vecdot(sources, sources)


def _exp(exponents: Kernel) -> Kernel:
    np.maximum(exponents, np.float32(_FLOOR), out=exponents)
    return np.exp(exponents, out=exponents)


def _means(kernel: Kernel, weights: Kernel, targets: Array) -> Array:
    sums = kernel @ (np.column_stack([targets, np.ones(len(targets))]) * weights[:, None]).astype(
        np.float32
    )
    return np.asarray(sums[:, :-1] / sums[:, -1:], dtype=np.float64)


def plan(atoms: Array, points: Array, masses: Array, potential: Array, gamma: float) -> Plan:
    """Sinkhorn's iteration, started from the points' `potential`."""
    kernel, atom_peaks = _kernel(atoms, points, potential, gamma)
    point_peaks = kernel.max(axis=0)
    kernel -= point_peaks
    _exp(kernel)
    wanted = masses.astype(np.float32)
    share = np.float32(1 / len(atoms))
    # This undoes the points' peaks, but for those so far from all atoms that they would be lost.
    of_points = wanted * np.exp(np.maximum(point_peaks, -10))
    # Each block serves both products while it is in the cache.
    blocks = [kernel[rows] for rows in row_chunks(*kernel.shape)]
    for _ in range(_MOST_ITERATIONS):
        reached = np.add.reduce([(share / (block @ of_points)) @ block for block in blocks])
        error = np.abs(of_points * reached - wanted).sum()
        of_points = wanted / reached
        if error < _TOLERANCE:
            break
    of_atoms = share / (kernel @ of_points)
    logs = np.log(of_points.astype(np.float64) / masses)
    return Plan(
        projections=_means(kernel, of_points, points),
        point_potential=potential + gamma * (logs - point_peaks),
        atom_potential=gamma * np.log(of_atoms.astype(np.float64) / share) - atom_peaks,
    )


def annealed_plan(atoms: Array, points: Array, masses: Array, gamma: float) -> Plan:
    """From no potential, through plans whose γ falls from the atoms' total variance."""
    potential = np.zeros(len(points))
    current = float(atoms.var(axis=0).sum())
    while current > gamma:
        potential = plan(atoms, points, masses, potential, current).point_potential
        current *= _ANNEALING
    return plan(atoms, points, masses, potential, gamma)


def self_plan(points: Array, masses: Array, gamma: float) -> tuple[Array, Array]:
    """The projections and the potential of the plan from weighted points to themselves."""
    kernel = _exp(_kernel(points, points, np.zeros(len(points)), gamma)[0])
    wanted = masses.astype(np.float32)
    scaling = np.sqrt(wanted)
    for _ in range(_SELF_ITERATIONS):
        scaling = np.sqrt(scaling * wanted / (kernel @ scaling))
    return _means(kernel, scaling, points), gamma * np.log(scaling.astype(np.float64))


def projections(sources: Array, targets: Array, potential: Array, gamma: float) -> Array:
    """For each source, the targets' mean with weights exp((potential − cost) / γ)."""
    found = np.empty(sources.shape)
    ones = np.ones(len(targets), np.float32)
    for rows in row_chunks(len(sources), len(targets) // 2):
        kernel = _exp(_kernel(sources[rows], targets, potential, gamma)[0])
        found[rows] = _means(kernel, ones, targets)
    return found
