"""Any points, or any things with a cost matrix."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, as_points, checksum, finite_array
from barymesh.errors import InputError
from barymesh.model.supports.base import Cost, Fetch, Marginal, Support


class Points(Support):
    """Any points, such as a mesh or categories, given by coordinates, by costs, or by both.

    Parameters
    ----------
    points : array of shape (n, d) or (n,), optional
        The coordinates. Without them, the points are numbered from 0.
    cost_matrix : array of shape (n, n), optional
        Entry (i, j) is the cost from point i of a site's histogram to point j of the barycenter.
        It need not be symmetric. With a matrix, every measure must be a histogram.
    cost : "squared", "distance" or callable, default "squared"
        The cost of carrying mass from one place to another. A callable takes sources (N, d) and
        the support's points (n, d), and returns costs (N, n).

    Examples
    --------
    >>> Points([[0, 0], [1, 0], [0, 1]]).dimension
    2
    >>> Points(cost_matrix=[[0, 1], [1, 0]]).size
    2
    """

    kind = "points"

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
            if not isinstance(cost, str) or cost != "squared":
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
        self.given_costs = self.cost_matrix
        super().__init__((n,), dimension, cost)

    @property
    def points(self) -> Array:
        return self._points

    def sources_at(self, indices: ArrayLike) -> Array:
        if self.cost_matrix is None:
            return super().sources_at(indices)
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

    def squared_spacing(self) -> float:
        return self._typical_gap(self._squared_distances)

    def description(self) -> str:
        return f"{self.size} points with checksum {checksum(self._points)}"

    def in_words(self) -> str:
        return f"{self.size:,} points"

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {}
        if self.has_coordinates:
            arrays["support/points"] = self.points
        if self.cost_matrix is not None:
            arrays["support/cost_matrix"] = self.cost_matrix
        return {"points": self.size, "dimension": self.dimension, "arrays": list(arrays)}, arrays

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        found = {}
        for key in described["arrays"]:
            if (values := fetch(key)) is None:
                raise InputError(f"{key}.npy is missing. Run the job again.")
            found[key] = values.reshape(described["points"], -1)
        matrix = found.get("support/cost_matrix")
        return cls(found.get("support/points"), cost_matrix=matrix, cost=described["cost"])

    def coordinate_names(self) -> list[str]:
        return super().coordinate_names() if self.has_coordinates else ["point"]

    def _marginals(self, masses: Array) -> list[Marginal]:
        if not self.has_coordinates:
            raise InputError(
                "the support is a cost matrix, whose points have no coordinates to summarise. "
                "Read the masses themselves, or draw samples."
            )
        return super()._marginals(masses)
