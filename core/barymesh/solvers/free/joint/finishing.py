"""The last, local work on the atoms: their columns' quantiles, their mean and the constraints."""

import math

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import exact, marginals
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.moments import squared_spacing
from barymesh.solvers.free.joint.rungs import Rung
from barymesh.solvers.free.joint.scatter import matrix_power, reciprocal, recoloured, scatter_of
from barymesh.solvers.free.joint.table import MOST_WILD, Sample

_MOST_LOSS = 1e-4
"""Atoms from exact plans are optimal for the rows at hand, and moving them raises the objective
by at most their mean squared move. They are moved by no more than this share of the variance."""
_REACH = 0.3
"""Of an atom's spacing: how far one of its values may move to reach its quantile."""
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
    atoms = _stretched(frame, atoms, quantiles)
    spacing = _spacing(frame, atoms)
    atoms = _matched(frame, atoms, quantiles, spacing)
    for _ in range(_RECOLOURINGS):
        points = _winsorised(frame, atoms)
        moves = recoloured(points, root) - (points - points.mean(axis=0))
        atoms = _stretched(frame, atoms + frame.spread * moves, quantiles)
        atoms = _matched(frame, atoms, quantiles, spacing)
    return atoms


def nearer_quantiles(frame: Frame, atoms: Array, quantiles: Array) -> Array:
    """Atoms from exact plans, moved towards `quantiles` as far as their objective allows.

    The longest moves are cut, so that a long tail cannot use up what the bulk needs.
    """
    matched = _matched(frame, atoms, quantiles, _spacing(frame, atoms))
    lengths = np.abs(exact.bounded(frame, matched) - exact.bounded(frame, atoms))
    longest = _cap(lengths.ravel(), _MOST_LOSS * frame.variance * len(atoms))
    shortened = atoms + longest * reciprocal(lengths) * (matched - atoms)
    return np.where(lengths <= longest, matched, shortened)


def _cap(lengths: Array, allowed: float) -> float:
    """The largest length to which all can be cut, for their squares to sum to at most `allowed`."""
    squares = np.sort(lengths) ** 2
    shorter = np.cumsum(squares) - squares
    # With the k shortest kept whole, the others share the rest equally.
    shares = (allowed - shorter) / np.arange(len(squares), 0, -1)
    return math.sqrt(shares.max())


def _stretched(frame: Frame, atoms: Array, quantiles: Array) -> Array:
    """Atoms with the quantiles' centre and spread in each column, in compressed coordinates.

    A site with very few rows draws the atoms towards those rows, which narrows every column.
    """
    tail = int(MOST_WILD * len(atoms))
    inner = slice(tail, len(atoms) - tail)
    points = frame.compressed.of(atoms)
    own = np.sort(points, axis=0)[inner]
    wanted = frame.compressed.of(quantiles)
    gain = wanted[inner].std(axis=0) * reciprocal(own.std(axis=0))
    points = wanted[inner].mean(axis=0) + gain * (points - own.mean(axis=0))
    # One unit beyond the quantiles' range keeps the tails' order, and nothing can overflow.
    return frame.compressed.rows(np.clip(points, wanted[0] - 1, wanted[-1] + 1))


def _spacing(frame: Frame, atoms: Array) -> Array:
    """Each atom's distance (n, 1) to its eighth neighbour, in compressed coordinates."""
    return np.sqrt(squared_spacing(frame.compressed.of(atoms)))[:, None]


def _matched(frame: Frame, atoms: Array, quantiles: Array, spacing: Array) -> Array:
    """Each value becomes the quantile at its rank, if that is near beside the atom's spacing.

    A cluster never holds a whole number of atoms, so the quantiles alone would throw an atom into
    every gap. The tails are dealt out regardless, since the atoms have not met the wild rows.
    """
    dealt = marginals.by_rank(atoms, quantiles)
    is_near = np.abs(frame.compressed.of(dealt) - frame.compressed.of(atoms)) <= _REACH * spacing
    tail = int(MOST_WILD * len(atoms))
    is_outer = (dealt <= quantiles[tail]) | (dealt >= quantiles[-1 - tail])
    return np.where(is_near | is_outer, dealt, atoms)


def constrained(rung: Rung, atoms: Array, quantiles: Array, mean: Array) -> Array:
    """Nearby atoms with the ties of `quantiles`, the sites' mean and the sites' constraints."""
    frame, constraints = rung.frame, rung.constraints
    repeats = [q.searchsorted(q, side="right") - q.searchsorted(q) for q in quantiles.T]
    least = max(marginals.COMMON_TIE * len(atoms), 2)
    is_tied = marginals.by_rank(atoms, np.transpose(repeats) * 1.0) >= least
    dealt = marginals.by_rank(atoms, quantiles)
    free = constraints.for_atoms(len(atoms))
    held = free._replace(
        lows=np.where(is_tied, dealt, free.lows), highs=np.where(is_tied, dealt, free.highs)
    )
    atoms = np.where(is_tied, dealt, atoms)
    # Each value takes a part of the mean's error in proportion to the room that it has.
    spacing = _spacing(frame, atoms)
    origin, unit, _ = frame.compressed
    room = (spacing + (spacing.mean() or 1.0) / 10) * np.hypot(unit, atoms - origin)
    for _ in range(_MOST_SWEEPS):
        error = (mean - atoms).mean(axis=0)
        parts = room * np.where(error > 0, atoms < held.highs, atoms > held.lows)
        centred = atoms + parts * error * reciprocal(parts.mean(axis=0))
        # Where ties and a relation cannot both be kept, the relation is.
        atoms = constraints.projected(constraints.projected(centred, held)[0], free)[0]
        if (np.abs(atoms - centred) <= 1e-10 * frame.spread).all():
            break
    return atoms
