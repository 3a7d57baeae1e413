"""Where a barycenter lives: its points, and the cost of carrying mass to them.

A `Support` has points. `Free` is a request for points that the run finds, which are `Atoms`.
"""

from collections.abc import Mapping
from typing import Any

from barymesh.model.supports.atoms import Atoms
from barymesh.model.supports.axis import Axis
from barymesh.model.supports.base import Cost, Fetch, Support
from barymesh.model.supports.circle import Circle
from barymesh.model.supports.free import Free
from barymesh.model.supports.grid import Grid
from barymesh.model.supports.points import Points
from barymesh.model.supports.space import Space

__all__ = [
    "Atoms",
    "Axis",
    "Circle",
    "Cost",
    "Free",
    "Grid",
    "Points",
    "Space",
    "Support",
    "stored_support",
]

_KINDS: dict[str, type[Support]] = {kind.kind: kind for kind in (Grid, Circle, Points, Atoms)}


def stored_support(described: Mapping[str, Any], fetch: Fetch) -> Support:
    """The inverse of `Support.to_stored`."""
    return _KINDS[described["kind"]].from_stored(described, fetch)
