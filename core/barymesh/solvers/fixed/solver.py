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
from barymesh.protocol.links import ChangingLinks, FixedLinks
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import SolverFacts
from barymesh.solvers.fixed.balanced import BalancedIteration
from barymesh.solvers.fixed.gossip_base import vector_layout
from barymesh.solvers.fixed.input_sums import InputSums
from barymesh.solvers.fixed.multilevel_points import multilevel_basis
from barymesh.solvers.fixed.oracles import ExactOracle, SampledOracle
from barymesh.solvers.fixed.paper import Accelerated, Stochastic
from barymesh.solvers.fixed.quantisation import is_quantised, quantised_length
from barymesh.solvers.fixed.sinkhorn_all_reduce import AllReduceSinkhorn, Iteration
from barymesh.solvers.fixed.sinkhorn_changing import ChangingSinkhorn
from barymesh.solvers.fixed.sinkhorn_gossip import GossipSinkhorn
from barymesh.solvers.fixed.sinkhorn_quantised import QuantisedSinkhorn
from barymesh.solvers.fixed.unbalanced import UnbalancedIteration
from barymesh.solvers.fixed.unbalanced_oracle import UnbalancedOracle


def vector_bytes(support: Support, settings: Settings) -> int:
    """The bytes of the vectors that an agent sends to one neighbour in a round, unquantised."""
    if settings.route == "edges":
        width, wire = vector_layout(support.size, settings)
        return width * wire.itemsize
    basis = multilevel_basis(support, settings.gamma)
    fine, coarse = (2, 1) if settings.reach else (1, 2)
    return fixed_point.ENTRY_BYTES * (fine * support.size + coarse * (basis.size if basis else 0))


class FixedSolver:
    """A `Solver`. It holds the own agents' oracles, which take the longest to prepare."""

    def __init__(self, problem: FixedProblem) -> None:
        self._problem = problem
        support, settings = problem.support, problem.settings
        self.facts = SolverFacts(settings.method, settings.gamma, settings.debias)
        self.vector_bytes = vector_bytes(support, settings)
        self._is_quantised = is_quantised(support.size, settings)
        self.quantised_bytes = quantised_length(support.size) if self._is_quantised else None
        names = [member.name for member in problem.members if member.measure is not None]
        measures = [member.measure for member in problem.members if member.measure is not None]
        self._oracle: ExactOracle | SampledOracle | UnbalancedOracle
        if settings.reach:
            self._oracle = UnbalancedOracle(
                names, measures, support, settings.gamma, settings.reach
            )
        elif settings.method == "sinkhorn" or settings.batch == "exact":
            self._oracle = ExactOracle(names, measures, support, settings.gamma, settings.seed)
        else:
            self._oracle = SampledOracle(names, measures, support, settings.gamma, settings.seed)

    def route(self, wiring: Wiring, network: Network, masks: Masks | None) -> Route:
        problem = self._problem
        if problem.settings.route == "tree":
            summed = AllReduceSinkhorn(problem, self._iteration())
            return AllReduceRoute(summed, problem, wiring, network.tree, masks)
        method = self._gossip_method(wiring, network)
        links: FixedLinks | ChangingLinks
        if isinstance(method, ChangingSinkhorn):
            links = method.links
        else:
            links = FixedLinks(wiring, method.width, method.wire)
        sums = InputSums(problem, network.least_weight)
        return GossipRoute(method, sums, links, wiring, network.tree, problem.settings)

    def _iteration(self) -> Iteration:
        if isinstance(self._oracle, UnbalancedOracle):
            return UnbalancedIteration(self._problem, self._oracle)
        assert isinstance(self._oracle, ExactOracle)
        return BalancedIteration(self._problem, self._oracle)

    def _gossip_method(self, wiring: Wiring, network: Network) -> GossipMethod:
        problem, oracle = self._problem, self._oracle
        assert not isinstance(oracle, UnbalancedOracle)
        if problem.settings.method != "sinkhorn":
            paper = Accelerated if problem.settings.method == "accelerated" else Stochastic
            return paper(problem, oracle, wiring, network, quantised=self._is_quantised)
        assert isinstance(oracle, ExactOracle)
        if problem.settings.has_changing_graph:
            return ChangingSinkhorn(problem, oracle, wiring, network)
        sinkhorn = QuantisedSinkhorn if self._is_quantised else GossipSinkhorn
        return sinkhorn(problem, oracle, wiring, network)
