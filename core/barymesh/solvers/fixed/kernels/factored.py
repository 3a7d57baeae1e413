"""Exact gradients for many atoms beside a grid of several axes, with no rows × points matrix.

Atoms are sorted into boxes. With c a box's centre, m the grid's middle and y = c + δ,

    −‖y − x‖² = −‖c − x‖² + Σ_k 2 δ_k (x_k − m_k) + 2⟨δ, m − c⟩ − ‖δ‖²

The first term is the same for the whole box and joins the potential in the log domain. The second
is a product over the axes, and boxes are so small that it cannot underflow. The rest is a constant
of the row, which cancels in its softmax.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from barymesh.arrays import Array, State, floored_exp, row_chunks
from barymesh.model.supports import Axis
from barymesh.solvers.fixed.kernels.cloud import LEAST_MASS, MAX_CACHED

_RANGE = 200.0
"""The product of a row's factors lies within exp(±this)."""

_FLOOR = -2 * _RANGE - 60
"""Scalings are raised to this. It changes no sum, and keeps products clear of slow denormals."""

_FROM_ENTRIES = 1 << 22
"""A smaller kernel is quick enough as one matrix."""

_ROWS_A_BOX = 32
"""A box costs about as much as this many rows of a kernel that is kept as a matrix."""


class FactoredOracle:
    """Gradients for one agent whose atoms (N, d) lie anywhere."""

    def __init__(self, sources: Array, masses: Array, axes: Sequence[Axis], gamma: float) -> None:
        held = masses > LEAST_MASS
        self._axes = axes
        self._gamma = gamma
        centres = _box_centres(sources[held], axes, gamma)
        order = np.lexsort(centres.T)
        centres = centres[order]
        self._masses = masses[held][order]
        self._offsets = sources[held][order] - centres
        starts = np.flatnonzero(np.append(True, (centres[1:] != centres[:-1]).any(axis=1)))
        self._centres = centres[starts]
        self._ends = np.append(starts, len(centres)).tolist()
        self._middle = np.array([(axis.start + axis.stop) / 2 for axis in axes])
        constants = np.vecdot(self._offsets, 2 * (self._middle - centres) - self._offsets)
        self._constant = float(self._masses @ constants) / gamma
        self._kept: list[Array] | None = None

    @property
    def boxes(self) -> int:
        """How many hold an atom."""
        return len(self._centres)

    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        u = potentials[0].reshape(self._axes[0].points, -1)
        top = np.full_like(u, -np.inf)
        total = np.zeros_like(u)
        value = self._constant
        for box in range(self.boxes):
            logs, part = self._of_box(box, u)
            raised = np.maximum(top, logs)
            total = total * floored_exp(top - raised) + floored_exp(logs - raised)
            top = raised
            value += part
        return (top + np.log(total)).reshape(1, -1), np.array([value])

    def _of_box(self, box: int, u: Array) -> tuple[Array, float]:
        """The log of its atoms' share of the gradient, and their share of the value."""
        pairs = zip(self._axes, self._centres[box], strict=True)
        costs = reduce(np.add.outer, ((axis.values - at) ** 2 / self._gamma for axis, at in pairs))
        logs = u - costs.reshape(u.shape)
        shift = float(logs.max())
        logs -= shift
        scaling = np.exp(np.maximum(logs, _FLOOR))
        spread = np.zeros_like(u)
        value = 0.0
        for rows in self._chunks(box, max(u.shape)):
            first, *others = self._factors(rows)
            rest = reduce(_row_products, others)
            sums = np.vecdot(first @ scaling, rest)
            masses = self._masses[rows]
            spread += (first * (masses / sums)[:, None]).T @ rest
            value += float(masses @ (np.log(sums) + shift))
        logs += np.log(spread)
        return logs, value

    def _chunks(self, box: int, width: int) -> Iterator[slice]:
        start, stop = self._ends[box : box + 2]
        return (slice(start + c.start, start + c.stop) for c in row_chunks(stop - start, width))

    def _factors(self, rows: slice) -> list[Array]:
        """(rows, points) for each axis. They are kept if there is room."""
        if len(self._masses) * sum(axis.points for axis in self._axes) > MAX_CACHED:
            return self._new_factors(rows)
        if self._kept is None:
            self._kept = self._new_factors(slice(None))
        return [factor[rows] for factor in self._kept]

    def _new_factors(self, rows: slice) -> list[Array]:
        each = zip(self._offsets[rows].T, self._axes, self._middle, strict=True)
        logs = [np.outer(d, (axis.values - m) * (2 / self._gamma)) for d, axis, m in each]
        return [np.exp(factor, out=factor) for factor in logs]

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """There is nothing to restore: a result depends on the potentials alone."""


def factored_if_quicker(
    sources: Array, masses: Array, axes: Sequence[Axis], gamma: float
) -> FactoredOracle | None:
    """None for a line, for a small kernel, and for atoms so scattered that boxes hold few."""
    entries = len(masses) * np.prod([axis.points for axis in axes], dtype=float)
    if len(axes) < 2 or entries <= _FROM_ENTRIES:
        return None
    oracle = FactoredOracle(sources, masses, axes, gamma)
    least_rows = _ROWS_A_BOX if entries <= MAX_CACHED else 2
    return oracle if len(masses) >= least_rows * oracle.boxes else None


def _box_centres(sources: Array, axes: Sequence[Axis], gamma: float) -> Array:
    """Along an axis of length L, |δ| stays within `_RANGE` γ / dL."""
    lengths = np.array([axis.stop - axis.start for axis in axes])
    starts = np.array([axis.start for axis in axes])
    widths = 2 * _RANGE * gamma / (len(axes) * np.maximum(lengths, np.sqrt(gamma)))
    widths = np.minimum(widths, np.maximum(lengths, np.sqrt(gamma)))
    centres = starts + widths * (np.floor((sources - starts) / widths) + 0.5)
    # So far out that rounding exceeds a box, an atom is its own centre.
    return np.where(np.abs(sources - centres) <= 0.501 * widths, centres, sources)


def _row_products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
