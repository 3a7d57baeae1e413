"""Moving a site's rows onto the barycenter, by whichever map its solver gave it."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh.model.measures import Measure
from barymesh.results.result import RunResult, SiteMap


def move(
    result: RunResult,
    name: str,
    rows: ArrayLike,
    amount: float,
    rng: np.random.Generator | None = None,
) -> Array:
    """Each row, moved `amount` of the way. With `rng`, equal rows are split at random."""
    support = result.support
    site_map = map_of(result, name)
    if support.given_costs is not None:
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
    ends = site_map.destinations(result, name, sources, rng)
    return support.interpolate(sources, ends, amount).reshape(given.shape)


def cost(result: RunResult, name: str, measure: Measure) -> float:
    """The mean cost of carrying a site's own data to the barycenter."""
    return map_of(result, name).cost(result, name, measure)


def map_of(result: RunResult, name: str) -> SiteMap:
    """The site's map, or an `InputError` that says where to find it."""
    if (agent := result.agents.get(name)) is None:
        raise InputError(f"the result has no agent {name!r}. Use {listing(list(result.agents))}.")
    if agent.site_map is None:
        raise InputError(
            f"the result has no potential of {name}, which stays on site. "
            "Use the result folder that the agent wrote there."
        )
    return agent.site_map
