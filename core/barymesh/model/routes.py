"""Whether a job's vectors travel along the edges, or as sums over the tree."""

from collections.abc import Mapping, Sequence
from typing import Literal

from barymesh.errors import InputError
from barymesh.model.problem import Edge
from barymesh.model.settings import MethodName, RouteName

RouteChoice = Literal["auto", "edges", "tree"]


def choose_route(
    choice: RouteChoice,
    method: MethodName,
    weights: Mapping[str, float],
    edges: Sequence[Edge],
    *,
    needs_sums: bool,
) -> RouteName:
    """`weights` are by agent, with 0 for a relay. A site that reads its own file knows no edges."""
    idle = next((name for name, weight in weights.items() if weight == 0), None)
    if idle and (choice == "edges" or method != "sinkhorn"):
        raise InputError(
            f"{idle} has no data or a weight of 0, and steps along the edges divide by each "
            "agent's weight. Use method: sinkhorn and no route, or leave that agent out."
        )
    if choice != "auto":
        return choice
    return "tree" if needs_sums or idle else "edges"
