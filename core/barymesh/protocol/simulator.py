"""All agents in one process, stepped together by the code that real agents run."""

import os
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from barymesh.arrays import Indices
from barymesh.errors import InputError
from barymesh.model.problem import Problem
from barymesh.protocol.contracts import SolverFactory
from barymesh.protocol.engine import Engine
from barymesh.protocol.tree_setup import Finding
from barymesh.results.history import Check
from barymesh.results.result import RunResult, gather

_FRAME_BYTES = 17
"""What a message's number, digest and field lengths add to it, give or take 3."""


def solve(
    problem: Problem,
    solver_for: SolverFactory,
    on_round: Callable[[Engine], None] | None = None,
    on_check: Callable[[Check], object] | None = None,
) -> RunResult:
    """Run the job to its end, or until `on_check` returns something true."""
    engine = Engine(problem, solver_for)
    started = time.perf_counter()
    reported = 0
    sent = np.zeros(len(problem.members), np.intp)
    while not engine.finished:
        if engine.obstacle:
            raise InputError(engine.obstacle.reason)
        if engine.route:
            engine.route.history.listener = on_check
        else:
            started = time.perf_counter()
        sent += _bytes_of_next_exchange(engine)
        engine.advance()
        if on_round and engine.round > reported:
            reported = engine.round
            on_round(engine)
    seconds = time.perf_counter() - started
    outcomes = [
        replace(outcome, pid=os.getpid(), bytes_sent=count)
        for outcome, count in zip(engine.outcomes(), sent.tolist(), strict=True)
    ]
    return gather(outcomes, problem.settings, problem.edges, seconds, engine.solver.facts)


def _bytes_of_next_exchange(engine: Engine) -> Indices:
    """What each real agent would send. Greetings and the list of members are left out."""
    if engine.route is None:
        return engine.wiring.degrees * (_FRAME_BYTES + 8 * len(Finding))
    messages, payload = engine.route.sent_bytes()
    return messages * _FRAME_BYTES + payload
