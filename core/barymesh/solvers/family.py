"""What each family of solvers owns: its checks, its methods, its maps and its memory estimate."""

from collections.abc import Iterable
from typing import Protocol

from barymesh.model.measures import Measure
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.contracts import Solver
from barymesh.results.result import RunResult, SiteMap
from barymesh.results.store import StoredFamily


class Family(Protocol):
    """The solvers for one job's support."""

    needs_all_reduce: bool
    """Whether its methods run only on sums over the spanning tree."""

    def prefers_all_reduce(self, gamma: float) -> bool:
        """Whether gossip would be slow on this support, whatever the graph."""

    def check_settings(self, settings: Settings) -> None:
        """Raise `InputError` for settings that cannot run on this support."""

    def review(self, settings: Settings, members: Iterable[Member], *, one_site: bool) -> list[str]:
        """Warnings about a job that will run. One member's data is held at a time."""

    def solver(self, problem: Problem) -> Solver:
        """Prepare the own agents' data for a run."""

    def solver_name(self, settings: Settings) -> str:
        """What will find the answer, as `SolverFacts.name` has it."""

    def blur_in_words(self, settings: Settings, *, is_default: bool, unit: str | None) -> str:
        """What γ does to the answer. `unit` replaces the support's own words for its unit."""

    def message_bytes(self, settings: Settings) -> int:
        """What an agent sends to one neighbour in a round, on average, without gRPC's framing."""

    def measure_bytes(self, settings: Settings, measure: Measure) -> int:
        """An estimate of the memory for one site's data, and for what is computed from it."""

    def array_bytes(self, settings: Settings, agents: int, edges: int) -> int:
        """An estimate of the memory for the vectors of this many agents and edges."""


class ResultFamily(StoredFamily, Protocol):
    """The same family, seen from one of its results."""

    def new_map(self, result: RunResult, name: str, measure: Measure) -> SiteMap:
        """The map of a site that took no part in the run, fitted to its data alone."""

    def shortfall(self, result: RunResult) -> str:
        """For a run that has not converged: what is left, and what to do."""

    def run_in_words(self, result: RunResult) -> str:
        """How the solver was set, to follow "N rounds of SOLVER took T s"."""

    def error_curves(self, result: RunResult) -> dict[str, list[float]]:
        """What the stop rule watched at each check, by name."""
