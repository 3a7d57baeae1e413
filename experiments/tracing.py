"""Running a problem in the simulator, and recording it round by round."""

import time
from collections.abc import Collection, Iterator

import numpy as np

from barymesh.arrays import Array, State
from barymesh.model.problem import Problem
from barymesh.protocol.engine import Engine
from barymesh.protocol.gossip import GossipRoute
from barymesh.solvers.families import solver_for
from barymesh.solvers.fixed.gossip_base import GossipBase

Numbers = State
"""All that an experiment measured, as named arrays. Its figures need nothing else."""


def rounds_of(problem: Problem) -> Iterator[tuple[Engine, Array, float]]:
    """After each round: the engine, and that round's estimates (agents, n) and dual value.

    `Engine.advance` ends with the next round's gradients. What depends on the gradients alone is
    therefore read before it, and a running average after it.
    """
    engine = Engine(problem, solver_for)
    while not engine.setup_length:
        engine.advance()
    averaged = problem.settings.method != "sinkhorn"
    route = engine.route
    assert isinstance(route, GossipRoute)
    method = route.method
    assert isinstance(method, GossipBase)
    vectors = route.links.vectors
    while route.sends_vectors and not engine.finished:
        value = float(method.dual_values.sum())
        estimates = method.estimates(vectors)
        engine.advance()
        yield engine, method.estimates(vectors) if averaged else estimates, value


def worst_error(estimates: Array, answer: Array) -> float:
    """The L1 distance from the barycenter to the agent that is farthest from it."""
    return float(np.abs(estimates - answer.ravel()).sum(axis=1).max())


def trace(
    problem: Problem,
    answer: Array,
    at: Collection[int] | None = None,
    *,
    shown: int = 0,
    until: float = 0.0,
) -> Numbers:
    """Figures for the rounds in `at` (default: all) and the last one.

    It keeps the estimates of the first `shown` agents, and ends early at an error of `until`.
    """
    rows, frames = [], []
    for engine, estimates, value in rounds_of(problem):
        is_last = engine.finished or engine.round == problem.settings.max_rounds
        if at is None or engine.round in at or is_last:
            squared = float(np.vdot(estimates, engine.wiring.laplacian(estimates)))
            error = worst_error(estimates, answer)
            rows.append((engine.round, value, max(squared, 0) ** 0.5, error))
            frames.append(estimates[:shown].astype(np.float32))
            if error <= until:
                break
    columns = dict(zip(("round", "dual", "consensus", "error"), np.array(rows).T, strict=True))
    return {**columns, "estimates": np.array(frames)}


def position(run: Numbers, round_number: int) -> int:
    """Where a trace holds this round, or its last one if the run stopped before."""
    return int(np.searchsorted(run["round"], round_number, side="right")) - 1


def seconds_a_round(problem: Problem) -> float:
    """The median CPU time of a round, which leaves out setting up."""
    return float(np.median(np.diff([time.process_time() for _ in rounds_of(problem)])))


def spread(last: int, count: int) -> set[int]:
    """About `count` rounds from 1 to `last`, evenly spaced on a logarithmic axis."""
    return {round(k) for k in np.geomspace(1, last, count).tolist()}
