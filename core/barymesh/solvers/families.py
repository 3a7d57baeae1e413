"""The one place that chooses between the solvers for fixed supports and those for free ones."""

from collections.abc import Callable, Mapping
from typing import Any

from barymesh.arrays import Array
from barymesh.model.problem import Problem
from barymesh.model.supports import Atoms, Free, Space, Support
from barymesh.protocol.contracts import Solver
from barymesh.results import store
from barymesh.results.result import RunResult
from barymesh.solvers.family import Family, ResultFamily
from barymesh.solvers.fixed.family import FixedFamily


def family_of(support: Space) -> Family:
    """The family that solves a job on this support."""
    if isinstance(support, Free):
        # Imported late, since the agents of a job on a fixed support need not wait for it.
        from barymesh.solvers.free.family import FreeFamily

        return FreeFamily(support)
    assert isinstance(support, Support)
    return FixedFamily(support)


def family_of_result(support: Support) -> ResultFamily:
    """The family that found a result on these points."""
    if isinstance(support, Atoms):
        from barymesh.solvers.free.family import FreeResults

        return FreeResults(support)
    return FixedFamily(support)


def solver_for(problem: Problem) -> Solver:
    """What the protocol is given to run a problem with."""
    return family_of(problem.support).solver(problem)


def restored(summary: Mapping[str, Any], array: Callable[[str], Array | None]) -> RunResult:
    """A result from its stored summary and arrays."""
    return store.from_parts(summary, array, family_of_result)


def caveats(result: RunResult) -> list[str]:
    """What the user must be told about this result. If it has not converged, that comes first."""
    notes = []
    if not result.converged:
        shortfall = family_of_result(result.support).shortfall(result)
        notes.append(f"not converged after {result.rounds} rounds: {shortfall}")
    if result.sampling_error > result.tolerance:
        notes.append(
            f"the pools of draws leave a sampling error of about {result.sampling_error:.1g} in "
            "L1, above the tolerance. A pool four times as large halves it."
        )
    own = (note for agent in result.agents.values() for note in agent.own_warnings)
    return list(dict.fromkeys([*notes, *result.support.notes, *result.findings.caveats, *own]))
