"""What an agent's potential u says about its own data: where it goes, and at what cost.

Mass at y goes to the support's points in proportion to exp(u − c(y, ·)/γ).
"""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
import warnings
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array, floored_exp, row_chunks
from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.files import listing
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Gaussian, Histogram, Measure
from barymesh.model.supports import Support
from barymesh.numerics import quadrature
from barymesh.numerics.kernels.cloud import CloudOracle, log_plan
from barymesh.numerics.kernels.separable import SeparableOracle
from barymesh.numerics.oracles import Oracle, generator
from barymesh.results import free_maps
from barymesh.results.cohort_maps import by_image, check_one_plan
from barymesh.results.result import Outcome, Result

_NUDGE = 1e-6
_MISMATCH = 0.05
_CONDENSE_ABOVE = 20_000


def move(
    result: Result,
    name: str,
    rows: ArrayLike,
    amount: float,
    *,
    split_ties: bool = False,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Each row, moved `amount` of the way to the mean of where its mass goes.

    With `split_ties` it goes instead to one of those places, drawn from `seed`.
    """
    support, potential = result.support, _potential(result, name)[1]
    if support._matrix is not None:
        raise InputError(
            "a cost matrix gives no cost from a row and no way between points, so rows cannot "
            "be moved. Use a support with coordinates and no cost matrix."
        )
    if not isinstance(amount, Real) or not 0 <= amount <= 1:
        raise InputError(f"amount: {amount!r} will not do. Use a number from 0 to 1.")
    given = finite_array(rows, "rows")
    if given.shape[-1:] != (support.dimension,) and (support.dimension > 1 or given.ndim > 1):
        raise InputError(
            f"rows: they have shape {given.shape}. Give one column for each of the support's "
            f"{support.dimension} coordinates."
        )
    sources = given.reshape(-1, support.dimension)
    rng = np.random.default_rng(seed) if split_ties else None
    if atoms := support._atoms:
        ends = free_maps.destinations(atoms, result.barycenter, potential, sources, rng)
        return support._between(sources, ends, amount).reshape(given.shape)
    if far := int(support._far_outside(result.gamma)(sources).sum()):
        warnings.warn(
            f"{far:,} of {len(sources):,} rows lie far outside the support, and are moved towards "
            "its edge. Check their units, or solve on a wider support.",
            BarymeshWarning,
            stacklevel=3,
        )
    ends = np.empty_like(sources)
    for part in row_chunks(len(sources), support.size):
        plan = floored_exp(log_plan(support, result.gamma, sources[part], potential)[0])
        if rng is None:
            ends[part] = support._plan_means(plan)
        else:
            upto = np.cumsum(plan, axis=1)
            drawn = (upto < rng.random((len(plan), 1)) * upto[:, -1:]).sum(axis=1)
            ends[part] = support._draws_at(drawn, rng)
    return support._between(sources, ends, amount).reshape(given.shape)


def cost(result: Result, name: str, measure: Measure) -> float:
    """The mean cost under the agent's plan.

    That is minus the derivative of E log Σ exp(u − c/γ) in 1/γ. A central difference gives it to
    about 1e-9 through the solver's own kernels, so a large image needs no n×n plan.
    """
    if isinstance(measure, Cohort):
        images = by_image(result, name, measure)
        return float(np.mean([cost(alone, name, image) for alone, image in images]))
    agent, potential = _potential(result, name)
    if atoms := result.support._atoms:
        return free_maps.cost(atoms, result.barycenter, potential, name, measure)
    oracle_at = _oracles(result.support, result.gamma, name, measure)
    (logs, above), (_, below) = (
        oracle_at(result.gamma / (1 + nudge)).evaluate(potential[None])
        for nudge in (-_NUDGE, _NUDGE)
    )
    gap = float(np.abs(floored_exp(logs[0]) - agent.estimate.ravel()).sum())
    if gap > _MISMATCH + 5 * agent.sampling_error:
        raise InputError(
            f"{name}: its saved potential carries this data to {gap:.2g} in L1 from its estimate. "
            "Give the data that the run used, or solve again with method sinkhorn."
        )
    return float(above[0] - below[0]) * result.gamma / (2 * _NUDGE)


def _potential(result: Result, name: str) -> tuple[Outcome, Array]:
    if (agent := result.agents.get(name)) is None:
        raise InputError(f"the result has no agent {name!r}. Use {listing(list(result.agents))}.")
    if agent.potential is None:
        raise InputError(
            f"the result has no potential of {name}, which stays on site. "
            "Use the result folder that the agent wrote there."
        )
    check_one_plan(result, name)
    return agent, agent.potential.ravel()


def _oracles(
    support: Support, gamma: float, name: str, measure: Measure
) -> Callable[[float], Oracle]:
    """Oracles for any γ near this one, all on the same atoms."""
    if axes := support._product_axes:
        if isinstance(measure, Histogram):
            image = measure.masses.reshape(1, *support.shape)
            return lambda near: SeparableOracle(image, axes, axes, near)
        if isinstance(measure, Gaussian):
            nodes, bells = quadrature.lattice(measure, support, gamma)
            return lambda near: SeparableOracle(quadrature.product(bells)[None], nodes, axes, near)
    atoms = quadrature.atoms_of(measure, support, gamma, generator(0, name, 0))
    held = atoms.masses > 0
    sources, masses = atoms.sources[held], atoms.masses[held]
    on_line = support.dimension == 1 and support.cost == "squared"
    if on_line and len(masses) > _CONDENSE_ABOVE and support._matrix is None:
        width = quadrature.spacing(support, gamma, math.sqrt(gamma) / 8) / 2
        values, masses = quadrature.condense(sources[:, 0], masses, width)
        sources = values[:, None]
    return lambda near: CloudOracle(sources, masses, support, near)
