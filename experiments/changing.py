"""Error over the rounds and over the vectors sent, on graphs that change every round."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from barymesh.arrays import Array, nest, unnest
from barymesh.model.problem import Problem
from barymesh.protocol.engine import Engine
from barymesh.protocol.gossip import GossipRoute
from barymesh.solvers.families import solver_for
from barymesh.solvers.fixed.sinkhorn_changing import ChangingSinkhorn
from experiments import drawing, problems
from experiments.tracing import Numbers, trace, worst_error

_TARGET = 1e-3
_CASES = ("gaussians-10", "von-mises-10", "digits-10")
_GRAPHS = ("every edge", "active 0.5", "active 0.2", "one edge at a time")


def measure(quick: bool) -> Numbers:
    numbers: Numbers = {}
    for name in _CASES:
        problem, answer = problems.case(name)
        problem = problems.changed(problem, max_rounds=12 if quick else 2000)
        errors = trace(problem, answer, until=_TARGET)["error"]
        sent = 2 * len(problem.edges) * np.arange(1, len(errors) + 1)
        in_turn = replace(problem, schedule=tuple((edge,) for edge in problem.edges))
        runs = (
            {"error": errors, "vectors": sent},
            _trace(problems.changed(problem, active=0.5), answer),
            _trace(problems.changed(problem, active=0.2), answer),
            _trace(problems.changed(in_turn, period=len(problem.edges)), answer),
        )
        for label, run in zip(_GRAPHS, runs, strict=True):
            numbers |= nest(f"{name}.{label}", run)
    return numbers


def _trace(problem: Problem, answer: Array) -> Numbers:
    """Each round's error, and the vectors sent up to it, until the error reaches the target."""
    engine = Engine(problem, solver_for)
    errors: list[float] = []
    vectors: list[int] = []
    while not engine.finished and min(errors, default=2) > _TARGET:
        engine.advance()
        if isinstance(route := engine.route, GossipRoute) and route.sends_vectors:
            assert isinstance(route.method, ChangingSinkhorn)
            errors.append(worst_error(route.method.estimates(route.method.proposed), answer))
            vectors.append(route.links.degrees.sum())
    return {"error": np.array(errors), "vectors": np.cumsum(vectors)}


def draw(numbers: Numbers, out: Path) -> str:
    figure, axes = drawing.panels(2, len(_CASES), (3.6, 2.7), sharey=True)
    rows = []
    for name, (by_round, by_vectors) in zip(_CASES, axes.T, strict=True):
        row = [name]
        for label in _GRAPHS:
            run = unnest(f"{name}.{label}", numbers)
            errors = run["error"]
            by_round.semilogy(np.arange(1, len(errors) + 1), errors, label=label)
            by_vectors.semilogy(run["vectors"], errors)
            over = "" if errors[-1] <= _TARGET else "over "
            row.append(f"{over}{len(errors):,} ({run['vectors'][-1]:,})")
        by_round.set(title=name, xlabel="round")
        by_vectors.set(xlabel="vectors sent")
        rows.append(row)
    for axis in axes[:, 0]:
        axis.set_ylabel(drawing.ERROR)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    drawing.save(figure, out / "changing.png")
    return drawing.table(["rounds (vectors sent)", *_GRAPHS], rows)
