"""The calls that Python users make."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barymesh import arguments
from barymesh.arrays import Array
from barymesh.errors import BarymeshWarning, InputError
from barymesh.job.load import Job, load_either, load_job
from barymesh.model import advice
from barymesh.model.fitting import fixed_instead
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member, Problem, check_names, check_setting_fits, check_weights
from barymesh.model.routes import RouteChoice, choose_route
from barymesh.model.settings import METHODS, Batch, Debias, MethodName, Settings
from barymesh.model.supports import Support
from barymesh.outputs.progress import progress
from barymesh.outputs.source import of_run
from barymesh.privacy.release import with_noise
from barymesh.protocol.simulator import solve
from barymesh.results import frames, maps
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
    function `(rng, count)` of draws, or None for a relay. A mapping names the agents. Without a
    `support`, masses lie in cells one unit apart, and tables get the free support, which has
    no γ. `graph` is a kind such as "cycle", or pairs of names or positions. The other arguments
    are the job file's keys.

    Raises `InputError` for bad input. A run that does not converge gives a `BarymeshWarning`.
    """
    with _kept_warnings() as notes:
        values = arguments.by_name(measures)
        names = list(values)
        check_names(names)
        held = arguments.as_measures(values)
        support = arguments.chosen_support(support, held)
        held = arguments.fitting(held, support, arguments.column_names(support, held.values()))
        asked = Privacy().tightened(Privacy.of(privacy))
        given = arguments.site_weights(weights, names, are_named=isinstance(measures, Mapping))
        pulls = {name: w if name in held else 0.0 for name, w in zip(names, given, strict=True)}
        check_weights(pulls, masked=asked.masked)
        members = tuple(Member(name, held.get(name), pulls[name], asked) for name in names)

        suited = support.default_gamma() if gamma is None else gamma
        if (free := support._free) and method in METHODS and method != "sinkhorn":
            if fixed := fixed_instead(free, held.values(), method, is_private=bool(asked.epsilon)):
                support, suited = fixed
            else:
                method = "sinkhorn"
        gamma = suited if gamma is None else gamma
        settings = Settings(
            gamma, method, tolerance, max_rounds, seed, batch, epsilon, lambda_max, debias
        )
        edges = arguments.edges(graph, names, settings.seed)
        needs_sums = asked.masked or support._free is not None
        kernel = (support, settings.gamma)
        chosen = choose_route(route, method, pulls, edges, kernel=kernel, needs_sums=needs_sums)
        settings = replace(settings, route=chosen, masked=asked.masked)
        check_setting_fits(support, settings)
        advice.review(support, settings, members)
    return _solved(Problem(support, settings, members, edges, tuple(held)), notes)


def simulate(job: str | os.PathLike[str]) -> Result:
    """Run a job file in this process, as `barymesh simulate` does."""
    if not isinstance(job, str | os.PathLike):
        raise InputError("job: give the path of a job file. For data in memory, call barycenter.")
    with _kept_warnings() as notes:
        loaded = load_job(Path(job))
        problem = loaded.problem()
    return _solved(problem, notes, loaded)


def transport(
    result: Result,
    agent: str,
    rows: ArrayLike,
    *,
    amount: float = 1.0,
    split_ties: bool = False,
    seed: int | np.random.Generator | None = None,
) -> Any:
    """Move an agent's rows, old or new, `amount` of the way onto the barycenter.

    `rows` is (N, d), or (N,) in one dimension, and the answer has the same shape and type. A
    DataFrame's columns and keys are found by name, and its other columns stay as they are.
    Equal rows stay equal, unless `split_ties` deals them out at random, from `seed`.
    """
    _need_result(result)
    result._warn_if_unconverged()
    rng = arguments.generator(seed) if split_ties else None

    def move(one: Result, values: Any) -> Array:
        return maps.move(one, agent, values, amount, split_ties=split_ties, seed=rng)

    with _kept_warnings():
        return frames.moved(result, rows, move)


def transport_costs(
    result: Result, measures: Iterable[Any] | Mapping[str, Any] | str | os.PathLike[str]
) -> dict[str, float]:
    """Each agent's mean cost of carrying its data to the barycenter.

    `measures` is what `barycenter` was given, a mapping of only some agents, or the path of a job
    file or site file.
    """
    _need_result(result)
    result._warn_if_unconverged()
    if isinstance(measures, str | os.PathLike):
        members = _members_in(Path(measures), result)
        return {m.name: maps.cost(result, m.name, m.measure) for m in members if m.measure}
    held = arguments.as_measures(arguments.by_name(measures))
    held = arguments.fitting(held, result.support, result.columns or result.support.names)
    return {name: maps.cost(result, name, measure) for name, measure in held.items()}


def _need_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"result: this is a {type(result).__name__}. Pass what barycenter, simulate or "
            "load_result returned."
        )


def _members_in(path: Path, result: Result) -> Iterable[Member]:
    loaded = load_either(path)
    if loaded.support._terms() != result.support._terms():
        raise InputError(f"{path}: support: the result has another. Give the job that was run.")
    if not isinstance(loaded, Job):
        return [loaded.member]
    # An agent's own result holds that agent only, and the other sites' files are not at hand.
    held = [k for k, name in enumerate(loaded.names) if name in result.agents]
    return map(loaded.member, held or [0])


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Gather our own warnings, and then give each once, as of the line that called the API."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BarymeshWarning)
        yield notes
    for each in caught:
        if each.category is not BarymeshWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif str(each.message) not in notes:
            notes.append(str(each.message))
            warnings.warn(each.message, stacklevel=4)


def _solved(problem: Problem, notes: list[str], job: Job | None = None) -> Result:
    support = problem.support
    columns = arguments.column_names(support, (m.measure for m in problem.members if m.measure))
    with progress(problem.settings) as on_round:
        result = solve(with_noise(problem, None), on_round)
    source = of_run(result, job, problem.members)
    result = replace(result, warnings=tuple(notes), columns=columns, _source=source)
    for caveat in caveats(result):
        warnings.warn(caveat, BarymeshWarning, stacklevel=3)
    return result
