"""What an agent's potential u says about its own data: where it goes, and at what cost.

Mass at y goes to the support's points in proportion to exp(u − c(y, ·)/γ).
"""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, floored_exp, row_chunks
from barymesh.errors import InputError
from barymesh.model.cohort import Cohort
from barymesh.model.draws import generator
from barymesh.model.measures import Gaussian, Histogram, Measure
from barymesh.model.supports import Support
from barymesh.notices import warn
from barymesh.results.result import RunResult, SiteMap
from barymesh.solvers.fixed import quadrature
from barymesh.solvers.fixed.kernels.cloud import LEAST_MASS, CloudOracle, log_plan
from barymesh.solvers.fixed.kernels.separable import SeparableOracle
from barymesh.solvers.fixed.oracles import CONDENSE_ABOVE, Oracle

_NUDGE = 1e-6
_MISMATCH = 0.05
_MOST_STEPS = 10_000
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Potential(SiteMap):
    """A site's dual potential u, in the support's shape."""

    values: Array

    def to_array(self) -> Array:
        return self.values

    def destinations(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        """The barycentric projection: the mean of where a row's mass goes. With `rng`, a draw."""
        _refuse_unbalanced(result)
        support = result.support
        potential = self.values.ravel()
        if far := int(support.far_outside(result.gamma)(rows).sum()):
            warn(
                f"{far:,} of {len(rows):,} rows lie far outside the support, and are moved towards "
                "its edge. Check their units, or solve on a wider support."
            )
        ends = np.empty_like(rows)
        for part in row_chunks(len(rows), support.size):
            plan = floored_exp(log_plan(support, result.gamma, rows[part], potential)[0])
            if rng is None:
                ends[part] = support.plan_means(plan)
            else:
                upto = np.cumsum(plan, axis=1)
                drawn = (upto < rng.random((len(plan), 1)) * upto[:, -1:]).sum(axis=1)
                ends[part] = support.draws_at(drawn, rng)
        return ends

    def cost(self, result: RunResult, name: str, measure: Measure) -> float:
        """The mean cost under the site's plan.

        That is minus the derivative of E log Σ exp(u − c/γ) in 1/γ. A central difference gives it
        to about 1e-9 through the solver's own kernels, so a large image needs no n×n plan.
        """
        _refuse_unbalanced(result)
        if isinstance(measure, Cohort):
            return CohortPotentials(self.values[None]).cost(result, name, measure)
        agent = result.agents[name]
        oracle_at = _oracles(result.support, result.gamma, name, measure)
        (logs, above), (_, below) = (
            oracle_at(result.gamma / (1 + nudge)).evaluate(self.values.reshape(1, -1))
            for nudge in (-_NUDGE, _NUDGE)
        )
        gap = float(np.abs(floored_exp(logs[0]) - agent.estimate.ravel()).sum())
        if gap > _MISMATCH + 5 * agent.sampling_error:
            raise InputError(
                f"{name}: its saved potential carries this data to {gap:.2g} in L1 from its "
                "estimate. Give the data that the run used, or solve again with method sinkhorn."
            )
        return float(above[0] - below[0]) * result.gamma / (2 * _NUDGE)


@dataclass(frozen=True, eq=False)
class CohortPotentials(SiteMap):
    """A cohort has a potential, and so a plan, for each of its images: (count, *shape)."""

    values: Array

    def to_array(self) -> Array:
        return self.values

    def destinations(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        raise self._no_single_plan(name)

    def cost(self, result: RunResult, name: str, measure: Measure) -> float:
        if not isinstance(measure, Cohort):
            raise self._no_single_plan(name)
        if len(measure.images) != len(self.values):
            raise InputError(
                f"{name}: the result has no potentials for a cohort of {len(measure.images)} "
                "images. Give the data that the run used, and the result folder that the agent "
                "wrote."
            )
        pairs = zip(self.values, measure.images, strict=True)
        return float(np.mean([Potential(u).cost(result, name, Histogram(p)) for u, p in pairs]))

    def _no_single_plan(self, name: str) -> InputError:
        return InputError(
            f"{name} held {len(self.values)} images, each with its own map onto the barycenter, "
            "so it has no single map or plan. For costs, give the whole cohort. For one image's "
            "map, add that image to the job as an agent with weight 0."
        )


def site_map(potentials: Array, support: Support) -> SiteMap:
    """From one potential, or from one for each image of a cohort."""
    if potentials.size == support.size:
        return Potential(potentials.reshape(support.shape))
    return CohortPotentials(potentials.reshape(-1, *support.shape))


def fitted_potential(result: RunResult, name: str, measure: Measure) -> Potential:
    """The potential of a site that took no part: Sinkhorn's iteration onto the finished answer."""
    _refuse_unbalanced(result)
    oracle = _oracles(result.support, result.gamma, name, measure)(result.gamma)
    masses = result.barycenter.ravel()
    wanted = np.log(np.maximum(masses, LEAST_MASS))
    potential = wanted[None].copy()
    for _ in range(_MOST_STEPS):
        logs = oracle.evaluate(potential)[0]
        potential += wanted - logs
        if (gap := np.abs(floored_exp(logs) - masses).sum()) < _SETTLED:
            break
    else:
        warn(
            f"the map of {name} has not settled: it carries the rows to {gap:.2g} in L1 from the "
            "barycenter. Use a larger gamma, or a free support."
        )
    return Potential(potential.reshape(result.support.shape))


def _refuse_unbalanced(result: RunResult) -> None:
    if result.reach is not None:
        raise InputError(
            "this result was found with reach, so mass was created and destroyed as well as moved, "
            "and no map carries a site's data onto it. For maps and costs, solve without reach."
        )


def _oracles(
    support: Support, gamma: float, name: str, measure: Measure
) -> Callable[[float], Oracle]:
    """Oracles for any γ near this one, all on the same atoms."""
    if axes := support.product_axes:
        if isinstance(measure, Histogram):
            image = measure.masses.reshape(1, *support.shape)
            return lambda near: SeparableOracle(image, axes, axes, near)
        if isinstance(measure, Gaussian):
            nodes, masses_by_axis = quadrature.lattice(measure, support, gamma)
            return lambda near: SeparableOracle(
                quadrature.product(masses_by_axis)[None], nodes, axes, near
            )
    atoms = quadrature.atoms_of(measure, support, gamma, generator(0, name, 0))
    held = atoms.masses > 0
    sources, masses = atoms.sources[held], atoms.masses[held]
    on_line = support.dimension == 1 and support.cost == "squared"
    if on_line and len(masses) > CONDENSE_ABOVE and support.given_costs is None:
        width = quadrature.spacing(support, gamma, math.sqrt(gamma) / 8) / 2
        values, masses = quadrature.condense(sources[:, 0], masses, width)
        sources = values[:, None]
    return lambda near: CloudOracle(sources, masses, support, near)
