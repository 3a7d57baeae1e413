"""What a run returns."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.labels import Key
from barymesh.model.measures import Measure
from barymesh.model.problem import Edge
from barymesh.model.settings import Debias, Settings
from barymesh.model.supports import Support
from barymesh.results.findings import Findings, Fit
from barymesh.results.history import Check


class MixedResultsError(InputError):
    """Results that were to be merged are not of one run."""


class ByName(dict[str, "Outcome"]):
    """Outcomes by their agents' names. A site that was named 1 is found under 1 and under "1"."""

    def __getitem__(self, name: object) -> Outcome:
        return super().__getitem__(str(name))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(str(name))

    def get(self, name: object, default: Any = None) -> Any:
        return super().get(str(name), default)


class SiteMap(ABC):
    """What carries one site's data to the barycenter. Each family of solvers has its own kind."""

    version: ClassVar[int] = 3
    """The result format that `to_array` follows. A map that an earlier release found keeps its."""

    @abstractmethod
    def to_array(self) -> Array:
        """The form in which a result's folder stores it."""

    @abstractmethod
    def destinations(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        """Where rows (N, d) of the site `name` go. With `rng`, equal rows are split at random."""

    @abstractmethod
    def cost(self, result: RunResult, name: str, measure: Measure) -> float:
        """The mean cost of carrying the site's own data to the barycenter."""

    def of_key(self, number: int) -> SiteMap:
        """The map of one key."""
        return self

    @property
    def is_empty(self) -> bool:
        """Whether the site had no rows, which can be so for one key."""
        return False


@dataclass(frozen=True)
class Outcome:
    """What one agent ends with."""

    name: str
    """The agent's name."""
    estimate: Array = field(repr=False)
    """Its estimate of the barycenter, in the support's shape."""
    site_map: SiteMap | None = field(repr=False)
    """What carries its data to the barycenter. It stays on site, so a fetched result has none."""
    support: Support = field(repr=False)
    """The points of its estimate: the job's own, or the atoms that the run found."""
    converged: bool
    """Whether the run's last check was within the tolerance."""
    rounds: int
    """The number of rounds that the run took."""
    history: tuple[Check, ...] = field(repr=False)
    """The run's checks of the whole network."""
    weight: float | None
    """Its weight. A result fetched from a masked job has None, since weights stay on site."""
    sampling_error: float
    """The estimated L1 error from a fixed pool of draws; 0 where there is none.
    On sums over the tree it is the whole network's, as `noise_error` is."""
    pid: int = 0
    """The id of the agent's process."""
    bytes_sent: int = 0
    """The bytes that it sent. A simulation leaves out greetings and the list of members."""
    restarts: int = 0
    """How often its process was started again."""
    epsilon: float | None = None
    """The ε of its differential privacy, or None if it has none."""
    noise_error: float = 0.0
    """The estimated W₁ error that the noise of differential privacy adds, in the data's units."""
    holds_data: bool = True
    """False for a relay."""
    findings: Findings = field(default_factory=Findings, repr=False)
    """What the run found beside the barycenter, which is the same at every agent."""
    own_warnings: tuple[str, ...] = field(default=(), repr=False)
    """What the run found out about this site's data. They stay on site, as its map does."""
    epsilon_spent: float | None = None
    """The sum of ε over all the releases in its ledger, this one included."""

    @property
    def potential(self) -> Array | None:
        """Its map as an array. On a fixed support that is the dual potential u.

        Mass at y goes to the support's points in proportion to exp(u − c(y, ·)/γ). A cohort has one
        potential for each image: (count, *shape).
        """
        return self.site_map.to_array() if self.site_map else None


@dataclass(frozen=True)
class Origin:
    """Which job, members and data a mesh's answer is of. All its agents report the same."""

    job: str = ""
    """A digest of the graph and the settings."""
    epoch: int = 0
    absent: tuple[str, ...] = ()
    data_versions: Mapping[str, str] = field(default_factory=dict)
    """By site: a token that changes with its data, and says nothing of it."""
    question: str = ""
    """A digest of what the sites were asked to read."""


@dataclass(frozen=True)
class RunResult:
    """A barycenter, and how the run that found it went. `barymesh.Result` adds users' methods."""

    barycenter: Array = field(repr=False)
    """The weighted mean of the agents' estimates, in the support's shape. It sums to 1.

    On a free support: the masses of the atoms in `support.points`, which sum to 1 for each key."""
    converged: bool
    rounds: int
    method: str
    gamma: float
    tolerance: float
    debias: Debias
    solve_seconds: float
    agents: Mapping[str, Outcome] = field(repr=False)
    history: tuple[Check, ...] = field(repr=False)
    """Checks of the whole network over the run. The last is of the estimates returned."""
    support: Support = field(repr=False)
    edges: tuple[Edge, ...] = field(repr=False)
    route: str = "edges"
    masked: bool = False
    origin: Origin = field(default_factory=Origin, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """What the job was warned of before it ran."""
    columns: tuple[str, ...] = field(default=(), repr=False)
    """The data's own names for the coordinates of a support that has none."""
    _: KW_ONLY
    solver: str = ""
    """What found the answer: the `method` on a fixed support, and else the free support's own."""
    reach: float | None = None
    """The job's `reach`, if transport was unbalanced."""
    robust: bool = False
    """Whether this is the Wasserstein median, and not the mean."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "agents", ByName(self.agents))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coordinates."""
        return self.columns or tuple(self.support.coordinate_names())

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the key columns, if there is a barycenter for each key."""
        return self.support.by

    @property
    def keys(self) -> tuple[Key, ...]:
        """The keys that have an answer."""
        return self.support.keys

    def of(self, key: str | Sequence[str]) -> Self:
        """One key's barycenter, as a result without keys."""
        number = self.support.key_number(key)
        support = self.support.of_key(number)
        masses = self.barycenter[self.support.slice_of(number)]
        agents = {}
        for name, agent in self.agents.items():
            site_map = agent.site_map and agent.site_map.of_key(number)
            agents[name] = replace(agent, estimate=masses, site_map=site_map, support=support)
        return replace(self, barycenter=masses, support=support, agents=agents)

    @property
    def findings(self) -> Findings:
        """What the run found beside the barycenter."""
        return next(iter(self.agents.values())).findings

    @property
    def total(self) -> float | None:
        """The barycenter's mass in the inputs' units. `barycenter` itself sums to 1."""
        return self.findings.total

    @property
    def fit(self) -> Fit | None:
        """In several columns: the family of maps, and the misfit that is left."""
        return self.findings.fit

    @property
    def epoch(self) -> int:
        """Counts a mesh's fresh starts, from 0."""
        return self.origin.epoch

    @property
    def absent(self) -> tuple[str, ...]:
        """The sites that the others went on without."""
        return self.origin.absent

    @property
    def noise_error(self) -> float:
        """The estimated W₁ error that differential privacy adds, in the data's units."""
        return self._pooled([agent.noise_error for agent in self.agents.values()])

    @property
    def privacy(self) -> dict[str, Any]:
        """`masked`, `noise_error`, and two values of ε that hold for all sites in the result.

        `epsilon` is that of this release. `epsilon_spent` is the most that any site has spent in
        total, and is there only if the sites keep ledgers.
        """
        spent = [agent.epsilon for agent in self.agents.values() if agent.holds_data]
        epsilon = None if not spent or None in spent else max(filter(None, spent))
        found = {"masked": self.masked, "epsilon": epsilon, "noise_error": self.noise_error}
        totals = [agent.epsilon_spent for agent in self.agents.values() if agent.epsilon]
        if totals and None not in totals:
            found["epsilon_spent"] = max(filter(None, totals))
        return found

    def _pooled(self, errors: Sequence[float]) -> float:
        """The effect on the barycenter of independent errors at the agents."""
        if self.route == "tree":
            return max(errors)
        weights = np.array([agent.weight for agent in self.agents.values()])
        return float(np.linalg.norm(weights / weights.sum() * errors))

    @property
    def disagreement(self) -> float:
        """An upper bound on the L1 distance between any two agents' estimates."""
        return self.history[-1].disagreement

    @property
    def consensus(self) -> float:
        """The paper's ‖√W p‖₂."""
        return self.history[-1].consensus

    @property
    def sampling_error(self) -> float:
        """The estimated L1 error that fixed pools of draws leave in the barycenter."""
        return self._pooled([agent.sampling_error for agent in self.agents.values()])


class SolverFacts(NamedTuple):
    """What really ran, which may differ from the settings: a free support has no γ to debias."""

    name: str
    gamma: float = 0.0
    debias: Debias = False


def gather(
    outcomes: Sequence[Outcome],
    settings: Settings,
    edges: Sequence[Edge],
    solve_seconds: float,
    solver: SolverFacts,
) -> RunResult:
    """The result of the agents that one process holds."""
    return RunResult(
        barycenter=_weighted_mean(outcomes) if settings.route == "edges" else outcomes[0].estimate,
        converged=all(outcome.converged for outcome in outcomes),
        rounds=outcomes[0].rounds,
        method=settings.method,
        gamma=solver.gamma,
        solver=solver.name,
        tolerance=settings.tolerance,
        debias=solver.debias,
        solve_seconds=solve_seconds,
        agents={outcome.name: outcome for outcome in outcomes},
        history=outcomes[0].history,
        support=outcomes[0].support,
        edges=tuple(edges),
        route=settings.route,
        masked=settings.masked,
        reach=settings.reach,
        robust=settings.robust,
    )


def _weighted_mean(outcomes: Sequence[Outcome]) -> Array:
    weights = [outcome.weight or 0.0 for outcome in outcomes]
    most = max(weights)
    total = np.zeros(outcomes[0].estimate.shape)
    for weight, outcome in zip(weights, outcomes, strict=True):
        total += weight / most * outcome.estimate
    return total / float(total.sum())


def merge(results: Sequence[RunResult]) -> RunResult:
    """The results of several agents as one. They must all be of the same run."""
    first = results[0]
    for other in results:
        # All agents of a run hold the same checks.
        if other.origin != first.origin or other.history != first.history:
            names = (next(iter(result.agents)) for result in (first, other))
            raise MixedResultsError(
                f"the results of {' and '.join(names)} are from different runs, jobs or data. "
                "Ask one job's agents, once all have finished."
            )
    outcomes = [outcome for result in results for outcome in result.agents.values()]
    return replace(
        first,
        barycenter=_weighted_mean(outcomes) if first.route == "edges" else first.barycenter,
        agents={outcome.name: outcome for outcome in outcomes},
        edges=tuple(sorted({edge for result in results for edge in result.edges})),
        solve_seconds=max(result.solve_seconds for result in results),
        warnings=tuple(dict.fromkeys(note for result in results for note in result.warnings)),
    )
