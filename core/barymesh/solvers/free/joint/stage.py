"""What each stage of one key's run is given, and what it must do.

A stage is an immutable record of all that the sites have agreed on so far. It asks each site for
some arrays, and from their totals makes the next stage.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.model.supports import Free
from barymesh.solvers.free import means
from barymesh.solvers.free.joint import exact
from barymesh.solvers.free.joint.descent import Descent
from barymesh.solvers.free.joint.misfit import MOST_FEATURES
from barymesh.solvers.free.joint.rungs import Rung
from barymesh.solvers.free.joint.table import SAMPLE_ROWS, Sample, Table

Shapes = list[tuple[int, ...]]


@dataclass(frozen=True)
class Task:
    """What is asked for one key."""

    support: Free
    tolerance: float
    exponents: Indices
    """Each column's values over 2 to these are of the order of 1."""
    is_late: bool = False
    """Whether `max_rounds` leaves only the sums of the shortest way to an answer."""

    @property
    def dimension(self) -> int:
        return self.support.dimension

    @property
    def atoms(self) -> int:
        return self.support.most_atoms

    @property
    def ends_with_exact_plans(self) -> bool:
        return self.dimension <= exact.MOST_COLUMNS

    @property
    def descent_tolerance(self) -> float:
        """An entropic descent need not settle if exact plans follow it."""
        return math.inf if self.ends_with_exact_plans else self.tolerance

    def parts(self, share: float, rows: Array) -> Array:
        """A site's summand (2, n + 1, d) for a mean of rows (n, d) that is exact to the last bit.

        So a value that all sites share, such as a zero or a bound, comes back as it was.
        """
        values = np.vstack([np.ldexp(rows, -self.exponents), np.ones(self.dimension)])
        return means.parts(np.array(share), values)

    def parts_shape(self, rows: int) -> tuple[int, ...]:
        """Of `parts`."""
        return (2, rows + 1, self.dimension)

    def mean(self, totals: Array) -> Array:
        """From the total of `parts`."""
        return np.ldexp(means.mean(totals[:, :-1], totals[:, -1:]), self.exponents)


def levels_of(support: Free) -> int:
    """The cells of each quantile function. Few atoms do not make the maps coarse."""
    return max(support.most_atoms, support.default_atoms)


def feature_count(support: Free) -> int:
    """The misfit's features at each bandwidth. Many keys share a budget, as they do for atoms."""
    return min(support.default_atoms // 2, MOST_FEATURES)


@dataclass
class Participant:
    """One own agent's part in one key."""

    table: Table
    share: float
    """Its weight. All sites' add up to 1."""
    is_noisy: bool
    """Whether its rows are a release under differential privacy."""
    potential: Array | None = None
    """Of its latest plan, from which the next one starts. It never leaves the site."""
    _sample: Sample | None = None

    def moves(self, task: Task, descent: Descent, sample_of: Callable[[Table], Sample]) -> Array:
        """Its summand in one step of a descent. The sample is made once for all the steps."""
        if self._sample is None or not descent.steps:
            self._sample = sample_of(self.table)
            # Exact plans will see all the rows, so half of a large sample brings atoms near enough.
            if task.ends_with_exact_plans and len(self._sample.points) > 0.75 * SAMPLE_ROWS:
                self._sample = self._sample.part(slice(0, None, 2))
        potential = self.potential if descent.steps else None
        moves, self.potential = descent.moves(self._sample, potential)
        return self.share * moves


@dataclass(frozen=True)
class Verdict:
    """A rung, as it was judged."""

    rung: Rung
    misfit: float
    change: float
    """How far the rung's own iteration was from settling, as a share of the variance."""


@dataclass(frozen=True)
class Solution:
    """One key's answer."""

    verdict: Verdict
    atoms: Array
    change: float
    """The last step's mean squared length, as a share of the variance."""
    new_share: float = 0.0
    """The mass in populations that no site has."""


class Stage(ABC):
    """One sum."""

    @abstractmethod
    def shapes(self, task: Task) -> Shapes:
        """Of the arrays that are summed."""

    @abstractmethod
    def summands(self, task: Task, site: Participant) -> list[Array]:
        """One site's arrays, with entries of the order of 1."""

    @abstractmethod
    def following(self, task: Task, totals: list[Array]) -> "Stage":
        """The next stage. The choice uses only arithmetic that is the same on every machine."""

    def solution(self, task: Task) -> Solution | None:
        """The answer, if the run were stopped here and there is one."""
        return None
