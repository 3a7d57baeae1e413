"""Moving a site's rows onto the barycenter, by whichever map its solver gave it."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from dataclasses import replace
from numbers import Real

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh.model.covariates import are_complete
from barymesh.model.measures import Measure
from barymesh.model.supports import Atoms
from barymesh.model.supports.grid import from_reported, to_reported
from barymesh.notices import warn
from barymesh.results.frames import Batch
from barymesh.results.result import RunResult, SiteMap
from barymesh.solvers.families import family_of_result

_FEW_ROWS = 20


def move(
    result: RunResult,
    name: str,
    batch: Batch,
    amount: float,
    rng: np.random.Generator | None = None,
) -> Array:
    """Each row, moved `amount` of the way. With `rng`, equal rows are split at random.

    What cannot be moved for lack of a value or a covariate comes back as NaN.
    """
    map_of(result, name)
    _need_coordinates(result)
    if not isinstance(amount, Real) or not 0 <= amount <= 1:
        raise InputError(f"amount: {amount!r} will not do. Use a number from 0 to 1.")
    if (effects := covariate_effects(result, batch)) is not None:
        adjusted = replace(batch, values=batch.values - effects)
    else:
        adjusted = batch
    usable = adjusted.usable(joint=result.support.joint)
    ends = np.full_like(batch.values, np.nan)
    for key, places in adjusted.take(usable).by_key().items():
        part = result.of(key) if key else result
        rows = usable[places]
        starts = from_reported(part.support, adjusted.values[rows])
        found = map_of(part, name).destinations(part, name, starts, rng)
        ends[rows] = to_reported(part.support, found)
    if effects is not None:
        ends += effects
    return result.support.interpolate(batch.values, ends, amount)


def _need_coordinates(result: RunResult) -> None:
    if result.support.given_costs is not None:
        raise InputError(
            "a cost matrix gives no cost from a row and no way between points, so rows cannot "
            "be moved. Use a support with coordinates and no cost matrix."
        )


def covariate_effects(result: RunResult, batch: Batch) -> Array | None:
    """The covariates' part (N, d) of the rows, if the run had any. A move keeps that part."""
    atoms = result.support
    if not isinstance(atoms, Atoms) or atoms.effects is None:
        return None
    found = np.empty_like(batch.values)
    for key, rows in batch.by_key().items():
        if not key:
            atoms.need_one_key()
        number = atoms.key_number(key) if key else 0
        effects = atoms.effects.of_keys(slice(number, number + 1))
        found[rows] = effects.on(batch.take(rows).covariates)
    is_complete = are_complete(batch.covariates, len(found))
    if not is_complete.all():
        warn(
            f"{(~is_complete).sum():,} of {len(found):,} rows lack a covariate, and are not moved."
        )
    if len(unknown := np.flatnonzero(is_complete & np.isnan(found[:, 0]))):
        for covariate in atoms.effects.covariates:
            values = batch.covariates[covariate.name][unknown]
            if len(values := values[np.isnan(covariate.design(values)[:, 0])]):
                warn(
                    f"{len(values):,} rows are not moved, since no site in the run had their "
                    f"{covariate.name!r:.80}, such as {str(values[0])!r:.80}. Write it as they did."
                )
    return found


def with_new_site(result: RunResult, name: str, batch: Batch) -> RunResult:
    """The result with one more agent, of weight 0, whose map is fitted to these rows alone."""
    _need_coordinates(result)
    batch = batch.take(batch.usable(joint=result.support.joint))
    if (count := len(batch.values)) == 0:
        raise InputError(f"{name} has no row with values, so no map can be fitted. Give it rows.")
    if count < _FEW_ROWS:
        warn(
            f"the map of {name} is fitted to only {count} row{'s' * (count > 1)}, which it spreads "
            "over the whole barycenter whatever they are. Give it all the site's rows."
        )
    if result.by and not any(batch.keys):
        assert isinstance(result.support, Atoms)
        result.support.need_one_key()
    batch = replace(batch, values=from_reported(result.support, batch.values))
    site_map = family_of_result(result.support).new_map(result, name, batch.as_measure())
    model = next(iter(result.agents.values()))
    agent = replace(model, name=name, site_map=site_map, weight=0.0, own_warnings=())
    return replace(result, agents={**result.agents, name: agent})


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
            "Use the result folder that the agent wrote there, or fit a map with --new-site."
        )
    return agent.site_map
