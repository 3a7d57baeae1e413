"""Where a barycenter lives: its points, and the cost of carrying mass to them."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array, row_chunks
from barymesh.errors import InputError
from barymesh.limits import MAX_SUPPORT_POINTS

Cost = Literal["squared", "distance"] | Callable[[Array, Array], ArrayLike]
"""Squared distance, plain distance, or a function from sources (N, d) and the support's
points (n, d) to costs (N, n)."""


class Support(ABC):
    """The n points that every agent shares, with a cost c."""

    def __init__(self, shape: tuple[int, ...], dimension: int, cost: Cost) -> None:
        if not callable(cost) and cost not in ("squared", "distance"):
            raise InputError(f'cost: {cost!r} is not known. Use "squared" or "distance".')
        self.shape = shape
        self.size = math.prod(shape)
        self.dimension = dimension
        self.cost = cost
        if not 1 <= self.size <= MAX_SUPPORT_POINTS:
            raise InputError(
                f"the support has {self.size:,} points. Use between 1 and {MAX_SUPPORT_POINTS:,}."
            )

    @property
    @abstractmethod
    def points(self) -> Array:
        """Coordinates (n, d), in the C order of `shape`."""

    @abstractmethod
    def _squared_distances(self, sources: Array) -> Array: ...

    @abstractmethod
    def _squared_spacing(self) -> float: ...

    @abstractmethod
    def _description(self) -> str: ...

    @property
    def _extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def _sources(self, indices: ArrayLike) -> Array:
        """The support's own points, in the form that `costs` takes."""
        return self.points[np.asarray(indices, dtype=np.intp)]

    def costs(self, sources: Array) -> Array:
        """The cost (N, n) from each of `sources` (N, d) to each point of the support."""
        if callable(self.cost):
            costs = finite_array(self.cost(sources, self.points), "the cost function's result")
            if costs.shape != (len(sources), self.size):
                raise InputError(
                    f"the cost function returned shape {costs.shape}. Return one row for each "
                    f"source and one column for each support point: {len(sources), self.size}."
                )
            return costs.copy()
        squared = self._squared_distances(sources)
        return squared if self.cost == "squared" else np.sqrt(squared, out=squared)

    def default_gamma(self) -> float:
        """A γ that blurs by about the distance between neighbouring points."""
        if callable(self.cost):
            return self._gamma_from_costs()
        spacing = self._squared_spacing() or 1.0
        return 2 * spacing if self.cost == "squared" else math.sqrt(spacing)

    def _gamma_from_costs(self) -> float:
        # Among categories every point is a neighbour, and blurring that far would erase the data.
        span = float(np.ptp(self.costs(self._sources([0, self.size // 2, self.size - 1]))))
        return min(2 * (self._typical_gap(self.costs) or 1.0), span / 10 or math.inf)

    def _typical_gap(self, costs_from: Callable[[Array], Array]) -> float:
        """The median, over some of the points, of the extra cost of the second nearest point."""
        chosen = np.linspace(0, self.size - 1, min(self.size, 256)).astype(np.intp)
        gaps = []
        for rows in row_chunks(len(chosen), self.size):
            costs = costs_from(self._sources(chosen[rows]))
            costs -= costs.min(axis=1, keepdims=True)
            gaps.append(np.where(costs > 0, costs, np.inf).min(axis=1))
        median = float(np.median(np.concatenate(gaps)))
        return median if math.isfinite(median) else 0.0


@dataclass(frozen=True)
class Axis:
    """`points` equally spaced values from `start` to `stop`, both included."""

    start: float
    stop: float
    points: int

    def __post_init__(self) -> None:
        if not isinstance(self.points, int | np.integer) or self.points < 1:
            raise InputError(f"an axis has {self.points} points. Use a whole number from 1 up.")
        length = self.stop - self.start
        if not math.isfinite(length) or (length <= 0 if self.points > 1 else length != 0):
            raise InputError(
                f"an axis runs from {self.start} to {self.stop} in {self.points} points. "
                "Give a finite stop above its start, and at least 2 points."
            )

    @property
    def step(self) -> float:
        return (self.stop - self.start) / max(self.points - 1, 1)

    @cached_property
    def values(self) -> Array:
        return np.linspace(self.start, self.stop, self.points)


class Grid(Support):
    """A regular grid of one to three axes, each an `Axis` or `(start, stop, points)`."""

    def __init__(self, *axes: Axis | tuple[float, float, int], cost: Cost = "squared") -> None:
        if not 1 <= len(axes) <= 3:
            raise InputError(
                f"a grid has {len(axes)} axes. Use 1 to 3, or a support of points for more."
            )
        self.axes = tuple(axis if isinstance(axis, Axis) else Axis(*axis) for axis in axes)
        super().__init__(tuple(int(axis.points) for axis in self.axes), len(axes), cost)

    @staticmethod
    def image(
        shape: Sequence[int], spacing: Sequence[float] | None = None, *, cost: Cost = "squared"
    ) -> "Grid":
        """The pixels of an image or volume, one unit apart unless `spacing` says otherwise."""
        spacing = [1.0] * len(shape) if spacing is None else spacing
        if len(spacing) != len(shape):
            raise InputError(f"spacing has {len(spacing)} values. Give {len(shape)}, one an axis.")
        return Grid(*((0, (n - 1) * h, n) for n, h in zip(shape, spacing, strict=True)), cost=cost)

    @cached_property
    def points(self) -> Array:
        return self._sources(np.arange(self.size))

    @property
    def _extent(self) -> float:
        return math.hypot(*(axis.stop - axis.start for axis in self.axes))

    def _sources(self, indices: ArrayLike) -> Array:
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

    def _squared_spacing(self) -> float:
        return max(axis.step for axis in self.axes) ** 2

    def _description(self) -> str:
        axes = (f"{a.points} from {float(a.start)!r} to {float(a.stop)!r}" for a in self.axes)
        return f"grid of {' by '.join(axes)}"


class Circle(Support):
    """The angles 2πk/n, in radians, with distance along the arc."""

    def __init__(self, points: int, *, cost: Cost = "squared") -> None:
        super().__init__((points,), 1, cost)

    @cached_property
    def points(self) -> Array:
        return (math.tau / self.size * np.arange(self.size, dtype=np.float64))[:, None]

    def _squared_distances(self, sources: Array) -> Array:
        apart: Array = np.abs(sources % math.tau - self.points.T)
        np.minimum(apart, math.tau - apart, out=apart)
        return np.square(apart, out=apart)

    def _squared_spacing(self) -> float:
        return (math.tau / self.size) ** 2

    def _description(self) -> str:
        return f"circle of {self.size}"


class Points(Support):
    """Any points (n, d), or any n things with a cost matrix, or both.

    `cost_matrix[i, j]` is the cost from point i of a site's histogram to point j of the
    barycenter. Without coordinates, the points are numbered from 0.
    """

    def __init__(
        self,
        points: ArrayLike | None = None,
        *,
        cost_matrix: ArrayLike | None = None,
        cost: Cost = "squared",
    ) -> None:
        self.cost_matrix = None
        self.has_coordinates = points is not None
        if cost_matrix is not None:
            self.cost_matrix = np.atleast_1d(finite_array(cost_matrix, "the cost matrix"))
            if cost != "squared":
                raise InputError("both a cost and a cost matrix are given. Remove the cost.")
            points = np.arange(len(self.cost_matrix)) if points is None else points
        if points is None:
            raise InputError("a support of points needs coordinates, a cost matrix or both.")
        self._points = as_points(points, "the support's points")
        n, dimension = self._points.shape
        if self.cost_matrix is not None and self.cost_matrix.shape != (n, n):
            raise InputError(
                f"the cost matrix has shape {self.cost_matrix.shape}. "
                f"Give one row and one column for each point: {n, n}."
            )
        super().__init__((n,), dimension, cost)

    @property
    def points(self) -> Array:
        return self._points

    def _sources(self, indices: ArrayLike) -> Array:
        if self.cost_matrix is None:
            return super()._sources(indices)
        return np.asarray(indices, dtype=np.float64)[:, None]

    def costs(self, sources: Array) -> Array:
        """As `Support.costs`; with a cost matrix, `sources` (N, 1) holds its row numbers."""
        if self.cost_matrix is None:
            return super().costs(sources)
        return self.cost_matrix[sources[:, 0].astype(np.intp)]

    def default_gamma(self) -> float:
        return super().default_gamma() if self.cost_matrix is None else self._gamma_from_costs()

    def _squared_distances(self, sources: Array) -> Array:
        total = np.zeros((len(sources), self.size))
        for k in range(self.dimension):
            total += (sources[:, k, None] - self._points[:, k]) ** 2
        return total

    def _squared_spacing(self) -> float:
        return self._typical_gap(self._squared_distances)

    def _description(self) -> str:
        return f"{self.size} points with checksum {checksum(self._points)}"


def as_points(values: ArrayLike, what: str) -> Array:
    """Finite coordinates as (N, d). A flat list is N points in one dimension."""
    points = finite_array(values, what)
    if points.ndim not in (1, 2) or points.size == 0:
        raise InputError(f"{what} have shape {points.shape}. Give one row for each point.")
    return points.reshape(len(points), -1)


def checksum(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()[:16]


def cost_matrix_of(support: Support) -> Array | None:
    return support.cost_matrix if isinstance(support, Points) else None


def is_separable(support: Support) -> bool:
    """Whether the kernel is a product of one kernel for each axis."""
    return isinstance(support, Grid) and support.cost == "squared"


def describe(support: Support) -> dict[str, str]:
    """What two agents compare to be sure that they mean the same points and cost."""
    matrix = cost_matrix_of(support)
    cost = "a function" if callable(support.cost) else support.cost
    return {
        "support": support._description(),
        "cost": cost if matrix is None else f"matrix with checksum {checksum(matrix)}",
    }
