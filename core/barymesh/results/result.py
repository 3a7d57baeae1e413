"""What a run returns."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array
from barymesh.errors import BarymeshWarning, InputError
from barymesh.model.labels import Key
from barymesh.model.problem import Edge
from barymesh.model.settings import Debias, Settings
from barymesh.model.supports import Support
from barymesh.results import blocks, summaries
from barymesh.results.caveats import caveats as caveats
from barymesh.results.history import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from barymesh.outputs.source import AtHand


class MixedResultsError(InputError):
    """Results that were to be merged are not of one run."""


@dataclass(frozen=True)
class Outcome:
    """What one agent ends with."""

    name: str
    estimate: Array = field(repr=False)
    """Its estimate of the barycenter, in the support's shape."""
    potential: Array | None = field(repr=False)
    """Its u. Mass at y goes to the support's points in proportion to exp(u − c(y, ·)/γ).
    A cohort has one for each image: (count, *shape).
    On a free support it is the site's map, in a form of barymesh's own.
    It stays on site, so a result that was fetched over the network has none."""
    converged: bool
    rounds: int
    history: tuple[Check, ...] = field(repr=False)
    weight: float | None
    """None in a result fetched from a masked job, where it stays on site."""
    sampling_error: float
    """The estimated L1 error from a fixed pool of draws; 0 where there is none.
    On sums over the tree it is the whole network's, as `noise_error` is."""
    pid: int = 0
    bytes_sent: int = 0
    restarts: int = 0
    epsilon: float | None = None
    """Of its differential privacy; None without."""
    noise_error: float = 0.0
    """The estimated W₁ error that the noise of differential privacy adds, in the data's units."""
    holds_data: bool = True
    """False for a relay."""
    support: Support | None = field(default=None, repr=False)
    """The atoms that the run found, if the job's support was free."""


@dataclass(frozen=True)
class Origin:
    """Which job, members and data a mesh's answer is of. All its agents report the same."""

    job: str = ""
    """A digest of the graph and the settings."""
    epoch: int = 0
    absent: tuple[str, ...] = ()
    data_versions: Mapping[str, str] = field(default_factory=dict)
    """By site: a token that changes with its data, and says nothing of it."""


@dataclass(frozen=True)
class Result:
    """A barycenter, and how the run that found it went. docs/python.md lists its members."""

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
    _source: AtHand | None = field(default=None, repr=False, compare=False)
    """The job and the data, after a call from Python. It is neither saved nor pickled."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coordinates."""
        return self.columns or tuple(self.support._coordinate_names())

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the key columns, if there is a barycenter for each key."""
        return self.support.by

    @property
    def keys(self) -> tuple[Key, ...]:
        """The keys that have an answer."""
        return self.support.keys

    def of(self, key: str | Sequence[str]) -> Result:
        """One key's barycenter, as a result without keys."""
        atoms = self.support._atoms
        if atoms is None or not atoms.keys:
            raise InputError("the result has no keys. Use it as it is.")
        number = atoms._number_of(key)
        support = atoms._of(number)
        masses = self.barycenter[atoms._slice(number)]
        agents = {}
        for name, agent in self.agents.items():
            own = agent.potential
            if own is not None:
                own = blocks.of_blocks([blocks.block(own, number)])
            agents[name] = replace(agent, estimate=masses, potential=own, support=support)
        source = self._source and self._source.of(atoms.keys[number])
        return replace(self, barycenter=masses, support=support, agents=agents, _source=source)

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
        """`masked`; the `epsilon` that holds for all sites in the result; and `noise_error`."""
        spent = [agent.epsilon for agent in self.agents.values() if agent.holds_data]
        epsilon = None if not spent or None in spent else max(filter(None, spent))
        return {"masked": self.masked, "epsilon": epsilon, "noise_error": self.noise_error}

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

    def mean(self) -> Array:
        """The barycenter's mean (d,). On a circle, its mean direction."""
        self._warn_if_unconverged()
        return self.support._mean(self.barycenter)

    def covariance(self) -> Array:
        """The barycenter's covariance (d, d). On a circle, of the arc from the mean direction."""
        self._warn_if_unconverged()
        return self.support._covariance(self.barycenter)

    def quantile(self, q: ArrayLike) -> Array:
        """Each coordinate's quantiles at the levels q, from 0 to 1: (*q.shape, d)."""
        self._warn_if_unconverged()
        return summaries.quantile(self.support, self.barycenter, q)

    def interval(self, level: float = 0.95) -> Array:
        """The lower and upper ends (2, d) of each coordinate's interval with equal tails."""
        self._warn_if_unconverged()
        return summaries.interval(self.support, self.barycenter, level)

    def sample(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Independent draws (count, d) from the barycenter."""
        self._warn_if_unconverged()
        return summaries.sample(self.support, self.barycenter, count, np.random.default_rng(seed))

    def plot(self, inputs: Any = True) -> Figure:
        """A matplotlib Figure of the barycenter, with its inputs and their plain mixture.

        By default the inputs are those of the call that returned this result, and none under
        differential privacy. `inputs` may also be False, measures as `barycenter` takes them, or
        the path of a job file or site file.
        """
        from barymesh.outputs import showing, source

        return showing.figure(self, source.chosen(self, self._source, inputs))

    def save(self, folder: str | os.PathLike[str], inputs: Any = True) -> None:
        """Write the folder that `barymesh simulate` writes. `inputs` is as for `plot`.

        Raises `InputError` rather than replace any file but an earlier result's.
        """
        from barymesh.outputs import source
        from barymesh.outputs.folder import save

        if not isinstance(folder, str | os.PathLike):
            raise InputError("folder: give the path of a folder for the result.")
        save(self, Path(folder), source.chosen(self, self._source, inputs))

    def _repr_html_(self) -> str:
        from barymesh.outputs import showing, source

        return showing.notebook_html(self, source.chosen(self, self._source, True))

    def _warn_if_unconverged(self) -> None:
        if not self.converged:
            warnings.warn(caveats(self)[0], BarymeshWarning, stacklevel=3)


def gather(
    outcomes: Sequence[Outcome],
    support: Support,
    settings: Settings,
    edges: Sequence[Edge],
    solve_seconds: float,
) -> Result:
    return Result(
        barycenter=_weighted_mean(outcomes) if settings.route == "edges" else outcomes[0].estimate,
        converged=all(outcome.converged for outcome in outcomes),
        rounds=outcomes[0].rounds,
        method=settings.method,
        gamma=0.0 if support._free else settings.gamma,
        tolerance=settings.tolerance,
        debias=settings.debias,
        solve_seconds=solve_seconds,
        agents={outcome.name: outcome for outcome in outcomes},
        history=outcomes[0].history,
        support=outcomes[0].support or support,
        edges=tuple(edges),
        route=settings.route,
        masked=settings.masked,
    )


def _weighted_mean(outcomes: Sequence[Outcome]) -> Array:
    weights = [outcome.weight or 0.0 for outcome in outcomes]
    most = max(weights)
    total = np.zeros(outcomes[0].estimate.shape)
    for weight, outcome in zip(weights, outcomes, strict=True):
        total += weight / most * outcome.estimate
    return total / float(total.sum())


def merge(results: Sequence[Result]) -> Result:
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
