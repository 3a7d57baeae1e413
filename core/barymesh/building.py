"""From a user's choices to a checked problem. Job files and Python calls both come this way."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from barymesh.errors import InputError
from barymesh.model.graphs import Graph
from barymesh.model.privacy import check_enough_sites
from barymesh.model.problem import Member, Problem
from barymesh.model.routes import choose_route
from barymesh.model.settings import Settings
from barymesh.model.supports import Space
from barymesh.privacy.exposure import DataReview, exposed_by_weights
from barymesh.solvers.families import family_of

_DERIVED = ("masked", "active", "period")
CHOICES = tuple(field.name for field in fields(Settings) if field.name not in _DERIVED)
"""The settings that are both keys of a job file and arguments of `barycenter`."""


def review_weights(
    weights: Mapping[str, float], *, masked: bool, noisy: Collection[str]
) -> list[str]:
    """Refuse a whole job's weights if they cannot be used, and return any warnings.

    A relay's weight is 0. The sites in `noisy` have differential privacy.
    """
    if not any(weights.values()):
        raise InputError("agents: none has both data and a weight above 0. Give at least one.")
    if not masked:
        return []
    check_enough_sites(sum(weight > 0 for weight in weights.values()))
    return exposed_by_weights(weights, noisy)


def checked_settings(
    support: Space,
    choices: Mapping[str, Any],
    weights: Mapping[str, float],
    graph: Graph,
    *,
    masked: bool,
) -> Settings:
    """Fill in γ and the route, and refuse what cannot run. It needs none of the sites' data.

    `choices` has a value for each of `CHOICES`. `weights` has a 0 for each relay.
    """
    family = family_of(support)
    gamma = support.default_gamma() if choices["gamma"] is None else choices["gamma"]
    unrouted = Settings(
        **{**choices, "gamma": gamma, "route": "edges"},
        active=graph.active,
        period=len(graph.schedule) or None,
    )
    needs_sums = masked or family.needs_all_reduce or unrouted.reach is not None
    is_gossip = unrouted.has_changing_graph and choices["route"] == "auto" and not needs_sums
    route = choose_route(
        "edges" if is_gossip else choices["route"],
        unrouted.method,
        weights,
        graph.edges,
        needs_sums=needs_sums,
        prefers_sums=lambda: family.prefers_all_reduce(unrouted.gamma),
    )
    settings = replace(unrouted, route=route, masked=masked)
    family.check_settings(settings)
    return settings


def review(
    support: Space, settings: Settings, members: Iterable[Member], *, one_site: bool = False
) -> list[str]:
    """Warnings about a job that will run. One member's data is held at a time."""
    exposure = DataReview(support, masked=settings.masked)
    found = family_of(support).review(settings, map(exposure.seen, members), one_site=one_site)
    return [*found, *exposure.warnings(), *_of_unused(settings)]


def build_problem(
    support: Space, settings: Settings, members: Sequence[Member], graph: Graph
) -> Problem:
    """The whole job with its data, and with the warnings that the data gives rise to."""
    sites = tuple(member.name for member in members if member.measure)
    warnings = tuple(review(support, settings, members))
    return Problem(
        support,
        settings,
        tuple(members),
        graph.edges,
        sites,
        schedule=graph.schedule,
        warnings=warnings,
    )


def _of_unused(settings: Settings) -> Iterator[str]:
    if settings.method != "sinkhorn":
        return
    if settings.epsilon is not None:
        yield (
            "epsilon is ignored: it sets the accelerated method's batches. OTT-JAX's epsilon, the "
            "regularisation, is gamma here, and differential privacy's is privacy.epsilon."
        )
    for key in ("batch", "lambda_max"):
        if getattr(settings, key) is not None:
            yield f"{key} is ignored by the sinkhorn method. Remove it, or use method accelerated."
