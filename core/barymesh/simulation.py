"""Solving a problem with all its agents in this process."""

from collections.abc import Callable

from barymesh.model.problem import Problem
from barymesh.protocol import simulator
from barymesh.protocol.engine import Engine
from barymesh.result import Result
from barymesh.solvers.families import solver_for


def solve(problem: Problem, on_round: Callable[[Engine], None] | None = None) -> Result:
    """Run the job to its end, calling `on_round` after each round."""
    run = simulator.solve(problem, solver_for, on_round)
    return Result(**vars(run) | {"warnings": problem.warnings})
