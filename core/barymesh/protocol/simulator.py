"""All agents in one process, stepped together by the code that real agents run."""

import os
import time
from collections.abc import Callable
from dataclasses import replace

from barymesh.model.problem import Problem
from barymesh.protocol.contracts import SolverFactory
from barymesh.protocol.engine import Engine
from barymesh.results.result import RunResult, gather


def solve(
    problem: Problem, solver_for: SolverFactory, on_round: Callable[[Engine], None] | None = None
) -> RunResult:
    """Run the job to its end, calling `on_round` after each round."""
    engine = Engine(problem, solver_for)
    started, reported = time.perf_counter(), 0
    while not engine.finished:
        if not engine.survey_length:
            started = time.perf_counter()
        engine.advance()
        if on_round and engine.round > reported:
            reported = engine.round
            on_round(engine)
    seconds = time.perf_counter() - started
    outcomes = [replace(outcome, pid=os.getpid()) for outcome in engine.outcomes()]
    return gather(outcomes, problem.settings, problem.edges, seconds, engine.solver.facts)
