"""What every support can say about itself."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, Indices, Mask, checksum, finite_array, row_chunks
from barymesh.errors import InputError
from barymesh.limits import MAX_SUPPORT_POINTS
from barymesh.model.supports.space import Space

Cost = Literal["squared", "distance"] | Callable[[Array, Array], ArrayLike]
"""Squared distance, plain distance, or a function from sources (N, d) and the support's
points (n, d) to costs (N, n)."""

Fetch = Callable[[str], Array | None]
"""Gives a stored array by its path, or None if it is not there."""


class Marginal(NamedTuple):
    """One coordinate's values in rising order, and their masses."""

    values: Array
    masses: Array
    width: float = 0.0
    """Of the cell over which each mass is spread."""


class Support(Space):
    """The base class of the supports that have points: `Grid`, `Circle`, `Points`, and a result's.

    The members that `dir()` lists are public, and the others are for barymesh's own use.

    Attributes
    ----------
    points : array of shape (n, d)
        The coordinates, in the C order of `shape`.
    shape : tuple of int
        The shape of an array of masses on this support.
    size : int
        The number n of points.
    dimension : int
        The number d of coordinates.
    cost : "squared", "distance" or callable
        The cost of carrying mass from one place to another.
    """

    # The defaults below suit scattered points in flat space. `masses` has the support's shape.
    kind: ClassVar[str]
    """Its name in a stored result."""
    unit: ClassVar[str] = "in the data's units"
    notes: tuple[str, ...] = ()
    """Remarks of the run that found these points."""

    def __init__(self, shape: tuple[int, ...], dimension: int, cost: Cost) -> None:
        if not callable(cost) and not isinstance(cost, str):
            raise InputError(
                'cost: it is not "squared", "distance" or a function. For a matrix of costs, use '
                "Points(cost_matrix=...)."
            )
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
    def squared_spacing(self) -> float: ...

    @abstractmethod
    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Its own keys in a result's summary, and its arrays by their paths."""

    @classmethod
    @abstractmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support: ...

    def stored_paths(self) -> list[str]:
        return list(self.to_stored()[1])

    def check_masses(self, shape: tuple[int, ...]) -> None:
        is_flat = shape == (self.size,)
        if not is_flat and [n for n in shape if n != 1] != [n for n in self.shape if n != 1]:
            raise InputError(
                f"the masses have shape {shape} and the support {self.shape}. "
                "Give one mass for each point of the support."
            )

    def check_table(self, what_needs: str) -> None:
        raise InputError(f"{what_needs} the free support. Use support: {{kind: free}}.")

    def key_number(self, key: Any) -> int:
        """The position of a key in `keys`."""
        raise InputError("the result has no keys. Use it as it is.")

    def of_key(self, number: int) -> Support:
        """The points of one key. A support without keys has one, number 0."""
        return self

    def slice_of(self, number: int) -> slice:
        """Which of the masses are one key's."""
        return slice(None)

    def fingerprint(self) -> dict[str, str]:
        cost = "a function" if callable(self.cost) else self.cost
        if self.given_costs is not None:
            return {
                "support": self.description(),
                "cost": f"matrix with checksum {checksum(self.given_costs)}",
            }
        return {"support": self.description(), "cost": cost}

    def blur(self, gamma: float) -> float | None:
        """The standard deviation that γ adds along each coordinate, under squared distance."""
        return math.sqrt(gamma / 2) if self.cost == "squared" and self.given_costs is None else None

    def bounding_box(self) -> tuple[Array, Array]:
        return self.points.min(axis=0), self.points.max(axis=0)

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def sources_at(self, indices: ArrayLike) -> Array:
        """The support's own points, in the form that `costs` takes."""
        return self.points[np.asarray(indices, dtype=np.intp)]

    def costs(self, sources: Array) -> Array:
        """Compute the cost of carrying mass from some places to each point.

        Parameters
        ----------
        sources : array of shape (N, d)
            The places. With a cost matrix the shape is (N, 1), and they are its row numbers.

        Returns
        -------
        array of shape (N, n)
            The costs.

        Examples
        --------
        >>> Grid((0, 2, 3)).costs(np.array([[0.0]]))
        array([[0., 1., 4.]])
        """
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
        """Give the γ that a run takes if it is given none.

        Returns
        -------
        float
            A γ that blurs by about the distance between neighbouring points.

        Examples
        --------
        >>> Grid((0, 10, 11)).default_gamma()
        2.0
        """
        if callable(self.cost):
            return self._gamma_for_function()
        spacing = self.squared_spacing() or 1.0
        return 2 * spacing if self.cost == "squared" else math.sqrt(spacing)

    def _gamma_for_function(self) -> float:
        # A cost that is flat near 0, as a fourth power is, makes neighbours all but free. Then γ
        # is the share of the largest cost that it would be under squared distance.
        gamma = self._gamma_from_costs()
        squares = self._squared_distances
        share = 2 * self._typical_gap(squares) / (self._span(squares) or math.inf)
        steep = min(share, 0.1) * self._span(self.costs)
        return steep if steep > 2 * gamma else gamma

    def _gamma_from_costs(self) -> float:
        # Among categories every point is a neighbour, and blurring that far would erase the data.
        span = self._span(self.costs)
        return min(2 * (self._typical_gap(self.costs) or 1.0), span / 10 or math.inf)

    def _span(self, costs_from: Callable[[Array], Array]) -> float:
        """About the range of all costs."""
        return float(np.ptp(costs_from(self.sources_at([0, self.size // 2, self.size - 1]))))

    def _typical_gap(self, costs_from: Callable[[Array], Array]) -> float:
        """The median, over some of the points, of the extra cost of the second nearest point."""
        chosen = np.linspace(0, self.size - 1, min(self.size, 256)).astype(np.intp)
        gaps = []
        for rows in row_chunks(len(chosen), self.size):
            costs = costs_from(self.sources_at(chosen[rows]))
            costs -= costs.min(axis=1, keepdims=True)
            gaps.append(np.where(costs > 0, costs, np.inf).min(axis=1))
        median = float(np.median(np.concatenate(gaps)))
        return median if math.isfinite(median) else 0.0

    def far_outside(self, gamma: float) -> Callable[[Array], Mask]:
        """A test of which places (N, d) lie well beyond the support."""
        low, high = self.bounding_box()
        margin = 0.1 * (high - low) + (self.blur(min(gamma, self.default_gamma())) or 0)
        return lambda places: np.asarray(
            ((places < low - margin) | (places > high + margin)).any(axis=1)
        )

    def outside_advice(self) -> tuple[str, str]:
        """Where such places lie, and what to do about them."""
        box = " by ".join(
            f"{low:g} to {high:g}" for low, high in zip(*self.bounding_box(), strict=True)
        )
        return (
            f"far outside the support{f' ({box})' if self.dimension <= 3 else ''}",
            "The barycenter may pile up at the edge. Widen the support, or check the units and "
            "any codes for missing values.",
        )

    def spread(self, places: Array, masses: Array) -> Array:
        """The standard deviation (d,) of masses (N,) at any places (N, d)."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(np.sqrt(masses @ (places - masses @ places) ** 2))

    def own_spread(self, masses: Array) -> Array:
        return self.spread(self.points, masses)

    def _marginals(self, masses: Array) -> list[Marginal]:
        return marginals_of(self.points, masses)

    def mean_of(self, masses: Array) -> Array:
        return np.array([each.values @ each.masses for each in self._marginals(masses)])

    def covariance_of(self, masses: Array) -> Array:
        apart = self._offsets(self.points, self.mean_of(masses))
        return (apart.T * masses) @ apart

    def quantiles_of(self, masses: Array, levels: Array) -> Array:
        """Each coordinate's quantiles (*levels.shape, d)."""
        found = []
        for values, shares, width in self._marginals(masses):
            places = values[shares > 0]
            held = shares[shares > 0]
            upto = np.cumsum(held)
            cell = np.minimum(upto.searchsorted(levels * upto[-1]), len(upto) - 1)
            # A cell's mass is spread evenly over it, so that quantiles do not jump between points.
            beyond = np.clip((upto[cell] - levels * upto[-1]) / held[cell], 0, 1)
            found.append(np.clip(places[cell] + width * (0.5 - beyond), values[0], values[-1]))
        return self.canonical(np.stack(found, axis=-1))

    def sample_from(self, masses: Array, count: int, rng: np.random.Generator) -> Array:
        """Independent draws (count, d)."""
        return self.draws_at(rng.choice(self.size, count, p=masses.ravel() / masses.sum()), rng)

    def _offsets(self, places: Array, origins: Array) -> Array:
        """The shortest way from each origin to each place."""
        return places - origins

    def draws_at(self, indices: Indices, rng: np.random.Generator) -> Array:
        """One draw (d,) from the cell of each of these points."""
        return self.points[indices]

    def plan_means(self, plan: Array) -> Array:
        """The mean place (N, d) of each row of masses (N, n)."""
        return plan @ self.points

    def interpolate(self, starts: Array, ends: Array, amount: float) -> Array:
        return (1 - amount) * starts + amount * ends


def marginals_of(points: Array, masses: Array) -> list[Marginal]:
    orders = np.argsort(points, axis=0).T
    return [Marginal(points[order, k], masses[order]) for k, order in enumerate(orders)]
