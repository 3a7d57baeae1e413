"""Every fast kernel against one plain logsumexp."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp

from barymesh import Circle, Gaussian, Grid, Histogram, Points, Samples, VonMises
from barymesh.model.supports import Axis
from barymesh.solvers.fixed import quadrature
from barymesh.solvers.fixed.kernels import cloud, extended_range
from barymesh.solvers.fixed.kernels.axis import AxisKernel
from barymesh.solvers.fixed.kernels.sampled import softmax_sums
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.portable import rough_exp, row_sums
from tests.known import l1, log_gradient


def potential(rng, points):
    """Noise, a ramp, a bowl, or spikes, with a span from 1 to tens of thousands."""
    span = 10 ** rng.uniform(0, 4.5)
    unit = (points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-9)
    shapes = [
        rng.random(len(points)),
        unit @ rng.normal(size=points.shape[1]),
        (unit**2).sum(axis=1) * rng.choice([-4, 4]),
        rng.random(len(points)) < 0.02,
    ]
    return span * shapes[rng.integers(4)] + rng.normal(size=len(points)) + rng.normal() * span


def sparse_masses(rng, size):
    masses = rng.random(size) ** 8 * (rng.random(size) < rng.choice([0.003, 0.1, 1]))
    masses[rng.integers(size)] = 1
    return masses / masses.sum()


def random_grid(rng, dimension):
    most = {1: 700, 2: 40, 3: 11}[dimension]
    starts, counts = rng.normal(size=dimension) * 9, rng.integers(2, most, dimension)
    return Grid(*((a, a + n * rng.uniform(0.5, 2), n) for a, n in zip(starts, counts, strict=True)))


def squared(a, b):
    return ((a[:, None] - b) ** 2).sum(axis=2)


def assert_close(got, wanted, costs, u):
    rounding = 1e-13 * (np.abs(costs).max() + np.abs(u).max() + 1000)
    np.testing.assert_allclose(got[0], wanted[0], rtol=0, atol=rounding)
    assert got[1] == pytest.approx(wanted[1], abs=rounding)


@pytest.mark.parametrize("seed", range(40))
def test_one_pass_between_any_two_axes(seed):
    rng = np.random.default_rng(seed)
    most = 3000 if seed % 8 == 0 else 300
    source, target = (
        Axis(a, a + 100 * rng.uniform(0.1, 3), rng.integers(most // 3, most))
        for a in rng.normal(size=2) * 50
    )
    gamma = 10 ** rng.uniform(-3, 2)
    values = np.array([potential(rng, source.values[:, None]) for _ in range(5)])
    if seed % 2:
        # Many rows that differ little, as those of an image do.
        values = values[0] + np.outer(np.linspace(0, 0.3, 40), values[4])
    values[1, rng.random(source.points) < 0.97] = -np.inf
    values[2, 1:] = values[3] = -np.inf
    costs = (target.values[:, None] - source.values) ** 2 / gamma
    wanted = [logsumexp(row - costs, axis=1) for row in values]
    given = np.where(
        values > -np.inf, extended_range.from_logs(np.maximum(values, -1e9)), extended_range.ZERO
    )
    got = extended_range.to_logs(AxisKernel(source, target, gamma).apply(given.T))
    got[got < -1e299] = -np.inf
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-13 * (costs.max() + 1e5))


@pytest.mark.parametrize("seed", range(90))
def test_histograms_on_grids(seed):
    rng = np.random.default_rng(seed)
    grid, gamma = random_grid(rng, 1 + seed % 3), 10 ** rng.uniform(-2, 1.5)
    masses = [sparse_masses(rng, grid.size) for _ in range(3)]
    u = np.array([potential(rng, grid.points) for _ in masses])
    logs, values = ExactOracle("abc", list(map(Histogram, masses)), grid, gamma, 0).evaluate(u)
    for k, mass in enumerate(masses):
        costs = squared(grid.points[mass > 0], grid.points)
        wanted = log_gradient(costs, mass[mass > 0], u[k], gamma)
        assert_close((logs[k], values[k]), wanted, costs / gamma, u)


@pytest.mark.parametrize("gamma", [8, 2, 0.3])
@pytest.mark.parametrize("span", [300, 5000, 20_000])
def test_a_large_image_whose_rows_move_in_different_directions(span, gamma):
    rng, z = np.random.default_rng(span), np.arange(150.0)
    masses = rng.random((150, 150)) * (np.hypot(*np.ix_(z - 60, z - 90)) < rng.choice([40, 200]))
    masses[70] = 0
    masses /= masses.sum()
    u = span / 2 * np.outer(z / 75 - 1, np.sin(z / 30)) + rng.normal(size=masses.shape)
    costs = (z[:, None] - z) ** 2 / gamma

    def blurred(logs):
        for _ in range(2):
            logs = np.array([logsumexp(row - costs, axis=1) for row in logs]).T
        return logs

    sums = blurred(u)
    with np.errstate(divide="ignore"):
        wanted = u + blurred(np.log(masses) - sums), (masses * sums).sum()
    oracle = ExactOracle("a", [Histogram(masses)], Grid.image(masses.shape), gamma, 0)
    logs, values = oracle.evaluate(u.reshape(1, -1))
    assert_close((logs.reshape(u.shape), values[0]), wanted, costs, u)


def test_wide_numbers_are_the_numbers_that_they_stand_for():
    logs = np.random.default_rng(0).uniform(-1, 1, 2000) * np.logspace(-3, 6, 2000)
    numbers, powers = extended_range.from_logs(logs), np.round(logs / np.log(2))
    np.testing.assert_allclose(extended_range.to_logs(numbers), logs, rtol=1e-15, atol=1e-15)
    floats = extended_range.to_floats(numbers, powers, 3)
    np.testing.assert_allclose(floats, 8 * np.exp(logs - powers * np.log(2)), rtol=1e-9)
    np.testing.assert_allclose(
        extended_range.scale_floats(floats, powers - 3), numbers, rtol=0, atol=1e-12
    )
    assert not extended_range.to_floats(numbers, powers + 1030, 0).any()


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_samples_as_the_potential_wanders_and_jumps(seed, cached, monkeypatch):
    monkeypatch.setattr("barymesh.arrays.CHUNK", 200)
    if not cached:
        monkeypatch.setattr(cloud, "MAX_CACHED", 0)
    rng = np.random.default_rng(seed)
    dimension, gamma = 1 + seed % 5, 10 ** rng.uniform(-2, 1)
    support, points = Points(rng.normal(size=(60, dimension)) * 9), rng.normal(size=(50, dimension))
    masses, costs = sparse_masses(rng, 50), squared(points, support.points)
    oracle = ExactOracle("a", [Samples(points, masses)], support, gamma, 0)
    u = potential(rng, support.points)
    for step in (0, 1, 100, 290, 310, 5000, 1):
        u = u + step * rng.random(60)
        logs, values = oracle.evaluate(u[None])
        assert_close((logs[0], values[0]), log_gradient(costs, masses, u, gamma), costs / gamma, u)


@pytest.mark.parametrize("seed", range(45))
def test_a_batch_of_draws(seed):
    rng = np.random.default_rng(seed)
    grid, gamma = random_grid(rng, 1 + seed % 3), 10 ** rng.uniform(-1.5, 1.5)
    draws = grid.points[rng.integers(grid.size, size=30)] + rng.normal(size=(30, grid.dimension))
    u = potential(rng, grid.points)
    logs, value = log_gradient(squared(draws, grid.points), np.full(30, 1 / 30), u, gamma)
    total, values = softmax_sums(grid, gamma, draws, u)
    assert l1(total / 30, np.exp(logs)) < 1e-6
    assert values / 30 == pytest.approx(value, abs=1e-6)


def gradient(measure, support, gamma, u):
    return np.exp(ExactOracle("a", [measure], support, gamma, 0).evaluate(u[None])[0][0])


@pytest.mark.parametrize("shape", [(300,), (3000,), (70, 90), (40, 44, 48)])
def test_a_gaussian_is_blurred_to_the_closed_form(shape):
    grid = Grid(*((-6, 6, n) for n in shape))
    mean, std = np.array([0.3, -0.5, 0.1])[: len(shape)], np.array([0.5, 0.1, 0.8])[: len(shape)]
    wanted = np.exp(-(((grid.points - mean) ** 2) / (2 * std**2 + 0.4)).sum(axis=1))
    got = gradient(Gaussian(mean, std), grid, 0.4, np.zeros(grid.size))
    assert l1(got, wanted / wanted.sum()) < 1e-7


@pytest.mark.parametrize("kappa", [0, 0.5, 8, 4000])
def test_von_mises_against_a_much_finer_rule(kappa):
    circle, angles = Circle(60), np.linspace(-np.pi, np.pi, 9000, endpoint=False)
    masses, u = np.exp(kappa * (np.cos(angles) - 1)), 9 * np.sin(circle.points[:, 0])
    costs = np.angle(np.exp(1j * (6.1 + angles[:, None] - circle.points.T))) ** 2
    wanted = np.exp(log_gradient(costs, masses / masses.sum(), u, 0.05)[0])
    assert l1(gradient(VonMises(6.1, kappa), circle, 0.05, u), wanted) < 1e-7


def test_condensing_keeps_the_gradient_of_many_samples():
    rng, grid = np.random.default_rng(0), Grid((-5, 5, 60))
    points = np.concatenate([rng.normal(-2, 0.3, 20_000), rng.exponential(1, 20_000), [40.0]])
    weights = rng.random(len(points)) * (rng.random(len(points)) < 0.9)
    u = 30 * np.sin(grid.points[:, 0])
    wanted = log_gradient(squared(points[:, None], grid.points), weights / weights.sum(), u, 0.1)
    assert l1(gradient(Samples(points, weights), grid, 0.1, u), np.exp(wanted[0])) < 1e-6
    assert len(quadrature.condense(points, weights + 1, 0.05)[0]) < 600


def test_an_image_needs_memory_in_proportion_to_its_pixels():
    rng, grid = np.random.default_rng(0), Grid.image((300, 200))
    image, u = Histogram(rng.random(grid.shape)), 5000 * rng.random(grid.size)
    tracemalloc.start()
    total = gradient(image, grid, 1.0, u).sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(1)
    assert peak < 60 * u.nbytes


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_portable_arithmetic(dtype):
    logs = np.linspace(-50, 0, 5001).astype(dtype)
    rough = rough_exp(logs)
    assert (np.diff(rough) > 0).all()
    assert np.abs(rough / np.exp(logs) - 1).max() < 0.07
    terms = np.random.default_rng(0).integers(-9, 9, (3, 1001)).astype(dtype)
    assert (row_sums(terms.copy()) == terms.sum(axis=1)).all()
