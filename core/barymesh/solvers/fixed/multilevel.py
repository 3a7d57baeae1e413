"""The multilevel correction on a grid or circle: B-splines in levels of growing width.

A plain step moves mass by about the kernel's width. A step on a wide spline moves it by about the
spline's width, so that distance costs few rounds. See docs/method.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Floats, Mask, State, along_axis, row_chunks
from barymesh.model.supports import Support
from barymesh.solvers.fixed.kernels.bands import Bands, along_each
from barymesh.solvers.fixed.momentum import Rows
from barymesh.solvers.fixed.portable import rough_exp

_RATIO = 4
"""Between the widths of two levels, and between the first and the kernel's standard deviation."""

BACKGROUND = 0.2
"""Mass spread over the support, so that splines which hold next to none take next to no step."""

_MAX_MATRIX = 1 << 20

_ROUNDER, _GRAIN = 256.0, 128
"""Masses are rounded to 2^−44 by adding the first, and heights to one over the second. Their
products and sums are then exact, and so the same on every CPU, in whatever order BLAS adds."""

_SHRINK, _GROWTH, _LEAST_GAIN = 0.7, 0.1, 0.01


@dataclass(frozen=True)
class _Level:
    width: float
    heights: list[Array]
    """For each axis: each spline's height at each point, or spline, of the level below."""
    rounded: list[Array]
    place: slice
    """In a vector that has an entry for each spline."""


class SplineBasis:
    """Restricts masses to the splines, and prolongs the splines' amounts to the support."""

    def __init__(self, levels: list[_Level], gamma: float, points: int) -> None:
        self._levels, self._floor = levels, (BACKGROUND / points + _ROUNDER) - _ROUNDER
        self.size = levels[-1].place.stop
        self.max_gains = np.empty(self.size)
        """The gain that suits each spline where the transport plan is as narrow as the kernel."""
        for level in levels:
            self.max_gains[level.place] = 2 * level.width * level.width / gamma

    def restrict(self, masses: Floats) -> Array:
        """The mass under each spline, for rows that sum to about 1. It is never 0."""
        coarse = np.empty((len(masses), self.size))
        values, back = masses, _ROUNDER - self._floor
        for level in self._levels:
            for axis in range(len(level.rounded)):
                rounded = np.add(values, _ROUNDER, dtype=np.float64)
                rounded -= back
                values, back = _along(rounded, level.rounded, axis), _ROUNDER
            coarse[:, level.place] = values
        return coarse

    def restrict_logs(self, logs: Floats) -> Array:
        """As `restrict`, with the first axis last, so that a large grid can be taken in slabs."""
        first, *others = self._gathering
        shape = [len(matrix) for matrix in self._levels[0].rounded]
        slabs = logs.reshape(-1, *shape[1:])
        parts = []
        for part in row_chunks(len(slabs), 2 * slabs[0].size):
            values = rough_exp(slabs[part]).astype(np.float64, copy=False)
            values += _ROUNDER
            values -= _ROUNDER - self._floor
            for axis, matrix in enumerate(others, start=1):
                values = _on_grain(matrix.times(values, axis))
            parts.append(values)
        narrowed = np.concatenate(parts).reshape(len(logs), shape[0], *parts[0].shape[1:])
        values = first.times(narrowed, 1).reshape(len(logs), -1)
        coarse = np.empty((len(logs), self.size))
        coarse[:, self._levels[0].place] = values
        for level in self._levels[1:]:
            for axis in range(len(level.rounded)):
                values = _along(_on_grain(values), level.rounded, axis)
            coarse[:, level.place] = values
        return coarse

    def prolong(self, amounts: Array) -> Array:
        """The splines times their amounts, added up at each point of the support, for each row."""
        return np.asarray(_summed(self._levels, amounts))

    def prolong_in_slabs(self, amounts: Array) -> Iterator[tuple[slice, Array]]:
        """As `prolong`, for one run of the support's points after another."""
        finest, *coarser = self._levels
        first, *others = self._spreading
        total = amounts[:, finest.place] + _summed(coarser, amounts)
        total = first.times(total.reshape(-1, *(h.shape[1] for h in finest.heights)), 1)
        width = math.prod(len(heights) for heights in finest.heights[1:])
        for part in row_chunks(total.shape[1], 2 * len(amounts) * width):
            slabs = along_each(others, total[:, part].reshape(-1, *total.shape[2:]))
            yield slice(part.start * width, part.stop * width), slabs.reshape(len(amounts), -1)

    @cached_property
    def _gathering(self) -> list[Bands]:
        return [Bands(matrix.T, 8) for matrix in self._levels[0].rounded]

    @cached_property
    def _spreading(self) -> list[Bands]:
        return [Bands(matrix, 64) for matrix in self._levels[0].heights]


class Gains:
    """Each edge's step lengths on the coarse entries. Where mass splits, `most` is far too long."""

    def __init__(
        self, most: Array, edges: int, settling: float, wire: np.dtype[np.floating]
    ) -> None:
        """After `settling` rounds, the gains grow ever more slowly."""
        self._most, self._settling = most.astype(wire), settling
        self.limit = 1.0
        """The share of `most` that a gain may reach."""
        self._changes = np.array([1 + _GROWTH, _SHRINK], dtype=wire)
        self._gains = np.tile(self._most, (edges, 1))
        self._misfits = np.zeros_like(self._gains)

    def steps(self, edges: Rows, misfits: Floats, round_number: int) -> Floats:
        """The steps for these misfits. One that changes sign shows a step that was too long."""
        gains = self.adapt(edges, misfits * self._misfits[edges] < 0, round_number)
        self._misfits[edges] = misfits
        return gains * misfits

    def adapt(self, edges: Rows, overshot: Mask, round_number: int) -> Floats:
        """The gains, once those that overshot have shrunk and the others grown."""
        if round_number > self._settling:
            # Gains that kept growing would keep overshooting, and each time restart the momentum.
            share = self._settling / round_number
            self._changes[0] = 1 + _GROWTH * share * share
        gains = self._gains[edges]
        gains *= self._changes.take(overshot)
        np.minimum(np.maximum(gains, _LEAST_GAIN, out=gains), self.limit * self._most, out=gains)
        self._gains[edges] = gains
        return gains

    def state(self) -> State:
        return {"gains": self._gains, "misfits": self._misfits}

    def restore(self, state: State) -> None:
        self._gains, self._misfits = state["gains"], state["misfits"]


def _summed(levels: list[_Level], amounts: Array) -> Array | float:
    """These levels' splines, added up at each point, or spline, of the level below them."""
    total: Array | float = 0.0
    for level in reversed(levels):
        total = total + amounts[:, level.place]
        matrices = [heights.T for heights in level.heights]
        for axis in range(len(matrices)):
            total = _along(total, matrices, axis)
    return total


def _on_grain(values: Array) -> Array:
    """Rounded in place, so that the next product is exact."""
    values += _ROUNDER
    values -= _ROUNDER
    return values


def _along(values: Array, matrices: list[Array], axis: int) -> Array:
    """Multiply one axis of each row by its matrix, when the axes before it have had theirs."""
    return along_axis(values, matrices[axis], math.prod(len(m) for m in matrices[axis + 1 :]))


def spline_basis(support: Support, gamma: float) -> SplineBasis | None:
    """None where points have no order, the cost is not squared, or the kernel is wide anyway."""
    if support.cost != "squared" or support.point_spacing is None:
        return None
    closed = support.is_circular
    steps = list(support.point_spacing)
    counts = list(support.shape)
    lengths = [step * (count - 1) for step, count in zip(steps, counts, strict=True)]
    width = max(
        _RATIO * math.sqrt(gamma / 2),
        1.5 * max(steps),
        *(length * count / _MAX_MATRIX for length, count in zip(lengths, counts, strict=True)),
    )
    levels: list[_Level] = []
    while width < (0.3 if closed else 0.75) * max(lengths):
        heights = [
            _splines(count, width / step, closed) if width < length else np.ones((count, 1))
            for count, step, length in zip(counts, steps, lengths, strict=True)
        ]
        counts, steps = [h.shape[1] for h in heights], [width] * len(steps)
        start = levels[-1].place.stop if levels else 0
        rounded = [np.ceil(h * _GRAIN) / _GRAIN for h in heights]
        levels.append(_Level(width, heights, rounded, slice(start, start + math.prod(counts))))
        width *= _RATIO
    return SplineBasis(levels, gamma, support.size) if levels else None


def _splines(points: int, spacing: float, closed: bool) -> Array:
    """Quadratic B-splines (points, splines) that sum to 1, about `spacing` points apart."""
    if closed:
        count = max(round(points / spacing), 3)
        apart = np.abs(np.arange(points)[:, None] * count / points - np.arange(count))
        apart = np.minimum(apart, count - apart)
    else:
        count = math.ceil((points - 1) / spacing) + 2
        middle = (np.arange(points)[:, None] - (points - 1) / 2) / spacing
        apart = np.abs(middle - (np.arange(count) - (count - 1) / 2))
    beyond = np.maximum(1.5 - apart, 0)
    heights = np.where(apart < 0.5, 0.75 - apart * apart, beyond * beyond / 2)
    return heights[:, heights.any(axis=0)]
