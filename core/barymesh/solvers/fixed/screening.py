"""Finding the sites that lie far from the others, from sums alone. See docs/method.md.

In each coordinate, a site is the point (mean, standard deviation). The distance between two such
points is the Wasserstein distance between normal distributions that have those moments.
"""

from enum import Enum, auto

import numpy as np

from barymesh.arrays import Array
from barymesh.model.cohort import Cohort
from barymesh.model.draws import generator
from barymesh.model.measures import Gaussian, Histogram, Measure, Samples
from barymesh.model.problem import FixedProblem
from barymesh.model.supports import Support
from barymesh.solvers import far_sites

_REWEIGHTINGS = 3
_MOST_COORDINATES = 64
_RADII = 0.75 * 2 ** (np.arange(20) / 2)
"""In standard deviations. Sites are counted within each, to find their median distance."""
_DRAWS = 1024
_LARGEST = 1e30
"""Moments are clipped to this, so that their squares fit a sum."""
_TOTAL_SPREAD = np.log(10) / 3
"""Under `reach`, log totals count as a coordinate with this spread. A factor of 10 is then far."""


class _Stage(Enum):
    MOMENTS = auto()
    CENTRE = auto()
    MEDIAN_DISTANCE = auto()
    COUNT = auto()
    DONE = auto()


class Screening:
    """Sites count equally, whatever their weights. Most jobs need only the first sum."""

    def __init__(self, problem: FixedProblem) -> None:
        self._problem = problem
        self._holds_data = np.array([member.measure is not None for member in problem.members])
        self._points = np.stack([self._point_of(member.measure) for member in problem.members])
        """(own agents, 2, coordinates)"""
        self._stage = _Stage.MOMENTS
        self._sites = 0
        self._reweightings = 0
        self._centre = np.zeros(self._points.shape[1:])
        self._softening = self._median_distance = np.zeros(self._points.shape[2])
        self.count: int | None = None
        """How many sites are far, once that is known. None if there are too few sites to tell."""

    @property
    def is_complete(self) -> bool:
        return self._stage is _Stage.DONE

    def _point_of(self, measure: Measure | None) -> Array:
        support = self._problem.support
        # A relay needs a point of the right shape, though it adds nothing to the sums.
        with np.errstate(over="ignore", invalid="ignore"):
            point = _moments(measure or Histogram(np.ones(support.shape)), support)
        point = np.clip(
            np.nan_to_num(point[:, :_MOST_COORDINATES], nan=_LARGEST), -_LARGEST, _LARGEST
        )
        # Differences within the blur do not show in the answer.
        point[1] = np.maximum(point[1], _least_spread(support, self._problem.settings.gamma))
        if self._problem.settings.reach is None:
            return point
        log_total = np.log((measure and measure.total) or 1.0)
        return np.column_stack([point, [log_total, _TOTAL_SPREAD]])

    @property
    def _distances(self) -> Array:
        return np.asarray(np.linalg.norm(self._points - self._centre, axis=1))

    @property
    def _is_far(self) -> Array:
        is_far = far_sites.is_far(self._distances, self._median_distance, self._centre[1])
        return is_far.astype(np.float64)

    def summands(self) -> Array:
        """The own agents' summands (agents, k) of the next sum."""
        points = self._points
        if self._stage is _Stage.MOMENTS:
            parts = [points, (points * points).sum(axis=1), 1 / points[:, 1], np.ones(len(points))]
        elif self._stage is _Stage.CENTRE:
            weights = 1 / (1 + (self._distances / self._softening) ** 2)
            parts = [points * weights[:, None], weights]
        elif self._stage is _Stage.MEDIAN_DISTANCE:
            parts = [(self._distances[:, None] <= _RADII[:, None] * self._centre[1]) * 1.0]
        else:
            parts = [self._is_far.max(axis=1)]
        summands = np.hstack([part.reshape(len(points), -1) for part in parts])
        return np.asarray(summands * self._holds_data[:, None])

    def take(self, totals: Array) -> None:
        if self._stage is _Stage.MOMENTS:
            self._take_moments(totals[:-1].reshape(4, -1), round(totals[-1]))
        elif self._stage is _Stage.CENTRE:
            sums = totals.reshape(3, -1)
            self._centre = sums[:2] / np.maximum(sums[2], 1e-300)
            self._reweightings += 1
            if self._reweightings == _REWEIGHTINGS:
                self._stage = _Stage.MEDIAN_DISTANCE
        elif self._stage is _Stage.MEDIAN_DISTANCE:
            holds_half = 2 * totals.reshape(len(_RADII), -1) > self._sites
            radii = np.where(holds_half, _RADII[:, None], _LARGEST).min(axis=0)
            self._median_distance = radii * self._centre[1]
            self._stage = _Stage.COUNT
        else:
            self.count = round(totals[0])
            self._stage = _Stage.DONE

    def _take_moments(self, sums: Array, sites: int) -> None:
        """Its arithmetic gives the same bits on every CPU, since it may end the sums."""
        means, spreads, squares, inverse_spreads = sums
        self._sites = sites
        self._centre = sums[:2] / sites
        self._softening = sites / inverse_spreads
        scatter = np.maximum(squares - (means * means + spreads * spreads) / sites, 1e-15 * squares)
        # No two sites are further apart than the root of twice the scatter.
        may_be_far = far_sites.is_far(np.sqrt(2 * scatter), 0, self._softening).any()
        self._stage = _Stage.CENTRE
        if sites < far_sites.LEAST_SITES:
            self._stage = _Stage.DONE
        elif not may_be_far:
            self.count = 0
            self._stage = _Stage.DONE

    def own_warnings(self) -> list[tuple[str, ...]]:
        """For each own agent."""
        members = self._problem.members
        if not self.count:
            return [()] * len(members)
        spreads = self._distances / self._centre[1] * self._is_far
        return [
            (far_sites.own_warning(m.name, each.max(), self._where(m.measure, int(each.argmax()))),)
            if m.measure and each.any()
            else ()
            for m, each in zip(members, spreads, strict=True)
        ]

    def _where(self, measure: Measure, coordinate: int) -> str:
        support = self._problem.support
        if self._problem.settings.reach is not None and coordinate == len(self._centre[0]) - 1:
            return "in the logarithm of its total mass"
        if support.dimension < 2 or support.given_costs is not None:
            return ""
        return f"in {(measure.names or support.coordinate_names())[coordinate]!r:.60}"


def _least_spread(support: Support, gamma: float) -> float:
    width = gamma if support.cost == "distance" else np.sqrt(gamma / 2)
    return float(np.clip(width, 1 / _LARGEST, _LARGEST))


def _moments(measure: Measure, support: Support) -> Array:
    """The means and standard deviations (2, coordinates)."""
    is_flat = support.given_costs is None and not support.is_circular
    if isinstance(measure, Gaussian) and is_flat:
        return np.array(
            [np.broadcast_to(x, support.dimension) for x in (measure.mean, measure.std)]
        )
    if isinstance(measure, Histogram | Cohort):
        masses = measure.images.mean(axis=0) if isinstance(measure, Cohort) else measure.masses
        if is_flat and support.point_spacing:
            masses = masses.reshape(support.shape)
            return np.array([support.mean_of(masses), support.own_spread(masses)])
        places, masses = _own_places(support), masses.ravel()
    elif isinstance(measure, Samples):
        places, masses = measure.points, measure.masses
    else:
        places = measure.draw(support, generator(0, "", 0), _DRAWS)
        masses = np.full(_DRAWS, 1 / _DRAWS)
    if support.is_circular:
        return _on_circle(places[:, 0], masses)
    return np.array([masses @ places, support.spread(places, masses)])


def _own_places(support: Support) -> Array:
    """Under a cost matrix, a point's coordinates are the roots of its costs from three others."""
    if support.given_costs is None:
        return support.points
    costs = support.given_costs[[0, support.size // 2, -1]].T
    return np.asarray(np.sqrt(costs - costs.min(axis=0)))


def _on_circle(angles: Array, masses: Array) -> Array:
    """The cosine and the sine are the coordinates. Both get the spread along the circle."""
    means = np.array([masses @ np.cos(angles), masses @ np.sin(angles)])
    return np.array([means, np.full(2, np.sqrt(max(1 - means @ means, 0)))])
