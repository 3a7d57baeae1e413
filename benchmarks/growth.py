"""How rounds, time and memory grow with the job, in the simulator."""

import math
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from unittest import mock

import numpy as np

from barymesh import Gaussian, Grid, Histogram, Measure, Samples, Support
from barymesh.job.load import load_job
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.simulation import solve
from barymesh.solvers.families import family_of
from barymesh.solvers.fixed import quantisation
from benchmarks.libraries import rounds_to
from benchmarks.tools import ACCURACY, CASES, DEMO, Row, best_seconds, gaussians

_LONG_CASES = ("mri-4", "far-pixels")


def _problem(support: Support, measures: list[Measure], gamma: float, graph: str | None) -> Problem:
    names = [f"agent-{k}" for k in range(len(measures))]
    members = tuple(map(Member, names, measures))
    return Problem(support, Settings(gamma), members, named_edges(graph, names))


def _gaussians(count: int, graph: str | None = None, points: int = 100) -> Problem:
    measures: list[Measure] = [Gaussian(each["mean"], each["std"]) for each in gaussians(count)]
    return _problem(Grid((-5, 5, points)), measures, 0.1, graph)


def _discs(side: int) -> Problem:
    """The same four discs and the same blur, on more pixels."""
    y, x = np.indices((side, side)) / side
    discs = [(0.4, 0.4, 0.2), (0.6, 0.5, 0.25), (0.5, 0.6, 0.15), (0.45, 0.55, 0.3)]
    measures: list[Measure] = [Histogram(np.hypot(y - a, x - b) < r) for a, b, r in discs]
    return _problem(Grid.image((side, side)), measures, 4 * (side / 80) ** 2, "cycle")


def _samples(count: int, dimension: int) -> Problem:
    rng, points = np.random.default_rng(0), 200 if dimension == 1 else 32
    measures: list[Measure] = [
        Samples(rng.normal(k / 2, 0.6, (count, dimension))) for k in range(4)
    ]
    return _problem(Grid(*[(-4, 5, points)] * dimension), measures, 0.2, "cycle")


def _cost(problem: Problem) -> tuple[float, float, int]:
    result, [seconds] = solve(problem), best_seconds(lambda: solve(problem))
    tracemalloc.start()
    solve(replace(problem, settings=replace(problem.settings, max_rounds=20)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, result.rounds


def tenfold() -> Iterator[Row]:
    families: list[tuple[str, Callable[[int], Problem], int, int]] = [
        ("agents", _gaussians, 100, 1000),
        ("points on a line", lambda n: _gaussians(10, "cycle", n), 1000, 10_000),
        ("image side, for ten times the pixels", _discs, 80, 253),
        ("samples on a line", lambda n: _samples(n, 1), 100_000, 1_000_000),
        ("samples in a plane", lambda n: _samples(n, 2), 1000, 10_000),
    ]
    for name, make, usual, larger in families:
        before, after = _cost(make(usual)), _cost(make(larger))
        seconds, memory, more = (b / a for a, b in zip(before, after, strict=True))
        yield Row(
            f"{name}, {usual:,} to {larger:,}",
            f"time a round {seconds / more:.1f}×, memory {memory:.1f}×; "
            f"{before[2]} to {after[2]} rounds, {before[0]:.2f} to {after[0]:.2f} s",
        )


def bytes_and_rounds() -> Iterator[Row]:
    """What sending changes costs in rounds and accuracy, beside the same jobs in floats."""
    problems = {name: load_job(CASES / name / "job.yaml").problem() for name in _LONG_CASES}
    problems["ten Gaussians on 1,000 points"] = _gaussians(10, "cycle", 1000)
    problems["four discs"] = _discs(80)
    problems["samples in a plane"] = _samples(1000, 2)
    # At 80 pixels, exact debiasing does not settle on the discs' edges, in floats either.
    for name, given in [("ten Gaussians", _gaussians(10, "cycle", 1000)), ("discs", _discs(40))]:
        for variant, settings in [
            ("debias: true", replace(given.settings, debias=True)),
            ("Algorithm 4", replace(given.settings, method="accelerated", max_rounds=1000)),
        ]:
            problems[f"{name}, {variant}"] = replace(given, settings=settings)
    for name, given in problems.items():
        problem = replace(given, settings=replace(given.settings, route="edges"))
        with mock.patch.object(quantisation, "QUANTISED_FROM", math.inf):
            floats = solve(problem)
        changes = solve(problem)
        each = family_of(problem.support).message_bytes(problem.settings) / problem.support.size
        apart = np.abs(changes.barycenter - floats.barycenter).sum()
        yield Row(
            f"changes beside float32, {name}",
            f"at most {each:.2f} bytes a point; {changes.rounds} rounds against {floats.rounds}; "
            f"L1 {apart:.0e} apart",
        )


def rounds() -> Iterator[Row]:
    for folder in sorted([DEMO, *(job.parent for job in CASES.glob("*/job.yaml"))], key=str):
        problem, expected = (
            load_job(folder / "job.yaml").problem(),
            np.load(folder / "expected.npy"),
        )
        problem = replace(problem, settings=replace(problem.settings, route="edges"))
        measured = f"{rounds_to(problem, expected, 1e-4)}; stops at {solve(problem).rounds}"
        yield Row(f"rounds to L1 1e-4, {folder.name}", measured)
    dense = _gaussians(100)
    expected = solve(replace(dense, settings=replace(dense.settings, tolerance=1e-7))).barycenter
    for graph in ("cycle", "random_regular", "erdos_renyi", "star"):
        problem = _gaussians(100, graph)
        stops = solve(replace(problem, settings=replace(problem.settings, tolerance=ACCURACY)))
        measured = f"{rounds_to(problem, expected, ACCURACY)}; stops at {stops.rounds}"
        yield Row(f"rounds to L1 1e-3, 100 Gaussians, {graph}", measured)
