"""What a run returns."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array
from barymesh.errors import BarymeshWarning
from barymesh.model.problem import Edge
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.protocol.stopping import Check
from barymesh.results import summaries


@dataclass(frozen=True)
class Outcome:
    """What one agent ends with."""

    name: str
    estimate: Array = field(repr=False)
    """Its estimate of the barycenter, in the support's shape."""
    potential: Array | None = field(repr=False)
    """Its u. Mass at y goes to the support's points in proportion to exp(u − c(y, ·)/γ).
    It stays on site, so a result that was fetched over the network has none."""
    converged: bool
    rounds: int
    history: tuple[Check, ...] = field(repr=False)
    weight: float
    sampling_error: float
    """The estimated L1 error from a fixed pool of draws; 0 where there is none."""
    pid: int = 0
    bytes_sent: int = 0
    restarts: int = 0


@dataclass(frozen=True)
class Result:
    barycenter: Array = field(repr=False)
    """The weighted mean of the agents' estimates, in the support's shape. It sums to 1."""
    converged: bool
    rounds: int
    method: str
    gamma: float
    tolerance: float
    debias: bool
    solve_seconds: float
    agents: Mapping[str, Outcome] = field(repr=False)
    history: tuple[Check, ...] = field(repr=False)
    """Checks of the whole network over the run. The last is of the estimates returned."""
    support: Support = field(repr=False)
    edges: tuple[Edge, ...] = field(repr=False)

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
        weights = np.array([agent.weight for agent in self.agents.values()])
        errors = [agent.sampling_error for agent in self.agents.values()]
        return float(np.linalg.norm(weights / weights.sum() * errors))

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
    most = max(outcome.weight for outcome in outcomes)
    total = np.zeros(support.shape)
    for outcome in outcomes:
        total += outcome.weight / most * outcome.estimate
    return Result(
        barycenter=total / total.sum(),
        converged=all(outcome.converged for outcome in outcomes),
        rounds=outcomes[0].rounds,
        method=settings.method,
        gamma=settings.gamma,
        tolerance=settings.tolerance,
        debias=settings.debias,
        solve_seconds=solve_seconds,
        agents={outcome.name: outcome for outcome in outcomes},
        history=outcomes[0].history,
        support=support,
        edges=tuple(edges),
    )


def caveats(result: Result) -> list[str]:
    """What the user must be told about this result."""
    notes = []
    if not result.converged:
        last = result.history[-1]
        cause = (
            "sampling noise is" if result.method != "sinkhorn" else "debiasing has still to move"
        )
        gap = f"agents differ by up to {last.disagreement:.2g}"
        remedy = "Raise max_rounds, gamma or the tolerance."
        if last.residual > last.disagreement:
            gap = f"{cause} about {last.residual:.2g}"
            if result.debias and result.gamma > 1.5 * (default := result.support.default_gamma()):
                remedy = f"Lower gamma to about {default:.2g}, or raise the tolerance."
            elif result.debias:
                remedy = "Raise max_rounds or the tolerance."
        notes.append(
            f"not converged after {result.rounds} rounds: {gap} in L1, and the tolerance is "
            f"{result.tolerance:g}. {remedy}"
        )
    if result.sampling_error > result.tolerance:
        notes.append(
            f"the pools of draws leave a sampling error of about {result.sampling_error:.1g} in "
            "L1, above the tolerance. A pool four times as large halves it."
        )
    return notes
