"""A volume's gradient by plain products, which skips the far tails in empty space.

Shifts and stretches make a potential span thousands, which floats cannot hold. But they are a sum
of one parabola for each axis, and those can join the axes' kernels:

    u(x) = Σ_k a_k(x_k) + r(x)          M_k[y, x] ∝ exp(a_k(x) − (x − y)²/γ),  with rows of sum 1
    p = E ∘ Mᵀ (μ / M E)                E = exp(r)

That is exact for any a. It is used while r spans little enough, which is checked. Masses are then
exact to rounding, and the logs of those under about 1e-26 may be too high.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from barymesh.arrays import FLOOR, Array, Floats, floored_exp, row_chunks
from barymesh.model.supports import Axis
from barymesh.solvers.fixed.kernels.bands import Bands, along_each

_TOP = 680.0
"""Values are kept from 1 to exp of this, so that no product with a kernel's entry underflows."""

_SURE = 60.0
"""A sum of exp of this has lost nothing to the floor of 1."""

_FITTED = 4096


class DetrendedVolume:
    """`masses` lie on `source`, which is a box within the grid of `axes`."""

    def __init__(
        self, masses: Array, source: Sequence[Axis], axes: Sequence[Axis], gamma: float
    ) -> None:
        self._masses = masses
        self._shape = tuple(axis.points for axis in axes)
        pairs = list(zip(source, axes, strict=True))
        self._costs = [(y.values[:, None] - x.values) ** 2 / gamma for y, x in pairs]
        others = [tuple(set(range(len(axes))) - {k}) for k in range(len(axes))]
        self._marginals = [masses.sum(axis=rest) for rest in others]
        # The parabolas are fitted at points spread evenly through the mass.
        totals = np.cumsum(masses)
        chosen = totals.searchsorted((np.arange(_FITTED) + 0.5) * (totals[-1] / _FITTED))
        corner = [int(costs[0].argmin()) for costs in self._costs]
        self._fitted = tuple(np.add(np.unravel_index(chosen, masses.shape), np.c_[corner]))
        self._powers = []
        for indices, count in zip(self._fitted, self._shape, strict=True):
            scaled = (np.arange(count) - indices.mean()) / (indices.std() + 1)
            self._powers.append(np.c_[scaled, scaled**2])
        columns = [powers[at] for powers, at in zip(self._powers, self._fitted, strict=True)]
        self._fit = np.linalg.pinv(np.hstack([*columns, np.ones((_FITTED, 1))]), 1e-6)[:-1]

    def evaluate(self, potential: Array, logs: Floats) -> float | None:
        """Write the log gradient and return the value, or None if the potential is too uneven."""
        u = potential.reshape(self._shape)
        amounts = (self._fit @ u[self._fitted]).reshape(-1, 2)
        trends = [powers @ pair for powers, pair in zip(self._powers, amounts, strict=True)]
        kernels = [_Kernel(a - costs) for a, costs in zip(trends, self._costs, strict=True)]
        outward = [kernel.outward for kernel in kernels[1:]]
        back = [kernel.back for kernel in kernels[1:]]
        within = reduce(np.add.outer, trends[1:])
        top = max(float((slab - within).max()) - a for slab, a in zip(u, trends[0], strict=True))
        across = trends[0] + (top - _TOP)

        middle = np.empty((len(u), *self._masses.shape[1:]))
        for k, slab in enumerate(u):
            scaling = slab - within
            scaling -= across[k]
            np.exp(np.maximum(scaling, 0, out=scaling), out=scaling)
            middle[k] = along_each(outward, scaling[None])
        if (found := self._to_ratios(middle, kernels[0].outward)) is None:
            return None
        value, largest = found
        self._spread(middle, kernels[0].back, largest)
        # Ratios were multiplied by exp(_TOP) twice, and divided by the largest.
        across += 2 * _TOP - np.log(largest)
        for k, out in reversed(list(enumerate(logs.reshape(self._shape)))):
            spread = along_each(back, middle[k, None])[0]
            # Its memory goes back as that of the logs is first touched. No view of it is left.
            middle.resize((k, *middle.shape[1:]), refcheck=False)
            np.log(np.maximum(spread, 1, out=spread), out=spread)
            spread += u[k]
            spread -= within
            np.subtract(spread, across[k], out=out, casting="same_kind")
        sums = zip(self._marginals, kernels, strict=True)
        return float(value + top - _TOP + sum(mass @ kernel.log_sums for mass, kernel in sums))

    def _to_ratios(self, middle: Array, kernel: Bands) -> tuple[float, float] | None:
        """Put exp(_TOP) μ / M E in `middle`, and give ⟨μ, log M E⟩ and the largest ratio."""
        value = 0.0
        largest = 0.0
        for part in row_chunks(middle.shape[1], 2 * middle[:, 0].size):
            masses = np.ascontiguousarray(self._masses[:, part])
            sums = kernel.times(middle[:, part].reshape(len(middle), -1), 0).reshape(masses.shape)
            logs = np.log(sums)
            if not ((logs > _SURE) | (masses == 0)).all():
                return None
            value += float(np.vdot(masses, logs))
            ratios = np.divide(masses * np.exp(_TOP), sums, out=sums)
            largest = max(largest, float(ratios.max()))
            middle[: len(ratios), part] = ratios
        return value, largest

    def _spread(self, middle: Array, kernel: Bands, largest: float) -> None:
        """The way back along the first axis, in place."""
        lines = middle.reshape(len(middle), -1)
        for part in row_chunks(lines.shape[1], 2 * len(lines)):
            ratios = lines[: len(self._masses), part] / largest
            ratios *= np.exp(_TOP)
            lines[:, part] = kernel.times(np.maximum(ratios, 1, out=ratios), 0)


class _Kernel:
    """One axis's M, from the logs of its entries (source, target)."""

    def __init__(self, logs: Array) -> None:
        tops = logs.max(axis=1, keepdims=True)
        self.log_sums = tops[:, 0] + np.log(floored_exp(logs - tops).sum(axis=1))
        logs = logs - self.log_sums[:, None]
        matrix = np.where(logs > FLOOR, floored_exp(logs.copy()), 0)
        self.outward = Bands(matrix)
        self.back = Bands(matrix.T)
