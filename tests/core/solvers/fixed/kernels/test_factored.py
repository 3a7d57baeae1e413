import tracemalloc

import numpy as np
import pytest

from barymesh import Grid, Samples
from barymesh.solvers.fixed.kernels import factored
from barymesh.solvers.fixed.kernels.factored import FactoredOracle
from barymesh.solvers.fixed.oracles import ExactOracle
from tests.core.solvers.fixed.kernels.test_kernels import (
    assert_close,
    potential,
    random_grid,
    squared,
)
from tests.known import log_gradient


@pytest.mark.parametrize("seed", range(24))
def test_against_one_logsumexp(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        monkeypatch.setattr(factored, "MAX_CACHED", 0)
    grid = random_grid(rng, 2 + seed % 2)
    low, high = grid.bounding_box()
    spread = (high - low) * rng.choice([0.02, 0.3])
    sources = rng.uniform(low, high) + spread * rng.standard_t(2, (150, grid.dimension))
    masses = rng.random(150) ** rng.choice([0, 40])
    masses /= masses.sum()
    gamma = 10 ** rng.uniform(-1.5, 2)
    oracle = FactoredOracle(sources, masses, grid.axes, gamma)
    costs = squared(sources, grid.points)
    for u in (potential(rng, grid.points) for _ in range(2)):
        logs, values = oracle.evaluate(u[None])
        assert_close((logs[0], values[0]), log_gradient(costs, masses, u, gamma), costs / gamma, u)


def test_an_axis_of_one_point_and_a_wild_outlier():
    grid = Grid((0, 9, 10), (2, 2, 1))
    sources = np.array([[3, 2.5], [4.2, -1], [1e6, 2]])
    masses = np.full(3, 1 / 3)
    logs, _ = FactoredOracle(sources, masses, grid.axes, 2.0).evaluate(np.zeros((1, 10)))
    wanted, _ = log_gradient(squared(sources, grid.points), masses, np.zeros(10), 2.0)
    assert logs[0] == pytest.approx(wanted, abs=1e-9)


def test_many_rows_need_memory_for_the_axes_and_not_the_points():
    grid = Grid((-4, 4, 50), (-4, 4, 50))
    rows = Samples(np.random.default_rng(0).normal(size=(10_000, 2)))
    tracemalloc.start()
    oracle = ExactOracle(["a"], [rows], grid, grid.default_gamma(), 0)
    logs, _ = oracle.evaluate(np.zeros((1, grid.size)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * 10_000 * 100
    assert np.exp(logs[0]) @ grid.points == pytest.approx(rows.points.mean(axis=0), abs=1e-3)
