"""A regular grid."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model.supports.axis import Axis
from barymesh.model.supports.base import Cost, Fetch, Marginal, Support


class Grid(Support):
    """A regular grid of one to three axes, each an `Axis` or `(start, stop, points)`."""

    kind = "grid"

    def __init__(self, *axes: Axis | tuple[float, float, int], cost: Cost = "squared") -> None:
        if axes and all(isinstance(axis, Real) for axis in axes):
            given = ", ".join(map(str, axes)) if len(axes) == 3 else "0, 1, 100"
            raise InputError(
                f"a grid takes one (start, stop, points) for each axis. Write Grid(({given})), "
                "or Grid.image(shape) for pixels."
            )
        if not 1 <= len(axes) <= 3:
            raise InputError(
                f"a grid has {len(axes)} axes. Use 1 to 3, or a support of points for more."
            )
        self.axes = tuple(map(_as_axis, axes))
        super().__init__(tuple(int(axis.points) for axis in self.axes), len(axes), cost)

    @staticmethod
    def image(
        shape: Sequence[int], spacing: Sequence[float] | None = None, *, cost: Cost = "squared"
    ) -> Grid:
        """The pixels of an image or volume, one unit apart unless `spacing` says otherwise."""
        if np.ndim(shape) != 1 or not all(isinstance(n, Integral) for n in shape):
            raise InputError(
                "shape: it is not a list of whole numbers. Write Grid.image((28, 28)), or pass "
                "an image's `.shape`."
            )
        spacing = [1.0] * len(shape) if spacing is None else spacing
        if np.ndim(spacing) != 1 or not all(isinstance(h, Real) for h in spacing):
            raise InputError(f"spacing: it is not a list. Give {len(shape)} numbers, one an axis.")
        if len(spacing) != len(shape):
            raise InputError(f"spacing has {len(spacing)} values. Give {len(shape)}, one an axis.")
        return Grid(*((0, (n - 1) * h, n) for n, h in zip(shape, spacing, strict=True)), cost=cost)

    @cached_property
    def points(self) -> Array:
        """Coordinates (n, d), with the last axis changing fastest."""
        return self.sources_at(np.arange(self.size))

    @property
    def extent(self) -> float:
        return math.hypot(*(axis.stop - axis.start for axis in self.axes))

    def sources_at(self, indices: ArrayLike) -> Array:
        along = np.unravel_index(np.asarray(indices), self.shape)
        return np.stack([axis.values[i] for axis, i in zip(self.axes, along, strict=True)], axis=1)

    def _squared_distances(self, sources: Array) -> Array:
        total: Array | None = None
        for k, axis in enumerate(self.axes):
            along = sources[:, k, None] - axis.values
            along *= along
            total = along if total is None else total[:, :, None] + along[:, None, :]
            total = total.reshape(len(sources), -1)
        assert total is not None
        return total

    def squared_spacing(self) -> float:
        return max(axis.step for axis in self.axes) ** 2

    def description(self) -> str:
        axes = (f"{a.points} from {float(a.start)!r} to {float(a.stop)!r}" for a in self.axes)
        return f"grid of {' by '.join(axes)}"

    def in_words(self) -> str:
        axes = (f"{axis.points:,} from {axis.start:g} to {axis.stop:g}" for axis in self.axes)
        return f"a grid of {' by '.join(axes)}"

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"axes": [[float(a.start), float(a.stop), int(a.points)] for a in self.axes]}, {}

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        return cls(*described["axes"], cost=described["cost"])

    @property
    def product_axes(self) -> tuple[Axis, ...] | None:
        return self.axes if self.cost == "squared" else None

    @property
    def point_spacing(self) -> tuple[float, ...]:
        return tuple(axis.step for axis in self.axes)

    @property
    def public_bins(self) -> tuple[Axis, ...]:
        return self.axes

    def bounding_box(self) -> tuple[Array, Array]:
        low, high = np.array([(axis.start, axis.stop) for axis in self.axes], dtype=float).T
        return low, high

    def own_spread(self, masses: Array) -> Array:
        return np.sqrt(self.covariance_of(masses).diagonal())

    def _marginals(self, masses: Array) -> list[Marginal]:
        return [Marginal(a.values, _summed(masses, k), a.step) for k, a in enumerate(self.axes)]

    def covariance_of(self, masses: Array) -> Array:
        centre = self.mean_of(masses)
        offsets = [axis.values - at for axis, at in zip(self.axes, centre, strict=True)]
        matrix = np.diag([offset**2 @ _summed(masses, k) for k, offset in enumerate(offsets)])
        for a, b in itertools.combinations(range(self.dimension), 2):
            matrix[a, b] = matrix[b, a] = offsets[a] @ _summed(masses, a, b) @ offsets[b]
        return matrix

    def draws_at(self, indices: Indices, rng: np.random.Generator) -> Array:
        within = self.point_spacing * rng.uniform(-0.5, 0.5, (len(indices), self.dimension))
        return np.asarray(np.clip(self.sources_at(indices) + within, *self.bounding_box()))


def _as_axis(given: Any) -> Axis:
    if isinstance(given, Axis):
        return given
    try:
        start, stop, points = given
    except (TypeError, ValueError):
        raise InputError(
            "an axis is not (start, stop, points). Write Grid((0, 1, 100), (0, 2, 50)) with one "
            "for each axis, or Points(values) for your own list of places."
        ) from None
    return Axis(start, stop, points)


def _summed(masses: Array, *kept: int) -> Array:
    return np.asarray(masses.sum(axis=tuple(k for k in range(masses.ndim) if k not in kept)))
