"""The last, local work on the atoms: their columns' quantiles, their mean and the constraints."""

import math

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import exact, marginals
from barymesh.solvers.free.joint.descent import mean_square
from barymesh.solvers.free.joint.rungs import Rung

_MOST_LOSS = 1e-4
"""Atoms from exact plans are optimal for the rows at hand, and moving them raises the objective
by at most their mean squared move. They are moved by no more than this share of the variance."""
_MOST_SWEEPS = 20


def finished(atoms: Array, quantiles: Array, rung: Rung, *, is_polished: bool) -> Array:
    """Atoms whose columns follow `quantiles` (n, d), with the sites' mean and constraints."""
    frame, constraints = rung.frame, rung.constraints
    matched = marginals.matched(atoms, quantiles)
    if is_polished:
        loss = mean_square(exact.bounded(frame, matched) - exact.bounded(frame, atoms))
        if loss > (allowed := _MOST_LOSS * frame.variance):
            matched = atoms + math.sqrt(allowed / loss) * (matched - atoms)
    is_tied, ties = marginals.ties(atoms, quantiles)
    free = constraints.for_atoms(len(atoms))
    held = free._replace(
        lows=np.where(is_tied, ties, free.lows), highs=np.where(is_tied, ties, free.highs)
    )
    atoms = np.where(is_tied, ties, matched)
    for _ in range(_MOST_SWEEPS):
        centred = marginals.with_mean(atoms, quantiles, frame.mean)
        # Where ties and a relation cannot both be kept, the relation is.
        atoms = constraints.projected(constraints.projected(centred, held)[0], free)[0]
        if (np.abs(atoms - centred) <= 1e-10 * frame.spread).all():
            break
    return atoms
