"""The calls that Python users make."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh import arguments
from barymesh.building import build_problem, checked_settings, review_weights
from barymesh.errors import InputError
from barymesh.job.load import Job, load_either, load_job
from barymesh.model.fitting import fixed_instead
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member, Problem, check_agent_count
from barymesh.model.routes import RouteChoice
from barymesh.model.settings import METHODS, Batch, Debias, MethodName
from barymesh.model.supports import Free, Space, Support
from barymesh.notices import collected, warn
from barymesh.privacy.release import check_keys_listed, with_noise
from barymesh.progress import progress
from barymesh.reports.inputs import of_run
from barymesh.result import Result, warn_if_unconverged
from barymesh.results import frames
from barymesh.results.history import Check
from barymesh.simulation import solve
from barymesh.solvers import transport as site_maps
from barymesh.solvers.families import caveats


def barycenter(
    measures: Iterable[Any] | Mapping[Any, Any],
    support: Support | Free | None = None,
    *,
    weights: Iterable[float] | Mapping[Any, float] | None = None,
    graph: str | Iterable[Any] | Mapping[str, Any] | None = None,
    gamma: float | None = None,
    method: MethodName = "sinkhorn",
    tolerance: float = 1e-4,
    max_rounds: int = 10_000,
    seed: int | np.random.Generator | None = 0,
    batch: Batch | None = None,
    epsilon: float | None = None,
    lambda_max: float | None = None,
    debias: Debias = False,
    route: RouteChoice = "auto",
    privacy: Mapping[str, Any] | None = None,
    robust: bool = False,
    reach: float | None = None,
    callback: Callable[[Check], object] | None = None,
) -> Result:
    """The p on the support that minimises Σ w_i W_γ(μ_i, p), with all agents in this process.

    Each of `measures` is a `Measure`, an array of masses, a frozen scipy.stats distribution, a
    function `(rng, count)` of draws, or None for a relay. A mapping names the agents. Without a
    `support`, masses lie in cells one unit apart, and tables get the free support, which has
    no γ. `graph` is a kind such as "cycle", or pairs of names or positions. The other arguments
    are the job file's keys.

    Raises `InputError` for bad input. A run that does not converge gives a `BarymeshWarning`.
    """
    if callback is not None and not callable(callback):
        raise InputError("callback: give a function that takes one check of the run.")
    with collected() as notes:
        values = arguments.by_name(measures)
        names = list(values)
        check_agent_count(len(names))
        held = arguments.as_measures(values)
        space: Space = arguments.chosen_support(support, held)
        held = arguments.fitting(held, space, arguments.column_names(space, held.values()))
        asked = Privacy().tightened(Privacy.of(privacy))
        given = arguments.site_weights(weights, names, are_named=isinstance(measures, Mapping))
        stated = {name: w if name in held else 0.0 for name, w in zip(names, given, strict=True)}
        warn(*review_weights(stated, masked=asked.masked, noisy=names if asked.epsilon else ()))
        if asked.epsilon:
            check_keys_listed(is_keyed=bool(space.by), is_listed=bool(support and support.keys))
        members = [Member(name, held.get(name), stated[name], asked) for name in names]

        if isinstance(space, Free) and method in METHODS and method != "sinkhorn":
            is_private = bool(asked.epsilon)
            if fixed := fixed_instead(space, held.values(), method, is_private=is_private):
                space = fixed[0]
                gamma = fixed[1] if gamma is None else gamma
            else:
                method = "sinkhorn"
        choices: dict[str, Any] = {
            "gamma": gamma,
            "method": method,
            "tolerance": tolerance,
            "max_rounds": max_rounds,
            "seed": arguments.whole_seed(seed),
            "batch": batch,
            "epsilon": epsilon,
            "lambda_max": lambda_max,
            "debias": debias,
            "route": route,
            "robust": robust,
            "reach": reach,
        }
        labels = list(measures) if isinstance(measures, Mapping) else names
        network = arguments.graph_of(graph, labels, choices["seed"])
        settings = checked_settings(space, choices, stated, network, masked=asked.masked)
        problem = build_problem(space, settings, members, network)
    return _solved(problem, notes, callback=callback)


def simulate(job: str | os.PathLike[str]) -> Result:
    """Run a job file in this process, as `barymesh simulate` does."""
    if not isinstance(job, str | os.PathLike):
        raise InputError("job: give the path of a job file. For data in memory, call barycenter.")
    with collected() as notes:
        loaded = load_job(Path(job))
        problem = loaded.problem()
    return _solved(problem, notes, loaded)


def transport(
    result: Result,
    agent: str | int,
    rows: ArrayLike,
    *,
    amount: float = 1.0,
    split_ties: bool = False,
    seed: int | np.random.Generator | None = None,
    covariates: Any = None,
    new_site: bool = False,
) -> Any:
    """Move an agent's rows, old or new, `amount` of the way onto the barycenter.

    `rows` is (N, d), or (N,) in one dimension, and the answer has the same shape and type. A
    DataFrame's columns and keys are found by name, and its other columns stay as they are.
    Equal rows stay equal, unless `split_ties` deals them out at random, from `seed`.
    """
    _need_result(result)
    warn_if_unconverged(result)
    rng = arguments.generator(seed) if split_ties else None

    with collected() as notes:
        batch, rewrap = frames.unwrapped(result, rows, covariates)
        fitted = site_maps.with_new_site(result, str(agent), batch) if new_site else result
        moved = site_maps.move(fitted, str(agent), batch, amount, rng)
    warn(*notes)
    return rewrap(moved)


def transport_costs(
    result: Result, measures: Iterable[Any] | Mapping[Any, Any] | str | os.PathLike[str]
) -> dict[Any, float]:
    """Each agent's mean cost of carrying its data to the barycenter.

    `measures` is what `barycenter` was given, a mapping of only some agents, or the path of a job
    file or site file.
    """
    _need_result(result)
    warn_if_unconverged(result)
    if isinstance(measures, str | os.PathLike):
        members = _members_in(Path(measures), result)
        return {m.name: site_maps.cost(result, m.name, m.measure) for m in members if m.measure}
    held = arguments.as_measures(arguments.by_name(measures))
    held = arguments.fitting(held, result.support, result.columns or result.support.names)
    given = {str(name): name for name in (measures if isinstance(measures, Mapping) else held)}
    return {given[name]: site_maps.cost(result, name, measure) for name, measure in held.items()}


def _need_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"result: this is a {type(result).__name__}. Pass what barycenter, simulate or "
            "load_result returned."
        )


def _members_in(path: Path, result: Result) -> Iterable[Member]:
    loaded = load_either(path)
    if loaded.support.fingerprint() != result.support.fingerprint():
        raise InputError(f"{path}: support: the result has another. Give the job that was run.")
    if not isinstance(loaded, Job):
        return [loaded.member]
    # An agent's own result holds that agent only, and the other sites' files are not at hand.
    held = [k for k, name in enumerate(loaded.names) if name in result.agents]
    return map(loaded.member, held or [0])


def _solved(
    problem: Problem,
    notes: list[str],
    job: Job | None = None,
    callback: Callable[[Check], object] | None = None,
) -> Result:
    measures = (member.measure for member in problem.members if member.measure)
    columns = arguments.column_names(problem.support, measures)
    with collected() as of_noise:
        noisy = with_noise(problem, None)
    notes = list(dict.fromkeys([*notes, *problem.warnings, *of_noise]))
    warn(*notes)
    with progress(problem.settings) as on_round:
        result = solve(noisy, on_round, callback)
    source = of_run(result, job, problem.members)
    result = replace(result, warnings=tuple(notes), columns=columns, _source=source)
    warn(*caveats(result))
    return result
