"""Gradients on large volumes, slab by slab: in cache, and with one temporary array."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Floats, State, row_chunks
from barymesh.model.supports import Axis
from barymesh.solvers.fixed.kernels import extended_range
from barymesh.solvers.fixed.kernels.axis import AxisKernel
from barymesh.solvers.fixed.kernels.detrended import DetrendedVolume
from barymesh.solvers.fixed.kernels.separable import SeparableKernel, SeparableOracle

_FROM_POINTS = 1 << 18
_LONGEST_AXIS = 1024
_DETRENDED_ROUNDS = 200
"""A run that takes longer may be one that needs the tails to find its way."""


def is_volume(axes: Sequence[Axis]) -> bool:
    """Whether a grid is so large that `VolumeOracle` is the quicker."""
    counts = [axis.points for axis in axes]
    return len(counts) == 3 and math.prod(counts) >= _FROM_POINTS and max(counts) <= _LONGEST_AXIS


class VolumeOracle:
    """Gradients for agents whose masses lie on the support. The masses are not copied."""

    def __init__(self, images: Sequence[Array], axes: Sequence[Axis], gamma: float) -> None:
        self._images = images
        self._axes = axes
        self._gamma = gamma
        self._chances = np.full(len(images), _DETRENDED_ROUNDS)
        """For each image, the rounds left in which its far tails may be skipped."""

    @cached_property
    def _whole(self) -> SeparableOracle:
        return SeparableOracle(np.stack(self._images), self._axes, self._axes, self._gamma)

    @cached_property
    def _volumes(self) -> list["_Volume"]:
        return [_Volume(image, self._axes, self._gamma) for image in self._images]

    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        """With every log exact, however small its mass."""
        return self._whole.evaluate(potentials)

    def evaluate_into(self, potentials: Array, logs: Floats) -> Array:
        """Write the log gradients, in the precision of `logs`, and return the values.

        The masses are exact, but the logs of those that are next to 0 may be too high.
        """
        return np.array([self._evaluate(row, u, logs[row]) for row, u in enumerate(potentials)])

    def _evaluate(self, row: int, potential: Array, logs: Floats) -> float:
        volume = self._volumes[row]
        if self._chances[row] and (value := volume.detrended.evaluate(potential, logs)) is not None:
            self._chances[row] -= 1
            return value
        # Tails that came and went would keep kicking the momentum.
        self._chances[row] = 0
        return volume.evaluate(potential, logs)

    def state(self) -> State:
        return {"chances": self._chances}

    def restore(self, state: State) -> None:
        self._chances = state["chances"]


class _Volume:
    """One image, within the box that holds its mass. A slab is a run of the first axis."""

    def __init__(self, masses: Array, axes: Sequence[Axis], gamma: float) -> None:
        box, source = [], []
        for k, axis in enumerate(axes):
            held = np.flatnonzero(masses.any(axis=tuple(a for a in range(len(axes)) if a != k)))
            box.append(slice(held[0], held[-1] + 1))
            source.append(Axis(axis.values[held[0]], axis.values[held[-1]], int(np.ptp(held)) + 1))
        self._masses = masses[tuple(box)]
        self.detrended = DetrendedVolume(self._masses, source, axes, gamma)
        self._slabs = axes[0].points
        self._outward = SeparableKernel(axes[1:], source[1:], gamma)
        self._back = SeparableKernel(source[1:], axes[1:], gamma)
        self._across = AxisKernel(axes[0], source[0], gamma)
        self._back_across = AxisKernel(source[0], axes[0], gamma)

    def evaluate(self, potential: Array, logs: Floats) -> float:
        """log p = u + log Kᵀ(μ / K exp u), and the value ⟨μ, log K exp u⟩."""
        u = potential.reshape(self._slabs, -1)
        out = logs.reshape(u.shape)
        middle = np.empty((self._slabs, *self._masses.shape[1:]))
        by_slab = middle.reshape(self._slabs, -1)
        slabs = list(row_chunks(self._slabs, 2 * u.shape[1]))
        for part in slabs:
            by_slab[part] = self._outward.apply_extended(extended_range.from_logs(u[part]))
        value = 0.0
        for part in row_chunks(middle.shape[1], 2 * middle[:, 0].size):
            value += self._there_and_back(middle[:, part], self._masses[:, part])
        for part in slabs:
            spread = extended_range.to_logs(self._back.apply_extended(by_slab[part]))
            np.add(spread, u[part], out=out[part], casting="same_kind")
        return value

    def _there_and_back(self, values: Array, masses: Array) -> float:
        """The passes along the first axis, in place. Lines that hold no mass are skipped."""
        held = masses.any(axis=0)
        lines = values[:, held]
        values[:] = extended_range.ZERO
        if not held.any():
            return 0.0
        # Extended-range numbers are made from a float's bits, and −0 has its sign bit set.
        own = np.abs(masses[:, held].T, order="C")
        mantissas, exponents = extended_range.split(self._across.apply(np.ascontiguousarray(lines)))
        value = float(np.vdot(own, extended_range.logs_of(mantissas, exponents)))
        own_mantissas, own_exponents = np.frexp(own)
        np.divide(own_mantissas, mantissas, out=mantissas)
        np.subtract(np.where(own > 0, own_exponents, extended_range.ZERO), exponents, out=exponents)
        ratios = extended_range.scale_floats(mantissas, exponents)
        values[:, held] = self._back_across.apply(np.ascontiguousarray(ratios.T)).T
        return value
