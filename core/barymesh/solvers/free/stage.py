"""What the stages of a run on a free support are given, and what they give back.

A run is a sequence of stages, each of one or more sums over all sites. The last stage finds the
barycenter, and those before it prepare the sites' rows and weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from barymesh.arrays import Array, Indices, Mask, State
from barymesh.model.effects import Covariate, Effects
from barymesh.model.settings import Settings
from barymesh.model.supports import Free
from barymesh.results.findings import Findings, Fit
from barymesh.results.history import Check
from barymesh.results.result import SiteMap
from barymesh.solvers.free.sites import Site
from barymesh.solvers.free.statistics import Statistics


class Summand(NamedTuple):
    """One own agent's part in a sum. All agents give the same shapes, and a relay gives zeros."""

    scalars: Sequence[float]
    """A few numbers of any size."""
    arrays: Sequence[Array]
    """Entries of the order of 1, which are added to about 1e-14. Their totals come back flat."""


class Screening(NamedTuple):
    """What the search for far sites found. Arrays are (keys, columns), scaled by the exponents."""

    centres: Array
    spreads: Array
    """About a typical site's standard deviation."""
    is_far: Sequence[Mask]
    """For each own agent."""


class Coding(NamedTuple):
    """How all sites make their covariates into a design matrix of p columns."""

    covariates: tuple[Covariate, ...]
    origins: Array
    units: Array
    """With `origins`, (p,): what brings each column to the order of 1."""
    rows: float
    """The number of rows of all sites together."""


@dataclass(frozen=True)
class Setup:
    """The job and the own agents' data, as the earlier stages have left them."""

    support: Free
    settings: Settings
    statistics: Statistics
    sites: Sequence[Site]
    """One for each own agent. With covariates, their effect has been taken out of the rows."""
    shares: Sequence[Array]
    """Each own agent's weights (keys, columns), which add up to 1 over all sites.

    They are 0 where it has no rows, and where no answer is given. Unless `joint` is false, a
    key's columns all have the same weight.
    """
    screening: Screening | None = None
    coding: Coding | None = None
    effects: Effects | None = None


class _AnyStage(ABC):
    """What all stages do. `row` is an own agent's place in `setup.sites`."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def summand(self, row: int) -> Summand:
        """One own agent's part in the next sum."""

    def own_warnings(self, row: int) -> list[str]:
        """What only this agent is to be told."""
        return []

    @abstractmethod
    def state(self) -> State:
        """All that it has learnt from sums."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """The inverse of `state`, on a stage that has just been made."""


class Stage(_AnyStage):
    """A stage that prepares for the final one."""

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Whether it has taken its last sum."""

    @property
    def residual(self) -> float:
        """What an iteration has left undone. The run has converged only within the tolerance."""
        return 0.0

    @abstractmethod
    def take(self, scalars: Array, totals: Array, round_number: int) -> None:
        """Use a sum."""

    @abstractmethod
    def prepared(self) -> Setup:
        """What the next stage starts from, once this one is done."""

    @abstractmethod
    def amend(self, findings: Findings) -> Findings:
        """Add what every agent is to be told."""


@dataclass(frozen=True)
class Answer:
    """The barycenter, which is the same at every agent."""

    points: Array
    """The atoms (n, d) of the keys that are answered, key after key."""
    masses: Array
    counts: Indices
    """The number of atoms of each key that is answered."""
    caveats: Sequence[str] = ()
    fit: Fit | None = None


class FinalStage(_AnyStage):
    """The stage that finds the barycenter."""

    LEAST_SUMS = 1
    """How many sums it needs for its first check."""

    @abstractmethod
    def take(self, scalars: Array, totals: Array, round_number: int) -> Check | None:
        """Use a sum. From `settings.max_rounds` on it must give a check, and have an answer."""

    @abstractmethod
    def answer(self) -> Answer:
        """The barycenter at the last check."""

    @abstractmethod
    def site_map(self, row: int) -> SiteMap:
        """What carries an own agent's rows to the answer. It is not asked of a relay."""
