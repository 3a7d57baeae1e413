"""The family of solvers whose answer is masses on given points."""

from collections.abc import Iterable

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model import routes
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples
from barymesh.model.problem import FixedProblem, Member, Problem
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.privacy.fixed_point import ENTRY_BYTES
from barymesh.protocol.delta_sums import block_count
from barymesh.protocol.gossip_notes import CHECK_BYTES
from barymesh.results.result import RunResult, SiteMap
from barymesh.solvers.fixed import advice, diagnosis, maps, quadrature
from barymesh.solvers.fixed.balanced import sums_are_quantised
from barymesh.solvers.fixed.debias import LEAST_CYCLE
from barymesh.solvers.fixed.kernels.cloud import MAX_CACHED
from barymesh.solvers.fixed.oracles import CONDENSE_ABOVE
from barymesh.solvers.fixed.quantisation import is_quantised, quantised_length
from barymesh.solvers.fixed.solver import FixedSolver, vector_bytes

_LEAST_ACTIVE = 1e-4


class FixedFamily:
    """A `Family` and a `ResultFamily`, which document its methods."""

    needs_all_reduce = False

    def __init__(self, support: Support) -> None:
        self._support = support

    def prefers_all_reduce(self, gamma: float) -> bool:
        return routes.is_stiff(self._support, gamma)

    def check_settings(self, settings: Settings) -> None:
        support = self._support
        if settings.robust:
            raise InputError("robust: the median needs a free support. Use one, or remove robust.")
        _check_changing_graph(settings)
        _check_reach(support, settings)
        matrix = support.given_costs
        if settings.debias is True and matrix is not None and not np.allclose(matrix, matrix.T):
            raise InputError(
                "debias: the cost matrix is not symmetric. Make it so, or drop debias."
            )
        largest = float(np.abs(support.costs(support.sources_at([0]))).max())
        if largest / settings.gamma > 1e14:
            raise InputError(
                f"gamma: {settings.gamma:g} is lost to rounding beside costs of {largest:g}. "
                f"Raise it; {support.default_gamma():g} suits this support."
            )

    def review(self, settings: Settings, members: Iterable[Member], *, one_site: bool) -> list[str]:
        return advice.review(self._support, settings, members, one_site)

    def solver_name(self, settings: Settings) -> str:
        return settings.method

    def solver(self, problem: Problem) -> FixedSolver:
        return FixedSolver(FixedProblem(**vars(problem)))

    def blur_in_words(self, settings: Settings, *, is_default: bool, unit: str | None) -> str:
        text = f"{settings.gamma:g}{' (the default)' if is_default else ''}"
        if (width := self._support.blur(settings.gamma)) is None:
            return f"{text}: mass spreads over points whose costs differ by about that much"
        text += f": a blur with standard deviation {width:.3g}, {unit or self._support.unit}"
        if settings.debias:
            text += f", which debias {'mostly ' if settings.debias == 'smooth' else ''}removes"
        if settings.reach and settings.reach < 10 * width:
            text += ". With a reach under ten times the blur, it also distorts the answer's total"
        return text

    def message_bytes(self, settings: Settings) -> int:
        size = self._support.size
        unquantised = vector_bytes(self._support, settings)
        if settings.route == "tree" and not settings.reach and sums_are_quantised(size, settings):
            entries = unquantised // ENTRY_BYTES
            return 2 * entries + ENTRY_BYTES * block_count(entries)
        vector = unquantised
        if is_quantised(size, settings):
            # Half of a vector in floats is debiasing's. It crosses an edge at most once in a cycle.
            debiasing = unquantised // (2 * LEAST_CYCLE) if settings.debias is True else 0
            vector = quantised_length(size) + debiasing
        return round(vector * (settings.active or 1)) + CHECK_BYTES

    def measure_bytes(self, settings: Settings, measure: Measure) -> int:
        support = self._support
        if support.product_axes and isinstance(measure, Histogram):
            return 3 * measure.masses.nbytes
        if isinstance(measure, Cohort):
            # Each image has a potential, a velocity and a gradient, as an agent has.
            each = (self.measure_bytes(settings, Histogram(image)) for image in measure.images)
            return sum(each) + 12 * measure.images.nbytes
        if support.product_axes and isinstance(measure, Gaussian) and support.dimension > 1:
            nodes = [
                axis.points for axis in quadrature.lattice(measure, support, settings.gamma)[0]
            ]
            return 8 * 8 * int(np.prod(nodes, dtype=float))
        if isinstance(measure, Sampler):
            atoms = measure.pool or max(4096, (1 << 24) // support.size)
        elif isinstance(measure, Samples | Histogram):
            atoms = int(np.count_nonzero(measure.masses))
        else:
            atoms = len(
                quadrature.atoms_of(
                    measure, support, settings.gamma, np.random.default_rng(0)
                ).masses
            )
        data = 3 * 8 * atoms * (support.dimension + 1)
        if settings.method != "sinkhorn" and settings.batch != "exact":
            return data
        if support.dimension == 1 and atoms > CONDENSE_ABOVE:
            atoms = min(atoms, 20 * support.size)
        return data + 8 * (atoms * support.size if atoms * support.size <= MAX_CACHED else 0)

    def array_bytes(self, settings: Settings, agents: int, edges: int) -> int:
        support = self._support
        vectors = (
            12
            + (14 if settings.debias is True else 10 if settings.debias else 9) * agents
            + (3.5 if settings.has_changing_graph else 1.5) * edges
            + (6 * agents if settings.reach else 0)
        )
        matrix = support.given_costs
        squares = 0 if matrix is None else matrix.size
        if settings.debias is True and not support.product_axes and support.size**2 <= MAX_CACHED:
            squares += 2 * support.size**2
        return int(8 * (vectors * support.size + squares))

    def read_map(self, stored: Array, version: int) -> SiteMap:
        return maps.site_map(stored, self._support)

    def new_map(self, result: RunResult, name: str, measure: Measure) -> SiteMap:
        return maps.fitted_potential(result, name, measure)

    def earlier_solver(self, method: str) -> str:
        return method

    def shortfall(self, result: RunResult) -> str:
        return diagnosis.shortfall(result)

    def run_in_words(self, result: RunResult) -> str:
        reach = f" and a reach of {result.reach:g}" if result.reach else ""
        return f"with γ = {result.gamma:g}{', debiased' if result.debias else ''}{reach}"

    def error_curves(self, result: RunResult) -> dict[str, list[float]]:
        history = result.history
        main = "error" if result.route == "tree" else "disagreement between agents"
        rest = "debiasing still to do" if result.debias else "noise and rounding"
        curves = {
            main: [check.disagreement for check in history],
            rest: [check.residual for check in history],
        }
        kept = {name: curve for name, curve in curves.items() if max(curve) > result.tolerance}
        return kept or {"error": [check.error for check in history]}


def _check_changing_graph(settings: Settings) -> None:
    if settings.active is not None and settings.active < _LEAST_ACTIVE:
        raise InputError(
            f"graph.active: at {settings.active:g}, edges would hardly ever be used. Use at least "
            f"{_LEAST_ACTIVE:g}."
        )
    if settings.has_changing_graph and settings.method != "sinkhorn":
        raise InputError(
            f"graph: the {settings.method} method needs every edge in every round. Use method: "
            "sinkhorn, or one fixed graph."
        )
    if settings.has_changing_graph and settings.debias is True:
        raise InputError(
            "graph: debias: true sends vectors along a fixed tree in every round. Use debias: "
            "smooth, or one fixed graph."
        )


def _check_reach(support: Support, settings: Settings) -> None:
    if settings.reach is None:
        return
    if settings.route != "tree":
        raise InputError(
            "reach: unbalanced transport runs only on sums over the tree. Remove route, and use "
            "method: sinkhorn."
        )
    if settings.debias:
        raise InputError("reach: unbalanced transport cannot be debiased. Remove debias or reach.")
    ratio = settings.reach * settings.reach / settings.gamma
    if not 1e-4 <= ratio <= 1e10:
        remedy = "Raise it, or lower gamma" if ratio < 1 else "Lower it, or remove it"
        raise InputError(
            f"reach: {settings.reach:g} is out of all proportion to gamma, {settings.gamma:g}. It "
            f"is a distance, {support.unit}. {remedy}."
        )
