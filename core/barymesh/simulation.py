"""Solving a problem with all its agents in this process."""

from collections.abc import Callable

from barymesh.model.problem import Problem
from barymesh.protocol import simulator
from barymesh.protocol.engine import Engine
from barymesh.result import Result
from barymesh.results.history import Check
from barymesh.solvers.families import solver_for
from barymesh.threads import threads_for


def solve(
    problem: Problem,
    on_round: Callable[[Engine], None] | None = None,
    on_check: Callable[[Check], object] | None = None,
) -> Result:
    """Run the job to its end, or until `on_check` returns something true."""
    with threads_for(problem):
        run = simulator.solve(problem, solver_for, on_round, on_check)
    return Result(**vars(run) | {"warnings": problem.warnings})
