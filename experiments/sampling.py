"""Algorithm 4 with sampled and with exact gradients, as the support grows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from barymesh import Grid, Histogram, Points
from barymesh.model.problem import Problem
from experiments import drawing, problems
from experiments.tracing import Numbers, seconds_a_round, trace

_BATCHES = {"batch 100": 100, "exact": "exact"}
_KERNELS = {"any points": "-", "a grid": "--"}


def measure(quick: bool) -> Numbers:
    sides, rounds = ((4, 8), 100) if quick else ((8, 11, 16, 23, 32, 45, 64), 1000)
    seconds = np.zeros((len(_BATCHES), len(_KERNELS), len(sides)))
    errors = np.zeros((len(_BATCHES), len(sides)))
    for k, side in enumerate(sides):
        grid = _blobs(side)
        # The same points without the knowledge that they form a grid: the paper's n² case.
        points = replace(grid, support=Points(problems.points_of(grid)))
        answer = problems.answer_to(grid)
        for b, batch in enumerate(_BATCHES.values()):
            timed = [problems.as_in_paper(problem, 30, batch=batch) for problem in (points, grid)]
            seconds[b, :, k] = [seconds_a_round(problem) for problem in timed]
            run = trace(problems.as_in_paper(grid, rounds, batch=batch), answer, at=())
            errors[b, k] = run["error"][-1]
    sizes = np.array(sides) ** 2
    return {"sizes": sizes, "rounds": np.array(rounds), "seconds": seconds, "errors": errors}


def _blobs(side: int) -> Problem:
    """Four histograms on the unit square, each a bell near one corner, on a cycle."""
    grid = Grid((0, 1, side), (0, 1, side))
    centres = ((0.3, 0.3), (0.3, 0.7), (0.7, 0.7), (0.7, 0.3))
    bells = [np.exp(-((grid.points - centre) ** 2).sum(axis=1) / 0.03) for centre in centres]
    return problems.network([Histogram(bell) for bell in bells], grid, 0.02, "cycle")


def draw(numbers: Numbers, out: Path) -> str:
    sizes = numbers["sizes"]
    figure, ((cost, accuracy),) = drawing.panels(1, 2, (4.8, 3.4))
    columns = {"n": [f"{n:,}" for n in sizes]}
    for b, batch in enumerate(_BATCHES):
        for (kernel, style), seconds in zip(_KERNELS.items(), numbers["seconds"][b], strict=True):
            cost.loglog(sizes, 1e3 * seconds, f"C{b}o{style}", label=f"{batch}, {kernel}")
            columns[f"ms: {batch}, {kernel}"] = [f"{1e3 * s:.1f}" for s in seconds]
    for b, (batch, errors) in enumerate(zip(_BATCHES, numbers["errors"], strict=True)):
        accuracy.loglog(sizes, errors, f"C{b}o-", label=batch)
        columns[f"error: {batch}"] = [f"{error:.2g}" for error in errors]
    cost.set_ylabel("CPU time of a round, ms")
    accuracy.set_ylabel(f"{drawing.ERROR} at N = {numbers['rounds']:,}")
    for axis in (cost, accuracy):
        axis.set_xlabel("support points, n")
        axis.legend(fontsize=9)
    drawing.save(figure, out / "sampling.png")
    return drawing.table(list(columns), zip(*columns.values(), strict=True))
