"""What Python users pass, made into measures and weights. First mistakes get their remedy here."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from barymesh.arrays import finite_array
from barymesh.errors import InputError
from barymesh.job.spec import blame
from barymesh.model import graphs
from barymesh.model.graphs import Graph
from barymesh.model.labels import agreed_names, is_frame, is_series
from barymesh.model.measures import Histogram, Measure, Sampler, Samples
from barymesh.model.problem import Edge
from barymesh.model.rows import Keyed, Quantiles, completed
from barymesh.model.supports import Atoms, Free, Grid, Space
from barymesh.notices import warn

_SEED_LIMIT = 1 << 53
_OBSERVATIONS = " A bare array is masses: wrap observations in Samples(...)."


def by_name(measures: Any) -> Mapping[str, Any]:
    """The agents' values by their names. A name that is no text, such as a number, becomes one."""
    if isinstance(measures, Mapping):
        return _by_text(measures, "measures")
    if isinstance(measures, str | bytes | os.PathLike):
        raise InputError(
            "measures: this is a text or a path. Run a job file with simulate(path), or give a "
            "list with one measure for each site."
        )
    if is_frame(measures) or hasattr(measures, "ngroups"):
        raise InputError(
            "measures: this is one table. Give one measure for each site, as in "
            "{name: Samples(rows[columns]) for name, rows in table.groupby(site)}."
        )
    if not isinstance(measures, Iterable) or getattr(measures, "ndim", 1) == 0:
        raise InputError(
            f"measures: this is a single {type(measures).__name__}. Give a list with one measure "
            "for each site, or a mapping by name."
        )
    return {f"agent-{k}": measure for k, measure in enumerate(measures)}


def _by_text(given: Mapping[Any, Any], what: str) -> dict[str, Any]:
    found = {str(name): value for name, value in given.items()}
    if len(found) < len(given):
        raise InputError(f"{what}: two names read alike, as 1 and '1' do. Rename one of them.")
    return found


def as_measures(values: Mapping[str, Any]) -> dict[str, Measure]:
    """Those of the agents that hold data."""
    if any(is_frame(value) or is_series(value) for value in values.values()):
        warn(
            "a bare Series or DataFrame is read as masses, cell by cell, and its labels are "
            "ignored. Wrap observations in Samples(...), or masses in Histogram(...)."
        )
    measures = {}
    for name, value in values.items():
        if value is not None:
            with blame(name):
                measures[name] = _as_measure(value)
    return measures


def _as_measure(value: Any) -> Measure:
    if isinstance(value, Measure):
        return value
    if isinstance(value, str | bytes | os.PathLike):
        raise InputError(
            "this is a text or a path. Read the file and pass Samples(rows), or write a job with "
            "`barymesh init` and call simulate(job)."
        )
    if isinstance(value, type):
        raise InputError(f"this is the class {value.__name__}. Call it with the site's data.")
    if isinstance(value, Mapping):
        raise InputError("this is a mapping. For one table a key, use Keyed(mapping).")
    if np.isscalar(value):
        raise InputError(
            "this is a single number. Give a list with one array or measure for each site."
        )
    if callable(value) or hasattr(value, "rvs"):
        return Sampler(value)
    try:
        return Histogram(value)
    except InputError as error:
        raise InputError(f"{error}{_OBSERVATIONS}") from None


def chosen_support(given: Any, measures: Mapping[str, Measure]) -> Space:
    """The one given, or else pixels for masses and the free support for tables."""
    if given is None:
        given = _implied_support(list(measures.values()))
    if not isinstance(given, Space):
        raise InputError(f"support: {_instead_of(given)}")
    if isinstance(given, Atoms):
        raise InputError("support: these are another run's atoms. Use Points(support.points).")
    if isinstance(given, Free):
        fitting(measures, given, None)
        return completed(given, measures.values())
    return given


def _implied_support(measures: list[Measure]) -> Space:
    if measures and isinstance(measures[0], Histogram):
        return Grid.image(measures[0].masses.shape)
    if measures and not any(isinstance(each, Samples | Quantiles | Keyed) for each in measures):
        raise InputError(
            "support: only masses imply a support, and tables get the free one. For distributions, "
            "pass one, such as Grid((-5, 5, 100)) or Free()."
        )
    return Free()


def _instead_of(given: Any) -> str:
    if isinstance(given, type):
        return f"this is the class {given.__name__}. Call it, as in Grid((0, 1, 100)) or Free()."
    if isinstance(given, str):
        return f"{given!r:.40} is a text. Use Free(), Grid((0, 1, 100)) or Circle(360)."
    if isinstance(given, Measure):
        return "this is a measure. Put all the sites' measures in one list, as the first argument."
    if isinstance(given, tuple):
        return "this is a tuple. Write Grid((start, stop, points)), or Grid.image(shape)."
    return (
        f"this is a {type(given).__name__}. Use Points(places) for coordinates, "
        "Points(cost_matrix=M) for costs, or Grid((start, stop, points))."
    )


def column_names(support: Space, measures: Iterable[Measure]) -> tuple[str, ...]:
    """The support's, or else the first that the data gives."""
    return support.names or agreed_names([each.names for each in measures if each.names])


def fitting(
    measures: Mapping[str, Measure], support: Space, names: tuple[str, ...] | None
) -> dict[str, Measure]:
    """The measures with their columns in the order of `names`, once they suit the support."""
    found = {}
    for name, measure in measures.items():
        with blame(name, _OBSERVATIONS if isinstance(measure, Histogram) else ""):
            whole = measure.with_covariates(support.covariates)
            whole.check_fits(support)
            found[name] = whole.in_column_order(names, strict=True)
    return found


def site_weights(weights: Any, names: list[str], *, are_named: bool) -> list[float]:
    """One for each agent. A Series is matched to named agents by its index."""
    if is_series(weights) and are_named and not _is_in_order(weights, names):
        if not weights.index.is_unique:
            raise InputError("weights: its index repeats a name. Give one weight for each site.")
        weights = dict(weights.items())
    if isinstance(weights, Mapping):
        weights = _by_text(weights, "weights")
        if set(weights) != set(names):
            raise InputError("weights: its names differ from the measures'. Give one for each.")
        weights = [weights[name] for name in names]
    if isinstance(weights, Iterable) and not isinstance(weights, np.ndarray | str):
        weights = list(weights)
    values = np.ones(len(names)) if weights is None else finite_array(weights, "weights")
    if values.shape != (len(names),):
        raise InputError(f"weights: there are {values.size}. Give {len(names)}, one a measure.")
    if (values < 0).any():
        raise InputError(f"weights[{values.argmin()}]: {values.min()} will not do. Use 0 or more.")
    return [float(value) for value in values]


def _is_in_order(weights: Any, names: list[str]) -> bool:
    """Whether a Series has only the default index, which names none of the sites."""
    positions = list(range(len(weights)))
    return list(weights.index) == positions and set(map(str, positions)) != set(names)


def graph_of(given: Any, labels: list[Any], seed: int) -> Graph:
    """From a kind, from pairs of names or positions, from a networkx graph, or from job keys.

    `labels` are the agents' names as the user gave them.
    """
    names = [str(label) for label in labels]
    if not isinstance(given, Mapping):
        return Graph(_edges(given, labels, seed))
    if "graphs" in given and given.keys() <= {"kind", "graphs"}:
        return graphs.sequence([_pairs(each, labels) for each in given["graphs"]], names)
    if not given.keys() <= {"kind", "edges", "active"}:
        raise InputError("graph: give a mapping with `kind` or `edges`, and `active`; or `graphs`.")
    return Graph(_edges(given.get("edges", given.get("kind")), labels, seed), given.get("active"))


def _edges(given: Any, labels: list[Any], seed: int) -> tuple[Edge, ...]:
    names = [str(label) for label in labels]
    if given is None or isinstance(given, str):
        return graphs.named_edges(given, names, seed)
    return graphs.listed_edges(_pairs(given, labels), names)


def _pairs(given: Any, labels: list[Any]) -> list[list[str]]:
    if hasattr(given, "is_directed"):
        if given.is_directed():
            warn("graph: it is directed, but agents swap vectors, so each edge is used both ways.")
        given = given.edges()
    # Where sites are named by numbers, a number is a name and not a position.
    has_numbers = any(isinstance(label, Integral) for label in labels)
    by_position: dict[Any, str] = {} if has_numbers else dict(enumerate(map(str, labels)))
    try:
        return [[by_position.get(end, str(end)) for end in edge] for edge in given]
    except TypeError:
        raise InputError(
            'graph: give a kind such as "cycle", pairs such as [(0, 1), (1, 2)], or a networkx '
            "graph."
        ) from None


def whole_seed(seed: Any) -> int:
    """A job's seed: the number given, or one drawn from a generator, or afresh from None."""
    if isinstance(seed, Integral) and 0 <= int(seed) < _SEED_LIMIT:
        return int(seed)
    return int(generator(seed).integers(_SEED_LIMIT))


def generator(seed: Any) -> np.random.Generator:
    """From a number or a generator, or afresh from None."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed: {seed!r} will not do. Use a whole number from 0.") from None
