"""The family of solvers whose answer is points that move."""

from collections.abc import Iterable

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.measures import Measure, Samples
from barymesh.model.problem import Member, Problem
from barymesh.model.rows import Keyed
from barymesh.model.settings import Settings
from barymesh.model.supports import Atoms, Free
from barymesh.privacy import fixed_point
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.all_reduce import AllReduceRoute
from barymesh.protocol.contracts import Route
from barymesh.protocol.gossip_notes import CHECK_BYTES
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import RunResult, SiteMap, SolverFacts
from barymesh.solvers.free import advice
from barymesh.solvers.free.joint.method import NAME, LadderOfMaps
from barymesh.solvers.free.maps import new_maps, read_maps
from barymesh.solvers.free.pipeline import Pipeline, least_rounds, longest_preparing_vector
from barymesh.solvers.free.quantile_averaging import QuantileAveraging

_COLUMNWISE_NAME = "quantile averaging"
_JOINT_BYTES = 150_000_000
"""The joint solver's kernels, and POT once it is imported."""


def _final_stage(support: Free) -> type[QuantileAveraging | LadderOfMaps]:
    return QuantileAveraging if support.is_columnwise else LadderOfMaps


def _solver_name(support: Free) -> str:
    return _COLUMNWISE_NAME if support.is_columnwise else NAME


def _vector_bytes(support: Free) -> int:
    final = _final_stage(support).longest_vector(support)
    return fixed_point.ENTRY_BYTES * (max(final, longest_preparing_vector(support)) + 1)


class FreeSolver:
    """A `Solver`. Its methods all run on the tree all-reduce."""

    quantised_bytes: int | None = None

    def __init__(self, problem: Problem, support: Free) -> None:
        self._problem = problem
        self._method = Pipeline(problem, support, _final_stage(support))
        self.facts = SolverFacts(_solver_name(support))
        self.vector_bytes = _vector_bytes(support)

    def route(self, wiring: Wiring, network: Network, masks: Masks | None) -> Route:
        return AllReduceRoute(self._method, self._problem, wiring, network.tree, masks)


class FreeFamily:
    """A `Family`, which documents its methods."""

    needs_all_reduce = True

    def __init__(self, support: Free) -> None:
        self._support = support

    def prefers_all_reduce(self, gamma: float) -> bool:
        return True

    def check_settings(self, settings: Settings) -> None:
        if settings.method != "sinkhorn":
            raise InputError(
                f"method: {settings.method} needs a fixed support. Use a grid, or remove method."
            )
        if settings.reach is not None:
            raise InputError("reach: it needs a fixed support. Use a grid, or remove reach.")
        if settings.route != "tree":
            raise InputError("route: a free support is found by sums over the tree. Remove route.")
        least = least_rounds(self._support, settings, _final_stage(self._support))
        if settings.max_rounds < least:
            raise InputError(
                f"max_rounds: {settings.max_rounds} is too few: this job needs {least} rounds "
                "before it has any answer. Raise it, or remove it."
            )

    def review(self, settings: Settings, members: Iterable[Member], *, one_site: bool) -> list[str]:
        return advice.review(self._support, settings, members)

    def solver(self, problem: Problem) -> FreeSolver:
        return FreeSolver(problem, self._support)

    def solver_name(self, settings: Settings) -> str:
        return _solver_name(self._support)

    def blur_in_words(self, settings: Settings, *, is_default: bool, unit: str | None) -> str:
        return "none: a free support has no blur"

    def message_bytes(self, settings: Settings) -> int:
        return _vector_bytes(self._support) + CHECK_BYTES

    def measure_bytes(self, settings: Settings, measure: Measure) -> int:
        support = self._support
        # The rows, their sorted and adjusted copies, and three numbers a value for the map.
        values = measure.points.size if isinstance(measure, Samples | Keyed) else 1 << 18
        rows = values // support.dimension
        return 8 * (6 * values + 12 * rows) + (0 if support.is_columnwise else _JOINT_BYTES)

    def array_bytes(self, settings: Settings, agents: int, edges: int) -> int:
        return (6 + 8 * agents) * _vector_bytes(self._support)


class FreeResults:
    """A `ResultFamily`, which documents its methods."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms

    def read_map(self, stored: Array, version: int) -> SiteMap:
        return read_maps(self._atoms, stored, version)

    def new_map(self, result: RunResult, name: str, measure: Measure) -> SiteMap:
        return new_maps(result, name, measure)

    def earlier_solver(self, method: str) -> str:
        return _COLUMNWISE_NAME if self._atoms.is_columnwise else "moment matching"

    def shortfall(self, result: RunResult) -> str:
        error = result.history[-1].error
        limit = f"and the tolerance is {result.tolerance:g}"
        if self._atoms.is_columnwise:
            return (
                f"the median's last step was {error:.2g} standard deviations, {limit}. Raise "
                "max_rounds or the tolerance."
            )
        if error >= 1:
            return "max_rounds cut the run short. Raise it."
        return (
            f"the atoms' last step was {error:.2g} of the variance, {limit}. Raise max_rounds or "
            "the tolerance, or take logarithms of columns with long tails."
        )

    def run_in_words(self, result: RunResult) -> str:
        return "on a free support, with no blur"

    def error_curves(self, result: RunResult) -> dict[str, list[float]]:
        return {"change in the barycenter": [check.error for check in result.history]}
