"""A regular grid."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import copy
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
from barymesh.model.supports.frame import Frame, index_names

_FINER = 16
"""Quantiles across an oblique grid are found in bins that are this much finer than its pixels."""


class Grid(Support):
    """A regular grid of one to three axes.

    Parameters
    ----------
    *axes : Axis or tuple of (start, stop, points)
        One for each coordinate. Both ends are included.
    cost : "squared", "distance" or callable, default "squared"
        The cost of carrying mass from one place to another.

    Examples
    --------
    >>> Grid((0, 1, 11), (-5, 5, 21)).shape
    (11, 21)
    """

    kind = "grid"
    frame: Frame | None = None
    """Set on the grid of a job of images.

    Solvers, `points` and `costs` always measure along the grid's own axes. A frame that places the
    grid in a world changes the coordinates of summaries, draws and transported rows.
    """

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
        """The pixels of an image or volume, with the first at 0.

        Parameters
        ----------
        shape : sequence of int
            The number of pixels along each axis.
        spacing : sequence of float, optional
            The distance between pixels along each axis. By default it is 1.
        cost : "squared", "distance" or callable, default "squared"
            The cost of carrying mass from one place to another.

        Returns
        -------
        Grid

        Examples
        --------
        >>> Grid.image((28, 28)).size
        784
        """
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

    def framed(self, frame: Frame) -> Grid:
        """The same points, as the pixels of an image."""
        other = copy.copy(self)
        other.frame = frame
        return other

    def coordinate_names(self) -> list[str]:
        if self.frame is None:
            return super().coordinate_names()
        return list(self.frame.names or index_names(self.dimension))

    def reporting_affine(self) -> Array | None:
        """The affine (d, d + 1) from `points` to reported coordinates, if those are others."""
        frame = self.frame
        if frame is None or frame.world_names is None:
            return None
        steps = np.array([axis.step or 1.0 for axis in self.axes])
        to_indices = np.diag([*1 / steps, 1.0])
        to_indices[:-1, -1] = -self.bounding_box()[0] / steps
        return (frame.matrix() @ to_indices if frame.names else to_indices)[:-1]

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
        axes = [[float(a.start), float(a.stop), int(a.points)] for a in self.axes]
        return {"axes": axes} | ({"image": self.frame.to_stored()} if self.frame else {}), {}

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        grid = cls(*described["axes"], cost=described["cost"])
        return grid.framed(Frame.from_stored(described["image"])) if "image" in described else grid

    def fingerprint(self) -> dict[str, str]:
        return super().fingerprint() | (self.frame.fingerprint() if self.frame else {})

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
        return np.sqrt(self._own_covariance(masses).diagonal())

    def _marginals(self, masses: Array) -> list[Marginal]:
        affine = self.reporting_affine()
        rows = np.eye(self.dimension, self.dimension + 1) if affine is None else affine
        return [self._marginal(masses, row[:-1], row[-1]) for row in rows]

    def _marginal(self, masses: Array, slopes: Array, offset: float) -> Marginal:
        """The distribution of the coordinate `slopes @ point + offset`."""
        k = int(np.abs(slopes).argmax())
        width = abs(float(slopes[k])) * self.axes[k].step
        if np.count_nonzero(slopes) == 1:
            order = slice(None, None, 1 if slopes[k] > 0 else -1)
            values = slopes[k] * self.axes[k].values + offset
            return Marginal(values[order], _summed(masses, k)[order], width)
        mesh = np.ix_(*(slope * axis.values for slope, axis in zip(slopes, self.axes, strict=True)))
        values = sum(mesh, np.array(offset))
        shares, edges = np.histogram(values, _FINER * sum(self.shape), weights=masses)
        # Each pixel's mass is spread over its width, as it is along the grid's own axes.
        step = float(edges[1] - edges[0])
        box = max(round(width / step), 1)
        shares = np.convolve(shares, np.full(box, 1 / box))
        return Marginal(edges[0] + step * (np.arange(len(shares)) + 1 - box / 2), shares, step)

    def _own_mean(self, masses: Array) -> Array:
        return np.array([a.values @ _summed(masses, k) for k, a in enumerate(self.axes)])

    def mean_of(self, masses: Array) -> Array:
        return to_reported(self, self._own_mean(masses))

    def covariance_of(self, masses: Array) -> Array:
        own = self._own_covariance(masses)
        affine = self.reporting_affine()
        return own if affine is None else affine[:, :-1] @ own @ affine[:, :-1].T

    def sample_from(self, masses: Array, count: int, rng: np.random.Generator) -> Array:
        return to_reported(self, super().sample_from(masses, count, rng))

    def _own_covariance(self, masses: Array) -> Array:
        centre = self._own_mean(masses)
        offsets = [axis.values - at for axis, at in zip(self.axes, centre, strict=True)]
        matrix = np.diag([offset**2 @ _summed(masses, k) for k, offset in enumerate(offsets)])
        for a, b in itertools.combinations(range(self.dimension), 2):
            matrix[a, b] = matrix[b, a] = offsets[a] @ _summed(masses, a, b) @ offsets[b]
        return matrix

    def draws_at(self, indices: Indices, rng: np.random.Generator) -> Array:
        within = self.point_spacing * rng.uniform(-0.5, 0.5, (len(indices), self.dimension))
        return np.asarray(np.clip(self.sources_at(indices) + within, *self.bounding_box()))


def frame_of(support: Support) -> Frame | None:
    """The support's frame, if it is the grid of a job of images."""
    return support.frame if isinstance(support, Grid) else None


def reported_points(support: Support) -> Array:
    """Any support's points, in the coordinates of its summaries."""
    return to_reported(support, support.points)


def to_reported(support: Support, places: Array) -> Array:
    """Places (N, d) along the support's own axes, in the coordinates of its summaries."""
    affine = support.reporting_affine() if isinstance(support, Grid) else None
    return places if affine is None else places @ affine[:, :-1].T + affine[:, -1]


def from_reported(support: Support, places: Array) -> Array:
    """The inverse of `to_reported`."""
    affine = support.reporting_affine() if isinstance(support, Grid) else None
    return places if affine is None else (places - affine[:, -1]) @ np.linalg.pinv(affine[:, :-1]).T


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
