"""The gradient kernels beside plain NumPy, on one thread."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from barymesh import Grid, Histogram
from barymesh.arrays import Array
from barymesh.simulation import solve
from barymesh.solvers.fixed.kernels.sampled import softmax_sums
from barymesh.solvers.fixed.oracles import ExactOracle
from benchmarks.libraries import Case
from benchmarks.tools import Row, best_seconds


def image_gradient() -> Iterator[Row]:
    case, rng = Case.named("mri-4"), np.random.default_rng(0)
    solved = solve(replace(case.problem, settings=replace(case.problem.settings, tolerance=1e-3)))
    final = solved.agents["agent-0"].potential
    assert final is not None
    z, dense = np.arange(256.0), rng.random((256, 256))
    # The floor spares the baseline denormal numbers, which would slow it and flatter us.
    kernel = np.exp(np.maximum(-((z[:, None] - z) ** 2) / 8, -300))
    mild = rng.random((256, 256))

    def bare() -> object:
        scaling = np.exp(mild)
        return np.log(scaling * (kernel @ (dense / (kernel @ scaling @ kernel)) @ kernel))

    ramp, saddle = np.add.outer(z, z) / 510, np.outer(z - 128, z - 128) / (2 * 128**2)
    waves = np.outer(np.sin(z / 40), np.cos(z / 55)) / 2
    for name, image, u in [
        ("an MRI slice at its final potential", case.images[0], final),
        ("an MRI slice, a ramp spanning 20,000", case.images[0], 20000 * ramp),
        ("no zeros, noise spanning 5,000", dense, 5000 * rng.random((256, 256))),
        ("no zeros, a ramp spanning 5,000", dense, 5000 * ramp),
        ("no zeros, a ramp spanning 20,000", dense, 20000 * ramp),
        ("no zeros, a saddle spanning 5,000", dense, 5000 * saddle),
        ("no zeros, waves spanning 5,000", dense, 5000 * waves),
        ("no zeros, a saddle spanning 20,000", dense, 20000 * saddle),
    ]:
        oracle = ExactOracle(["a"], [Histogram(image)], Grid.image((256, 256)), 8, 0)
        with threadpool_limits(1):
            ours, plain = best_seconds(partial(oracle.evaluate, u.reshape(1, -1)), bare, repeats=30)
        measured = f"{ours / plain:.1f}× ({1e3 * ours:.1f} ms against {1e3 * plain:.1f} ms)"
        yield Row(f"256×256 gradient, {name}, beside unsafe scaling", measured)


def _plain_softmax(points: Array, gamma: float, draws: Array, u: Array) -> Array:
    costs = sum((draws[:, k, None] - points[:, k]) ** 2 for k in range(points.shape[1]))
    logits = u - costs / gamma
    terms = np.exp(logits - logits.max(axis=1, keepdims=True))
    mean: Array = (terms / terms.sum(axis=1, keepdims=True)).mean(axis=0)
    return mean


def sampled_gradient() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for name, grid, gamma in [
        ("100 on a line", Grid((-5, 5, 100)), 0.1),
        ("65,536 on a line", Grid((-5, 5, 65536)), 0.1),
        ("65,536 as an image", Grid.image((256, 256)), 8.0),
    ]:
        draws, u = grid.points[rng.integers(grid.size, size=100)], 50 * rng.random(grid.size)
        with threadpool_limits(1):
            ours, plain = best_seconds(
                partial(softmax_sums, grid, gamma, draws, u),
                partial(_plain_softmax, grid.points, gamma, draws, u),
                repeats=300 if grid.size == 100 else 5,
            )
        measured = f"{plain / ours:.1f}× ({1e3 * ours:.3g} ms against {1e3 * plain:.3g} ms)"
        workload = f"sampled gradient, batch 100, n = {name}, faster than a plain softmax"
        yield Row(workload, measured)
