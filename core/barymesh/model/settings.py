"""The choices that all agents of a job share."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

from barymesh.errors import InputError

MethodName = Literal["sinkhorn", "accelerated", "stochastic"]
METHODS = get_args(MethodName)
RouteName = Literal["edges", "tree"]
"""How vectors travel: to every neighbour, or as sums over the spanning tree."""
Batch = int | Literal["exact"]
Debias = bool | Literal["smooth"]
"""True undoes the blur exactly, and "smooth" to first order."""


@dataclass(frozen=True)
class Settings:
    """See docs/reference/job-file.md, whose keys these are."""

    gamma: float
    method: MethodName = "sinkhorn"
    tolerance: float = 1e-4
    max_rounds: int = 10_000
    seed: int = 0
    batch: Batch | None = None
    epsilon: float | None = None
    lambda_max: float | None = None
    debias: Debias = False
    route: RouteName = "edges"
    masked: bool = False
    robust: bool = False
    reach: float | None = None
    active: float | None = None
    """The graph's key: the share of the rounds in which each edge is used."""
    period: int | None = None
    """The number of graphs in a repeating sequence."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method: {self.method!r} is not known. Use {', '.join(METHODS)}.")
        # Plain Python numbers, so that 1 and 1.0 compare and are stored alike.
        for name in ("gamma", "tolerance", "epsilon", "lambda_max", "reach", "active"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(value, name))
        for name, least in (("max_rounds", 1), ("seed", 0), ("batch", 1)):
            value = getattr(self, name)
            if name == "batch" and value in (None, "exact"):
                continue
            if not isinstance(value, Integral) or not least <= int(value) < 1 << 53:
                raise InputError(f"{name}: {value!r} will not do. Use a whole number from {least}.")
            object.__setattr__(self, name, int(value))
        if not isinstance(self.robust, bool):
            raise InputError(f"robust: {self.robust!r} will not do. Use True or False.")
        if self.active is not None and self.active > 1:
            raise InputError(f"graph.active: {self.active:g} is no share. Use above 0, up to 1.")
        if self.route == "tree" and self.has_changing_graph:
            raise InputError(
                "graph: only gossip can use other edges in each round, and this job runs on sums "
                "over a fixed tree, as masks, relays, reach and free supports do. Use one graph."
            )
        if self.batch is not None and self.epsilon is not None:
            raise InputError("batch: epsilon sets the batch size too. Remove one of the two.")
        if self.epsilon is not None and self.method == "stochastic":
            raise InputError("epsilon: only the accelerated method grows its batch. Use batch.")
        if self.debias not in (True, False, None, "smooth"):
            raise InputError(f"debias: {self.debias!r} is not known. Use true, false or smooth.")
        if self.debias != "smooth":
            object.__setattr__(self, "debias", bool(self.debias))
        if self.debias and self.method != "sinkhorn":
            raise InputError("debias: only the sinkhorn method can debias. Use method: sinkhorn.")
        if self.masked and self.method != "sinkhorn":
            raise InputError(
                f"privacy.masked: the {self.method} method steps by its neighbours' own vectors, "
                "which masks hide. Use method: sinkhorn, or drop masked."
            )
        if self.route not in get_args(RouteName):
            raise InputError(f"route: {self.route!r} is not known. Use auto, edges or tree.")
        if self.route == "tree" and self.method != "sinkhorn":
            raise InputError(
                f"route: the {self.method} method runs along the edges only. Use method: sinkhorn."
            )
        if self.masked and self.route != "tree":
            raise InputError("route: masks cancel only in sums over the tree. Remove route.")

    @property
    def has_changing_graph(self) -> bool:
        """Whether rounds differ in the edges that they use."""
        return self.active is not None or self.period is not None

    def stated(self) -> dict[str, Any]:
        """By key. Keys that came after release 0.2.0 are left out unless they are set.

        So a job that does not use them keeps its fingerprint, and its checkpoints stay its own.
        """
        later = ("robust", "reach", "active", "period")
        return {key: value for key, value in vars(self).items() if value or key not in later}


def positive(value: object, field: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{field}: {value!r} will not do. Use a finite number above 0.")
    return float(value)
