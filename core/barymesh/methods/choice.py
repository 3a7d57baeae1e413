"""Which method and route a job runs on. A new method is added here."""

import numpy as np

from barymesh.arrays import Array
from barymesh.methods.codings import sends_changes
from barymesh.methods.free.cloud import OnCloud
from barymesh.methods.free.line import OnLine
from barymesh.methods.free.method import longest_vector
from barymesh.methods.masses import vector_layout
from barymesh.methods.paper import Accelerated, Stochastic
from barymesh.methods.sinkhorn import Sinkhorn
from barymesh.methods.sinkhorn_long import LongSinkhorn
from barymesh.methods.sinkhorn_sums import SinkhornOnSums, summed_entries
from barymesh.model.problem import Problem
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.numerics.oracles import ExactOracle, SampledOracle
from barymesh.privacy import fixed_point
from barymesh.privacy.masks import CARD_BYTES, Masks
from barymesh.protocol.contracts import EdgeMethod, Route, SumMethod
from barymesh.protocol.edges import AlongEdges
from barymesh.protocol.sums import OverTree
from barymesh.protocol.survey import Network
from barymesh.protocol.wiring import Wiring

_NOTES_BYTES = 1 << 12


def vector_bytes(support: Support, settings: Settings) -> int:
    """The longest vector that an agent sends to one neighbour in a round."""
    if free := support._free:
        return fixed_point.ENTRY_BYTES * longest_vector(free)
    if settings.route == "tree":
        return fixed_point.ENTRY_BYTES * summed_entries(support, settings.gamma)
    width, wire = vector_layout(support.size, settings)
    return width * wire.itemsize


def largest_payload(support: Support, settings: Settings, sites: int) -> int:
    return max(vector_bytes(support, settings), sites * CARD_BYTES) + _NOTES_BYTES


class Plan:
    """All that can be prepared before the survey."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        support, settings = problem.support, problem.settings
        self.largest = largest_payload(support, settings, len(problem.sites))
        if free := support._free:
            self._on_free = (OnLine if free.dimension == 1 else OnCloud)(problem, free)
            return
        holders = [(m.name, m.measure) for m in problem.members if m.measure is not None]
        is_exact = settings.method == "sinkhorn" or settings.batch == "exact"
        self._oracle = (ExactOracle if is_exact else SampledOracle)(
            [name for name, _ in holders],
            [measure for _, measure in holders],
            support,
            settings.gamma,
            settings.seed,
        )

    @property
    def shown_weights(self) -> Array:
        """What the survey tells neighbours. Sums need only the total weight."""
        weights = np.array([member.weight for member in self._problem.members], dtype=np.float64)
        return weights if self._problem.settings.route == "edges" else np.ones_like(weights)

    def route(
        self, wiring: Wiring, network: Network, masks: Masks | None, *, in_full: bool = False
    ) -> Route:
        """With `in_full`, vectors along the edges travel as floats however long they are."""
        problem, settings = self._problem, self._problem.settings
        if settings.route == "edges":
            method = self._edge_method(wiring, network, in_full=in_full)
            return AlongEdges(method, wiring, network.tree, settings)
        return OverTree(self._sum_method(), problem, wiring, network.tree, masks)

    def _edge_method(self, wiring: Wiring, network: Network, *, in_full: bool) -> EdgeMethod:
        problem = self._problem
        as_changes = sends_changes(problem.support.size, problem.settings) and not in_full
        if problem.settings.method == "sinkhorn":
            assert isinstance(self._oracle, ExactOracle)
            return (LongSinkhorn if as_changes else Sinkhorn)(
                problem, self._oracle, wiring, network
            )
        kind = Accelerated if problem.settings.method == "accelerated" else Stochastic
        return kind(problem, self._oracle, wiring, network, as_changes=as_changes)

    def _sum_method(self) -> SumMethod:
        if self._problem.support._free:
            return self._on_free
        assert isinstance(self._oracle, ExactOracle)
        return SinkhornOnSums(self._problem, self._oracle)
