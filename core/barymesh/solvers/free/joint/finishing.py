"""The last, local work on the atoms: their columns' quantiles, their mean and the constraints."""

import math

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import exact, marginals
from barymesh.solvers.free.joint.descent import mean_square
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.rungs import Rung
from barymesh.solvers.free.joint.scatter import matrix_power, reciprocal, recoloured, scatter_of
from barymesh.solvers.free.joint.table import Sample

_MOST_LOSS = 1e-4
"""Atoms from exact plans are optimal for the rows at hand, and moving them raises the objective
by at most their mean squared move. They are moved by no more than this share of the variance."""
_RECOLOURINGS = 3
_MOST_SWEEPS = 20


def _winsorised(frame: Frame, points: Array) -> Array:
    """Standardised points, with each column cut off at its tails."""
    tails = frame.inner_quantiles(len(frame.quantiles))[[0, -1]]
    return (np.clip(points, *tails) - frame.centre) * reciprocal(frame.spread)


def winsorised_covariance(frame: Frame, rows: Sample) -> Array:
    """A covariance that no wild value can ruin."""
    root = scatter_of(_winsorised(frame, rows.points), rows.masses).root
    return root @ root.T


def with_quantiles(frame: Frame, atoms: Array, quantiles: Array, covariance: Array) -> Array:
    """Atoms whose columns follow `quantiles` (n, d), with about this winsorised covariance."""
    root = matrix_power(covariance, 0.5)
    atoms = marginals.matched(atoms, quantiles)
    for _ in range(_RECOLOURINGS):
        points = _winsorised(frame, atoms)
        moves = recoloured(points, root) - (points - points.mean(axis=0))
        atoms = marginals.matched(atoms + frame.spread * moves, quantiles)
    return atoms


def nearer_quantiles(frame: Frame, atoms: Array, quantiles: Array) -> Array:
    """Atoms from exact plans, moved towards `quantiles` as far as their objective allows."""
    matched = marginals.matched(atoms, quantiles)
    loss = mean_square(exact.bounded(frame, matched) - exact.bounded(frame, atoms))
    allowed = _MOST_LOSS * frame.variance
    return matched if loss <= allowed else atoms + math.sqrt(allowed / loss) * (matched - atoms)


def constrained(rung: Rung, atoms: Array, quantiles: Array, mean: Array) -> Array:
    """Nearby atoms with the ties of `quantiles`, the sites' mean and the sites' constraints."""
    frame, constraints = rung.frame, rung.constraints
    is_tied, ties = marginals.ties(atoms, quantiles)
    free = constraints.for_atoms(len(atoms))
    held = free._replace(
        lows=np.where(is_tied, ties, free.lows), highs=np.where(is_tied, ties, free.highs)
    )
    atoms = np.where(is_tied, ties, atoms)
    for _ in range(_MOST_SWEEPS):
        centred = marginals.with_mean(atoms, quantiles, mean)
        # Where ties and a relation cannot both be kept, the relation is.
        atoms = constraints.projected(constraints.projected(centred, held)[0], free)[0]
        if (np.abs(atoms - centred) <= 1e-10 * frame.spread).all():
            break
    return atoms
