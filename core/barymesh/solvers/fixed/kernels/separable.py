"""Exact gradients on grids and images: one pass for each axis, and no n×n matrix."""

import math
from collections.abc import Sequence

import numpy as np

from barymesh.arrays import FLOOR, Array, Indices, Mask, State, along_axis, floored_exp, row_chunks
from barymesh.model.supports import Axis
from barymesh.solvers.fixed.kernels import extended_range
from barymesh.solvers.fixed.kernels.axis import AxisKernel

_SURE = math.exp(FLOOR + 60)
"""A plain sum of at least this has lost nothing to the floor."""

_SHALLOW = 4000.0
"""Plain scaling is worth trying while the largest cost over γ is below this."""


class SeparableKernel:
    """exp(−‖x − y‖²/γ) from the points y of one grid to the points x of another."""

    def __init__(self, source: Sequence[Axis], target: Sequence[Axis], gamma: float) -> None:
        self._passes = [AxisKernel(y, x, gamma) for y, x in zip(source, target, strict=True)]
        depth = sum(kernel.depth for kernel in self._passes)
        self.is_shallow = depth < _SHALLOW and all(kernel.has_matrix for kernel in self._passes)

    def log_apply(self, values: Array) -> Array:
        """log(K exp(values)) for each row of (agents, source points); safe for any values."""
        return extended_range.to_logs(self.apply_extended(extended_range.from_logs(values)))

    def apply_extended(self, values: Array) -> Array:
        """K values, in extended-range numbers."""
        agents, values = len(values), values.T
        # Each pass moves the first axis to the end, which leaves the agents first.
        for kernel in self._passes:
            values = kernel.apply(values.reshape(kernel.source.points, -1))
        return values.reshape(agents, -1)

    def apply(self, values: Array) -> Array:
        """K values, by plain products."""
        done = 1
        for kernel in reversed(self._passes):
            values = along_axis(values, kernel.matrix, done)
            done *= kernel.target.points
        return values


class SeparableOracle:
    """Gradients for agents whose masses (agents, *shape) lie on one grid, `source`."""

    def __init__(
        self, masses: Array, source: Sequence[Axis], support: Sequence[Axis], gamma: float
    ) -> None:
        masses, source = _cropped(masses, source)
        self._masses = masses.reshape(len(masses), -1)
        self._empty, self._held = self._masses == 0, self._masses > 0
        # Extended-range numbers are made from a float's bits, and −0 has its sign bit set.
        self._mantissas, exponents = np.frexp(np.abs(self._masses))
        self._exponents = np.where(self._held, exponents, extended_range.ZERO)
        self._outward = SeparableKernel(support, source, gamma)
        self._back = SeparableKernel(source, support, gamma)

    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        logs, values = np.empty_like(potentials), np.empty(len(potentials))
        for agents in row_chunks(len(potentials), 3 * potentials.shape[1]):
            if not self._outward.is_shallow:
                logs[agents], values[agents] = self._in_extended_range(potentials[agents], agents)
                continue
            logs[agents], values[agents], sure = self._by_scaling(potentials[agents], agents)
            if len(rest := agents.start + np.flatnonzero(~sure)):
                logs[rest], values[rest] = self._in_extended_range(potentials[rest], rest)
        return logs, values

    def _by_scaling(self, u: Array, agents: slice) -> tuple[Array, Array, Mask]:
        """The result by plain products, and for which agents it is exact to rounding."""
        masses = self._masses[agents]
        top = u.max(axis=1, keepdims=True)
        sums = self._outward.apply(floored_exp(u - top))
        np.copyto(sums, 1.0, where=self._empty[agents])
        sure = sums.min(axis=1) > _SURE
        np.maximum(sums, _SURE, out=sums)
        ratios = masses / sums
        scale = ratios.max(axis=1, keepdims=True)
        ratios *= 1 / scale
        spread = self._back.apply(ratios)
        sure &= spread.min(axis=1) > _SURE
        logs = np.log(np.maximum(spread, _SURE, out=spread), out=spread)
        logs += u
        logs += np.log(scale) - top
        np.log(sums, out=sums, where=self._held[agents])
        return logs, np.vecdot(masses, sums) + top[:, 0], sure

    def _in_extended_range(self, u: Array, agents: slice | Indices) -> tuple[Array, Array]:
        mantissas, exponents = extended_range.split(
            self._outward.apply_extended(extended_range.from_logs(u))
        )
        values = np.vecdot(self._masses[agents], extended_range.logs_of(mantissas, exponents))
        np.divide(self._mantissas[agents], mantissas, out=mantissas)
        np.subtract(self._exponents[agents], exponents, out=exponents)
        logs = extended_range.to_logs(
            self._back.apply_extended(extended_range.scale_floats(mantissas, exponents))
        )
        logs += u
        return logs, values

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """There is nothing to restore: a result depends on the potentials alone."""


def _cropped(masses: Array, axes: Sequence[Axis]) -> tuple[Array, list[Axis]]:
    """Cut off the margins in which no agent has mass."""
    kept = []
    for k, axis in enumerate(axes, start=1):
        held = np.flatnonzero(masses.any(axis=tuple(a for a in range(masses.ndim) if a != k)))
        masses = masses.take(np.arange(held[0], held[-1] + 1), axis=k)
        kept.append(Axis(axis.values[held[0]], axis.values[held[-1]], masses.shape[k]))
    return masses, kept
