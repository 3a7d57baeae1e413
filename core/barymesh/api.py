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
    """Compute the Wasserstein barycenter of the sites' measures, with all agents in this process.

    The barycenter is the distribution p that minimises Σ wᵢ W(μᵢ, p), where μᵢ is a site's measure,
    wᵢ is its weight, and W is the cost of optimal transport. On a fixed support W has the entropic
    regularisation γ. The agents run the same code as they do between real sites.

    Parameters
    ----------
    measures : mapping or iterable
        One entry for each site: a `Measure`, an array of masses, a frozen scipy.stats distribution,
        a function `(rng, count)` that returns draws, or None for a relay. **A bare array is read as
        masses**, so wrap observations in `Samples`. A mapping's keys, which may be any texts or
        numbers, name the sites. Otherwise they are called "agent-0", "agent-1" and so on.
    support : Free, Grid, Circle or Points, optional
        Where the barycenter may put its mass. By default tables get `Free()`, and arrays of masses
        get a grid of cells that are one unit apart.
    weights : sequence, mapping or Series, optional
        The sites' weights, which need not sum to 1. By default they are equal, whatever the
        numbers of rows. A site of weight 0 adds nothing, and still gets the answer.
    graph : str, sequence of pairs, networkx graph or mapping, optional
        Who talks to whom. It changes the rounds and the traffic, but not the answer. Give a kind
        such as "cycle", pairs of names or positions, or a networkx graph, whose edges are used
        both ways. `{"kind": "cycle", "active": 0.5}` and `{"edges": pairs, "active": 0.5}` use
        each edge in that share of the rounds. `{"graphs": [first, second]}` takes graphs in turn,
        and only their union has to be connected. The default is complete for up to five agents,
        and otherwise random with four neighbours each.
    gamma : float, optional
        The entropic regularisation γ on a fixed support, in units of the cost. With squared
        distance it blurs the answer by a standard deviation of √(γ/2). By default that is one step
        of the grid. A smaller γ is sharper and takes more rounds.
    method : "sinkhorn", "accelerated" or "stochastic", default "sinkhorn"
        The solver on a fixed support. The last two are those of Dvurechensky et al. (2018), and
        given tables they replace the free support by a fixed one. See docs/method.md.
    tolerance : float, default 1e-4
        The run has converged once its measured error is this small. On a fixed support the error
        is an L1 distance between estimates.
    max_rounds : int, default 10000
        The round at which the run stops, even if it has not converged.
    seed : int, numpy.random.Generator or None, default 0
        The seed of random draws and random graphs. None takes a fresh one. Neither the masks of
        secure aggregation nor the noise of differential privacy derive from it.
    batch : int or "exact", optional
        The draws in each round. By default "accelerated" takes 100 and "stochastic" takes 1.
    epsilon : float, optional
        In place of `batch`, the accuracy for which "accelerated" grows its batch. It is neither
        the regularisation, which is `gamma`, nor the ε of differential privacy, which is in
        `privacy`.
    lambda_max : float, optional
        The largest eigenvalue of the graph's Laplacian, for "accelerated" and "stochastic". By
        default the agents work out an upper bound. A value below half of that bound is refused.
    debias : bool or "smooth", default False
        True removes the blur of γ, and "smooth" removes it to first order, which suits images.
        Both need "sinkhorn". A free support has no blur to remove.
    route : "auto", "edges" or "tree", default "auto"
        How vectors travel: by gossip along the edges, or by all-reduce over a spanning tree.
    privacy : mapping, optional
        `{"masked": True}` turns on secure aggregation, which needs three sites with data and
        protects the messages. With few sites the answer can still reveal rows. Only differential
        privacy, such as `{"epsilon": 1.0}`, protects those. See docs/security.md.
    robust : bool, default False
        On a free support, find the Wasserstein median, which a few far-off sites cannot drag.
    reach : float, optional
        On a fixed support, use unbalanced transport. Mass that would have to move much farther
        than this distance, in the support's units, is created or destroyed instead. The result
        then has no transport maps or costs.
    callback : callable, optional
        It is called with a `Check` each time that the run measures its error. If it returns
        something true, the run stops with the answer of that check.

    Returns
    -------
    Result
        The barycenter, each site's transport map, and how the run went.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it, and gives a remedy.

    Warns
    -----
    BarymeshWarning
        If the run did not converge, or its answer may not be the one that you meant.

    Examples
    --------
    >>> sites = {"north": Samples([1, 2, 3]), "south": Samples([11, 14, 17])}
    >>> result = barycenter(sites)
    >>> result.points.ravel().round(3)
    array([ 6.,  8., 10.])

    Two histograms with their mass at opposite ends meet in the middle:

    >>> result = barycenter([[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]], gamma=0.25)
    >>> result.barycenter.round(2)
    array([0.  , 0.02, 0.96, 0.02, 0.  ])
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
    """Run a job file in this process, as `barymesh simulate` does.

    Parameters
    ----------
    job : str or path
        The job file. The paths in it are relative to its folder.

    Returns
    -------
    Result
        The barycenter, each site's transport map, and how the run went. Nothing is written until
        you call its `save`.

    Raises
    ------
    InputError
        If the job or its data cannot be used. The message names the file and the key.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("job.yaml").write_text('''
    ... support: {kind: grid, axes: [{start: -10, stop: 10, points: 101}]}
    ... agents:
    ... - {name: north, measure: {kind: gaussian, mean: -1, std: 1}}
    ... - {name: south, measure: {kind: gaussian, mean: 3, std: 1}}
    ... ''')
    >>> simulate("job.yaml").mean().round(2)
    array([1.])
    """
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
    """Move a site's rows, old or new, onto the barycenter with that site's transport map.

    Parameters
    ----------
    result : Result
        A result that holds the site's map. One that was fetched from other machines holds none.
    agent : str or int
        The site's name.
    rows : array of shape (N, d) or (N,), Series or DataFrame
        The rows to move. A DataFrame's columns, keys and covariates are found by name, and its
        index and other columns stay as they are.
    amount : float, default 1
        The share of the way that the rows move, from 0 to 1.
    split_ties : bool, default False
        By default equal rows stay equal. With True, each goes at random to one of the places that
        share their mass.
    seed : int or numpy.random.Generator, optional
        The seed for splitting ties.
    covariates : DataFrame or mapping from names to arrays of shape (N,), optional
        The rows' covariates, if the run kept some and they are not among the columns of `rows`.
    new_site : bool, default False
        Whether the rows are of a site that took no part in the run. Its map is then fitted to
        these rows, and the barycenter stays as it is.

    Returns
    -------
    array, Series or DataFrame
        The moved rows, in the shape and type of `rows`.

    Raises
    ------
    InputError
        If the result has no map for this site, or the rows do not have its columns.

    Examples
    --------
    >>> result = barycenter({"north": Samples([1, 2, 3]), "south": Samples([11, 14, 17])})
    >>> transport(result, "south", [11, 17]).round(3)
    array([ 6., 10.])
    >>> west = np.arange(300)
    >>> transport(result, "west", west, new_site=True)[[0, 150, 299]].round(1)
    array([ 6.,  8., 10.])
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
    """Compute each site's mean cost of carrying its data to the barycenter.

    The cost is about the squared Wasserstein distance, so the largest shows the odd one out.
    docs/answers.md defines it for each support.

    Parameters
    ----------
    result : Result
        A result that holds the sites' maps.
    measures : mapping, iterable, str or path
        What `barycenter` was given, a mapping with only some of the sites, or the path of a job
        file or site file.

    Returns
    -------
    dict
        The cost of each site, by its name.

    Raises
    ------
    InputError
        If the result has no map for a site, or is of another support than the job's.

    Examples
    --------
    >>> sites = {"a": Samples([0, 9]), "b": Samples([0, 9]), "c": Samples([3, 12])}
    >>> costs = transport_costs(barycenter(sites), sites)
    >>> {name: round(cost, 3) for name, cost in costs.items()}
    {'a': 1.0, 'b': 1.0, 'c': 4.0}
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
