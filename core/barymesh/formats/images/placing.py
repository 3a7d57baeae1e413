"""Moving masses from one grid in the world to another, and choosing a grid for several."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array
from barymesh.limits import MAX_SUPPORT_POINTS

_SLACK = 2e-3
"""A tolerance in voxels. Headers hold affines in single precision, so equal grids differ a bit."""
_MOST_PIECES = 32
"""An oblique voxel is cut into at most this many pieces along each axis."""
_CHUNK = 1 << 18
_GROWTH = 8
"""A covering grid has at most this many times the voxels of the largest input."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid of voxels in the world."""

    shape: tuple[int, ...]
    affine: Array
    """(d + 1, d + 1), from a voxel's indices to its centre."""

    @property
    def spacing(self) -> Array:
        """The lengths of a voxel's edges."""
        return np.asarray(np.linalg.norm(self.affine[:-1, :-1], axis=0))

    @property
    def voxel_volume(self) -> float:
        """The volume of a voxel, or the area of a pixel."""
        return abs(float(np.linalg.det(self.affine)))

    def is_square(self) -> bool:
        """Whether its axes are at right angles, which distances on a grid take for granted."""
        if not self.spacing.all():
            return False
        directions = self.affine[:-1, :-1] / self.spacing
        return np.allclose(directions.T @ directions, np.eye(len(self.shape)), rtol=0, atol=1e-3)

    def corners(self) -> Array:
        """The outer corners of its outermost voxels, (2^d, d)."""
        indices = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in self.shape))))
        return np.asarray(indices @ self.affine[:-1, :-1].T + self.affine[:-1, -1])

    def flipped(self, axis: int) -> "Lattice":
        """The same voxels, in reverse order along one axis."""
        affine = self.affine.copy()
        affine[:, -1] += (self.shape[axis] - 1) * affine[:, axis]
        affine[:, axis] *= -1
        return Lattice(self.shape, affine)

    def matches(self, other: "Lattice") -> bool:
        """Whether the two have the same voxels in the same order."""
        if self.shape != other.shape:
            return False
        gap = np.abs(self.corners() - other.corners()).max()
        return bool(gap <= 5 * _SLACK * self.spacing.min())


def resample(masses: Array, source: Lattice, target: Lattice) -> Array:
    """The masses on the target's voxels. Only what lies outside the target is lost."""
    if source.matches(target):
        return masses
    to_target = np.asarray(np.linalg.solve(target.affine, source.affine)[:-1], dtype=np.float64)
    linear = to_target[:, :-1]
    along = np.abs(linear).argmax(axis=1)
    drift = np.abs(linear) * source.shape
    drift[np.arange(len(along)), along] = 0
    if drift.max() > 5 * _SLACK or len(set(along)) < len(along):
        return _scatter(masses, to_target, target.shape)
    moved = masses.transpose(along)
    for k, length in enumerate(target.shape):
        moved = _rebin(moved, k, linear[k, along[k]], to_target[k, -1], length)
    return moved


def covering(lattices: Sequence[Lattice]) -> Lattice:
    """A grid that covers all these: their own if they share one, or one along the world's axes."""
    first = lattices[0]
    if first.is_square() and all(first.matches(other) for other in lattices):
        return first
    spacing = np.min([_spacing_by_world_axis(each) for each in lattices], axis=0)
    corners = np.concatenate([each.corners() for each in lattices])
    # Voxels line up with the finest input's, which is then copied and not blurred.
    finest = min(lattices, key=lambda each: float(f"{each.voxel_volume:.4g}"))
    anchor = finest.corners()[0]
    most = min(MAX_SUPPORT_POINTS, _GROWTH * max(math.prod(each.shape) for each in lattices))
    while True:
        low = np.floor((corners.min(axis=0) - anchor) / spacing + _SLACK)
        high = np.ceil((corners.max(axis=0) - anchor) / spacing - _SLACK)
        shape = tuple(max(int(length), 1) for length in high - low)
        if math.prod(shape) <= most:
            break
        spacing = np.maximum(spacing, 1.25 * spacing.min())
    affine = np.diag([*spacing, 1.0])
    affine[:-1, -1] = anchor + (low + 0.5) * spacing
    return Lattice(shape, affine)


def _spacing_by_world_axis(lattice: Lattice) -> Array:
    nearest = np.abs(lattice.affine[:-1, :-1] / lattice.spacing).argmax(axis=1)
    return np.asarray(lattice.spacing[nearest])


def _rebin(masses: Array, axis: int, step: float, start: float, length: int) -> Array:
    """Share each voxel among those that it overlaps. Voxel i has its centre at start + i step."""
    masses = np.moveaxis(masses, axis, 0)
    edges = start + 0.5 + step * (np.arange(len(masses) + 1) - 0.5)
    snapped = np.rint(edges)
    edges = np.where(np.abs(edges - snapped) < _SLACK * min(abs(step), 1), snapped, edges)
    moved = np.zeros((length, *masses.shape[1:]))
    for layer, ends in zip(masses, itertools.pairwise(edges), strict=True):
        low, high = sorted(ends)
        for j in range(max(math.floor(low), 0), min(math.ceil(high), length)):
            moved[j] += layer * ((min(high, j + 1) - max(low, j)) / (high - low))
    return np.moveaxis(moved, 0, axis)


def _scatter(masses: Array, to_target: Array, shape: tuple[int, ...]) -> Array:
    """Cut oblique voxels into pieces of half a target voxel, which leaves a ripple under 3%."""
    linear = to_target[:, :-1]
    cuts = np.clip(np.ceil(2 * np.linalg.norm(linear, axis=0) - _SLACK), 1, _MOST_PIECES)
    pieces = np.array(list(itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in cuts))))
    offsets = linear @ pieces.T
    moved = np.zeros(shape)
    filled = np.flatnonzero(masses)
    step = max(_CHUNK // len(pieces), 1)
    for start in range(0, len(filled), step):
        indices = np.unravel_index(filled[start : start + step], masses.shape)
        centres = linear @ np.array(indices) + to_target[:, -1:]
        points = (centres[:, :, None] + offsets[:, None, :]).reshape(len(shape), -1)
        _deposit(moved, points, np.repeat(masses[indices] / len(pieces), len(pieces)))
    return moved


def _deposit(moved: Array, points: Array, masses: Array) -> None:
    """Share each point (d, N) among the nearest voxels linearly, which keeps the mean."""
    last = np.array(moved.shape)[:, None] - 1
    inside = ((points >= -0.5) & (points <= last + 0.5)).all(axis=0)
    points = np.clip(points[:, inside], 0, last)
    below = points.astype(np.intp)
    upper = points - below
    shares = [(np.zeros(points.shape[1], np.intp), masses[inside])]
    for k, length in enumerate(moved.shape):
        ends = ((below[k], 1 - upper[k]), (np.minimum(below[k] + 1, length - 1), upper[k]))
        shares = [(at * length + i, mass * part) for at, mass in shares for i, part in ends]
    for at, mass in shares:
        np.add.at(moved.reshape(-1), at, mass)
