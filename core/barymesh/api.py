"""The calls that Python users make."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import BarymeshWarning, InputError
from barymesh.job.load import Job, load_either, load_job
from barymesh.model import advice, graphs
from barymesh.model.measures import Histogram, Measure, Sampler
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member, Problem, check_names, check_setting_fits, check_weights
from barymesh.model.routes import RouteChoice, choose_route
from barymesh.model.rows import completed
from barymesh.model.settings import Batch, Debias, MethodName, Settings
from barymesh.model.supports import Free, Grid, Support
from barymesh.privacy.release import with_noise
from barymesh.protocol.simulator import solve
from barymesh.results import maps
from barymesh.results.result import Result, caveats


def barycenter(
    measures: Iterable[Any] | Mapping[str, Any],
    support: Support | None = None,
    *,
    weights: Iterable[float] | Mapping[str, float] | None = None,
    graph: str | Iterable[Sequence[str | int]] | None = None,
    gamma: float | None = None,
    method: MethodName = "sinkhorn",
    tolerance: float = 1e-4,
    max_rounds: int = 10_000,
    seed: int = 0,
    batch: Batch | None = None,
    epsilon: float | None = None,
    lambda_max: float | None = None,
    debias: Debias = False,
    route: RouteChoice = "auto",
    privacy: Mapping[str, Any] | None = None,
) -> Result:
    """The p on the support that minimises Σ w_i W_γ(μ_i, p), with all agents in this process.

    Each of `measures` is a `Measure`, an array of masses, a frozen scipy.stats distribution, a
    function `(rng, count)` of draws, or None for a relay. A mapping names the agents. Arrays of
    masses need no `support`: their cells are then one unit apart. `graph` is a kind such as
    "cycle", or pairs of names or positions. The other arguments are the job file's keys.

    Raises `InputError` for bad input. A run that does not converge gives a `BarymeshWarning`.
    """
    if not isinstance(measures, Mapping):
        measures = {f"agent-{k}": measure for k, measure in enumerate(measures)}
    names = list(measures)
    check_names(names)
    held: list[Measure | None] = []
    for name, value in measures.items():
        if value is None:
            held.append(None)
            continue
        try:
            measure = _as_measure(value)
            support = support or _support_of(measure)
            measure._check(support)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        held.append(measure)
    if support and support._free:
        support = completed(support._free, filter(None, held))
    asked = Privacy().tightened(Privacy.of(privacy))
    given = zip(names, held, _weights(weights, names), strict=True)
    members = tuple(Member(name, m, weight if m else 0.0, asked) for name, m, weight in given)
    pulls = {member.name: member.weight for member in members}
    check_weights(pulls, masked=asked.masked)
    assert support is not None
    gamma = support.default_gamma() if gamma is None else gamma
    settings = Settings(
        gamma, method, tolerance, max_rounds, seed, batch, epsilon, lambda_max, debias
    )
    if graph is None or isinstance(graph, str):
        edges = graphs.named_edges(graph, names, settings.seed)
    else:
        by_position: dict[Any, str] = dict(enumerate(names))
        pairs = ([by_position.get(end, str(end)) for end in edge] for edge in graph)
        edges = graphs.listed_edges(pairs, names)
    chosen = choose_route(
        route,
        method,
        pulls,
        edges,
        kernel=(support, settings.gamma),
        needs_sums=asked.masked or bool(support._free),
    )
    settings = replace(settings, route=chosen, masked=asked.masked)
    check_setting_fits(support, settings)
    advice.review(support, settings, members)
    sites = tuple(member.name for member in members if member.measure)
    return _solved(Problem(support, settings, members, edges, sites))


def simulate(job: str | os.PathLike[str]) -> Result:
    """Run a job file in this process, as `barymesh simulate` does."""
    return _solved(load_job(Path(job)).problem())


def transport(
    result: Result,
    agent: str,
    rows: ArrayLike,
    *,
    amount: float = 1.0,
    split_ties: bool = False,
    seed: int | None = None,
) -> Array:
    """Move an agent's rows, old or new, `amount` of the way onto the barycenter.

    `rows` is (N, d), or (N,) in one dimension, and the answer has the same shape.
    """
    result._warn_if_unconverged()
    return maps.move(result, agent, rows, amount, split_ties=split_ties, seed=seed)


def transport_costs(
    result: Result, measures: Iterable[Any] | Mapping[str, Any] | str | os.PathLike[str]
) -> dict[str, float]:
    """Each agent's mean cost of carrying its data to the barycenter.

    `measures` is what `barycenter` was given, a mapping of only some agents, or the path of a job
    file or site file.
    """
    result._warn_if_unconverged()
    if isinstance(measures, str | os.PathLike):
        members = _members_in(Path(measures), result)
        return {m.name: maps.cost(result, m.name, m.measure) for m in members if m.measure}
    if not isinstance(measures, Mapping):
        measures = {f"agent-{k}": measure for k, measure in enumerate(measures)}
    costs = {}
    for name, value in measures.items():
        if value is None:
            continue
        try:
            (measure := _as_measure(value))._check(result.support)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        costs[name] = maps.cost(result, name, measure)
    return costs


def _members_in(path: Path, result: Result) -> Iterable[Member]:
    loaded = load_either(path)
    if loaded.support._terms() != result.support._terms():
        raise InputError(f"{path}: support: the result has another. Give the job that was run.")
    if not isinstance(loaded, Job):
        return [loaded.member]
    # An agent's own result holds that agent only, and the other sites' files are not at hand.
    held = [k for k, name in enumerate(loaded.names) if name in result.agents]
    return map(loaded.member, held or [0])


def _solved(problem: Problem) -> Result:
    result = solve(with_noise(problem, None))
    for caveat in caveats(result):
        warnings.warn(caveat, BarymeshWarning, stacklevel=3)
    return result


def _as_measure(value: Any) -> Measure:
    if isinstance(value, Measure):
        return value
    return Sampler(value) if callable(value) or hasattr(value, "rvs") else Histogram(value)


def _support_of(measure: Measure) -> Support:
    if not isinstance(measure, Histogram):
        return Free()
    return Grid.image(measure.masses.shape)


def _weights(
    weights: Iterable[float] | Mapping[str, float] | None, names: list[str]
) -> list[float]:
    if isinstance(weights, Mapping):
        if set(weights) != set(names):
            raise InputError("weights: its names differ from the measures'. Give one for each.")
        weights = [weights[name] for name in names]
    values = np.ones(len(names)) if weights is None else finite_array(list(weights), "weights")
    if values.shape != (len(names),):
        raise InputError(f"weights: there are {values.size}. Give {len(names)}, one a measure.")
    if (values < 0).any():
        raise InputError(f"weights[{values.argmin()}]: {values.min()} will not do. Use 0 or more.")
    return [float(value) for value in values]
