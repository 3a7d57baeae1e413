"""The choice between gossip (`route: edges`) and the tree all-reduce (`route: tree`)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from barymesh.errors import InputError
from barymesh.model.problem import Edge
from barymesh.model.settings import MethodName, RouteName
from barymesh.model.supports import Support

RouteChoice = Literal["auto", "edges", "tree"]

_STIFF = 2000.0
"""Where costs are this many times γ, single-level steps take many hundreds of rounds."""

_SLOW = 16.0
"""A graph with less slowness than this costs gossip few extra rounds."""

_MOST_EIGENVALUES = 400
_HEAVIEST = 1e40


def choose_route(
    choice: RouteChoice,
    method: MethodName,
    weights: Mapping[str, float],
    edges: Sequence[Edge],
    *,
    needs_sums: bool,
    prefers_sums: Callable[[], bool] = lambda: False,
) -> RouteName:
    """`weights` are by agent, with 0 for a relay. A site that reads its own file knows no edges.

    `prefers_sums` tells whether gossip would be slow on the job's support.
    """
    idle = next((name for name, weight in weights.items() if weight == 0), None)
    if idle and (choice == "edges" or method != "sinkhorn"):
        raise InputError(
            f"{idle} has no data or a weight of 0, and gossip divides by each "
            "agent's weight. Use method: sinkhorn and no route, or leave that agent out."
        )
    is_summable = not edges or 1 / _HEAVIEST < max(weights.values()) < _HEAVIEST
    if choice == "tree" or (choice == "auto" and (needs_sums or idle)):
        if not is_summable and any(weights.values()):
            raise InputError(
                f"weight: the largest is {max(weights.values()):g}, which is beyond the range of "
                "the all-reduce. Only ratios matter, so scale all weights to be near 1."
            )
        return "tree"
    if choice != "auto":
        return choice
    if method != "sinkhorn" or not edges or not is_summable:
        return "edges"
    return "tree" if prefers_sums() or is_slow_graph(weights, edges) else "edges"


def is_slow_graph(weights: Mapping[str, float], edges: Sequence[Edge]) -> bool:
    """Whether gossip would take more exchanges than the all-reduce.

    Gossip needs about √slowness rounds for each sum, and a sum crosses the graph.
    """
    slowness = _slowness(weights, edges)
    return slowness > _SLOW and slowness > _diameter(edges) ** 2


def _slowness(weights: Mapping[str, float], edges: Sequence[Edge]) -> float:
    """The plain rounds that it takes to even out the most stubborn difference between agents.

    That is 1/λ₂ of the Laplacian whose edges conduct their step lengths, relative to the weights.
    """
    rows = {name: row for row, name in enumerate(weights)}
    i, j = np.array([(rows[a], rows[b]) for a, b in edges]).T
    shares = np.maximum(np.array(list(weights.values())) / max(weights.values()), 1e-100)
    ends = np.concatenate([i, j])
    loads = np.bincount(ends) / shares
    steps = 1 / (loads[i] + loads[j])
    rates = np.bincount(ends, np.tile(steps, 2)) / shares
    if len(rows) > _MOST_EIGENVALUES:
        # A lower bound, from each agent against all others. It finds stars and lone heavy agents.
        return float(((1 - shares / shares.sum()) / rates).max())
    laplacian = np.diag(rates)
    laplacian[i, j] = laplacian[j, i] = -steps / np.sqrt(shares[i] * shares[j])
    return 1 / max(float(np.linalg.eigvalsh(laplacian)[1]), 1e-15)


def _diameter(edges: Sequence[Edge]) -> int:
    import networkx as nx  # It takes longer to import than a small job takes to solve.

    return int(nx.approximation.diameter(nx.Graph(list(edges)), seed=0))


def is_stiff(support: Support, gamma: float) -> bool:
    """Whether mass has many kernel widths to cross, on a support that has no spline basis."""
    if support.cost == "squared" and support.point_spacing is not None:
        return False
    return largest_cost(support) > _STIFF * gamma


def largest_cost(support: Support) -> float:
    """About the range of all costs: that from the point which is farthest from the first."""
    farthest = support.costs(support.sources_at([0])).argmax()
    return float(np.ptp(support.costs(support.sources_at([farthest]))))
