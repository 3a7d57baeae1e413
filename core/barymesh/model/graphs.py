"""Who talks to whom."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, cycle, pairwise

from barymesh.errors import InputError
from barymesh.limits import MAX_EDGES
from barymesh.model.problem import Edge

KINDS = ("cycle", "path", "star", "complete", "erdos_renyi", "random_regular")
_TRIES = 200
_MOST_GRAPHS = 10_000


@dataclass(frozen=True)
class Graph:
    """All edges that a job uses, and in which rounds if not in all."""

    edges: tuple[Edge, ...]
    active: float | None = None
    """The share of the rounds in which each edge is used."""
    schedule: tuple[tuple[Edge, ...], ...] = ()
    """The edges of each graph in a repeating sequence."""


def sequence(
    graphs: Sequence[Sequence[Sequence[str]]], names: Sequence[str], callers: Sequence[str] = ()
) -> Graph:
    """A repeating sequence of graphs. They must be connected together, but none by itself."""
    if not 1 <= len(graphs) <= _MOST_GRAPHS:
        raise InputError(f"graph.graphs: there are {len(graphs):,}. Give 1 to {_MOST_GRAPHS:,}.")
    edges = listed_edges((edge for graph in graphs for edge in graph), names, callers)
    schedule = tuple(_canonical({(min(edge), max(edge)) for edge in graph}) for graph in graphs)
    return Graph(edges, schedule=schedule)


def named_edges(
    kind: str | None,
    names: Sequence[str],
    seed: int = 0,
    *,
    probability: float | None = None,
    degree: int | None = None,
    callers: Sequence[str] = (),
) -> tuple[Edge, ...]:
    """A connected graph of a named kind. By default every agent gets four neighbours at random.

    `callers` cannot be called, so they hang on a graph of that kind among the others.
    """
    m = len(names)
    if kind is None or kind == "random":
        kind = "complete" if m - len(callers) <= 5 else "random_regular"
    if callers and m > 1:
        hosts = [name for name in names if name not in set(callers)]
        spokes = _spokes(kind, callers, hosts, degree)
        core = named_edges(kind, hosts, seed, probability=probability, degree=degree)
        return _canonical([*core, *spokes])
    if kind not in KINDS:
        raise InputError(
            f"graph: {kind!r} is not known. Use {', '.join(KINDS)} or a list of edges."
        )
    if m == 1:
        return ()
    if probability is None:
        probability = min(1.0, 2 * math.log(m) / m)
    if not 0 < probability <= 1:
        raise InputError(f"graph.probability: {probability} will not do. Use above 0, up to 1.")
    degree = min(4, m - 1) if degree is None else degree
    if kind == "random_regular" and (not 0 < degree < m or degree * m % 2):
        raise InputError(
            f"graph.degree: {m} agents cannot all have {degree} neighbours. Use a degree from 1 "
            f"to {m - 1}, and an even one if the number of agents is odd."
        )
    degrees = {"complete": m - 1, "erdos_renyi": probability * (m - 1), "random_regular": degree}
    _check_count(m * degrees.get(kind, 2) / 2)
    fixed: dict[str, Iterable[Edge]] = {
        "cycle": pairwise([*names, names[0]] if m > 2 else names),
        "path": pairwise(names),
        "star": ((names[0], name) for name in names[1:]),
        "complete": combinations(names, 2),
    }
    if kind in fixed:
        return _canonical(fixed[kind])
    import networkx as nx  # It takes longer to import than a small job takes to solve.

    for attempt in range(seed * _TRIES, (seed + 1) * _TRIES):
        if kind == "erdos_renyi":
            graph = nx.fast_gnp_random_graph(m, probability, seed=attempt)
        else:
            graph = nx.random_regular_graph(degree, m, seed=attempt)
        if nx.is_connected(graph):
            return _canonical((names[a], names[b]) for a, b in graph.edges)
    raise InputError(
        f"graph: {_TRIES} random graphs were all disconnected. Raise its probability or degree."
    )


def _spokes(
    kind: str, callers: Sequence[str], hosts: Sequence[str], degree: int | None
) -> list[Edge]:
    """Each caller's edges: about as many as others have in this kind, to the hosts in turn."""
    if not hosts:
        raise InputError(
            "agents: all have inbound: false, so none can be called. Add a relay that all can "
            "reach: an agent with a name and no measure."
        )
    if kind == "star":
        return [(hosts[0], name) for name in callers]
    usual = {"path": 1, "cycle": 2, "complete": len(hosts)}.get(kind, degree or 4)
    count = min(usual, len(hosts))
    _check_count(count * len(callers))
    turns = cycle(hosts)
    return [(next(turns), name) for name in callers for _ in range(count)]


def listed_edges(
    edges: Iterable[Sequence[str]], names: Sequence[str], callers: Sequence[str] = ()
) -> tuple[Edge, ...]:
    """The user's own edges, if they make a connected graph on these names."""
    import networkx as nx

    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(names)
    for k, edge in enumerate(edges):
        _check_count(k)
        if len(edge) != 2 or edge[0] == edge[1]:
            raise InputError(
                f"graph.edges[{k}]: {list(edge)} is no edge. Name two different agents."
            )
        if unknown := [name for name in edge if name not in graph]:
            raise InputError(
                f"graph.edges[{k}]: there is no agent {unknown[0]!r}. Use the names under agents."
            )
        if edge[0] in callers and edge[1] in callers:
            raise InputError(
                f"graph.edges[{k}]: {edge[0]} and {edge[1]} both have inbound: false, so neither "
                "can call the other. Link both to a relay instead."
            )
        graph.add_edge(edge[0], edge[1])
    reached = nx.node_connected_component(graph, names[0])
    if apart := [name for name in names if name not in reached]:
        raise InputError(
            f"graph: it is disconnected: no path leads from {names[0]} to {apart[0]}. "
            "Add an edge between the parts."
        )
    return _canonical(graph.edges)


def _canonical(edges: Iterable[Edge]) -> tuple[Edge, ...]:
    return tuple(sorted((min(edge), max(edge)) for edge in edges))


def _check_count(edges: float) -> None:
    if edges > MAX_EDGES:
        raise InputError(f"graph: it has over {MAX_EDGES:,} edges. Use a sparser one.")
