"""Which method and route a job on a fixed support runs on. A new method is added here."""

from barymesh.model.problem import FixedProblem
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.privacy import fixed_point
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.all_reduce import AllReduceRoute
from barymesh.protocol.contracts import Route
from barymesh.protocol.gossip import GossipRoute
from barymesh.protocol.gossip_contracts import GossipMethod
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import SolverFacts
from barymesh.solvers.fixed.gossip_base import vector_layout
from barymesh.solvers.fixed.oracles import ExactOracle, SampledOracle
from barymesh.solvers.fixed.paper import Accelerated, Stochastic
from barymesh.solvers.fixed.quantisation import is_quantised, quantised_length
from barymesh.solvers.fixed.sinkhorn_all_reduce import AllReduceSinkhorn, summed_entries
from barymesh.solvers.fixed.sinkhorn_gossip import GossipSinkhorn
from barymesh.solvers.fixed.sinkhorn_quantised import QuantisedSinkhorn


def vector_bytes(support: Support, settings: Settings) -> int:
    """The longest vector that an agent sends to one neighbour in a round."""
    if settings.route == "tree":
        return fixed_point.ENTRY_BYTES * summed_entries(support, settings.gamma)
    width, wire = vector_layout(support.size, settings)
    return width * wire.itemsize


class FixedSolver:
    """A `Solver`. It holds the own agents' oracles, which take the longest to prepare."""

    def __init__(self, problem: FixedProblem) -> None:
        self._problem = problem
        support, settings = problem.support, problem.settings
        self.facts = SolverFacts(settings.method, settings.gamma, settings.debias)
        self.vector_bytes = vector_bytes(support, settings)
        self._is_quantised = is_quantised(support.size, settings)
        self.quantised_bytes = quantised_length(support.size) if self._is_quantised else None
        holders = [(m.name, m.measure) for m in problem.members if m.measure is not None]
        is_exact = settings.method == "sinkhorn" or settings.batch == "exact"
        self._oracle = (ExactOracle if is_exact else SampledOracle)(
            [name for name, _ in holders],
            [measure for _, measure in holders],
            support,
            settings.gamma,
            settings.seed,
        )

    def route(self, wiring: Wiring, network: Network, masks: Masks | None) -> Route:
        problem, settings = self._problem, self._problem.settings
        if settings.route == "edges":
            method = self._gossip_method(wiring, network)
            return GossipRoute(method, wiring, network.tree, settings)
        assert isinstance(self._oracle, ExactOracle)
        summed = AllReduceSinkhorn(problem, self._oracle)
        return AllReduceRoute(summed, problem, wiring, network.tree, masks)

    def _gossip_method(self, wiring: Wiring, network: Network) -> GossipMethod:
        problem = self._problem
        quantised = self._is_quantised
        if problem.settings.method == "sinkhorn":
            assert isinstance(self._oracle, ExactOracle)
            return (QuantisedSinkhorn if quantised else GossipSinkhorn)(
                problem, self._oracle, wiring, network
            )
        kind = Accelerated if problem.settings.method == "accelerated" else Stochastic
        return kind(problem, self._oracle, wiring, network, quantised=quantised)
