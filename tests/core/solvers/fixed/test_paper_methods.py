"""Algorithms 3 and 4 in the simulator, and samplers and other costs with all three methods."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import barymesh
from barymesh import BarymeshWarning, Circle, Grid, Histogram, InputError, Sampler, VonMises
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.engine import Engine
from barymesh.solvers.families import solver_for
from tests.known import centralised, l1, log_gradient, worst_error

# These tests use fixed batches on purpose, and measure the error themselves.
pytestmark = pytest.mark.filterwarnings("ignore:a fixed batch leaves a bias")

PAPER = ["accelerated", "stochastic"]
METHODS = ["sinkhorn", *PAPER]
Z, LINE, GAMMA = np.linspace(0, 1, 6), Grid((0, 1, 6)), 0.2
COSTS = np.subtract.outer(Z, Z) ** 2
MASSES = np.array([[6, 3, 1, 0, 0, 0], [0, 1, 2, 5, 2, 0], [1, 0, 0, 0, 1, 8]]) / 10


def converged(measures, support=LINE, **options):
    result = barymesh.barycenter(measures, support, **{"gamma": GAMMA, **options})
    assert result.converged
    return result


def after(rounds, measures, support=LINE, **options):
    with pytest.warns(BarymeshWarning, match=f"not converged after {rounds} rounds"):
        return barymesh.barycenter(
            measures, support, max_rounds=rounds, tolerance=1e-12, **{"gamma": GAMMA, **options}
        )


def counting(counts):
    """A sampler that notes how many draws it is asked for."""

    def draw(rng, count):
        counts.append(count)
        return rng.random(count)

    return draw


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"method": "accelerated"}, 1e-2),
        ({"method": "accelerated", "epsilon": 1e-2}, 1e-2),
        ({"method": "accelerated", "batch": "exact"}, 1e-4),
        ({"method": "stochastic"}, 4e-2),
        ({"method": "stochastic", "batch": 50}, 2e-2),
        ({"method": "stochastic", "batch": "exact"}, 1e-2),
    ],
)
def test_weighted_histograms(options, tolerance):
    weights = [3, 1.5, 1.5]
    answer = centralised([COSTS] * 3, MASSES, weights, GAMMA)
    assert l1(answer, centralised([COSTS] * 3, MASSES, [1, 1, 1], GAMMA)) > 0.2
    result = converged(MASSES, weights=weights, tolerance=tolerance, **options)
    assert worst_error(result, answer) < 2 * tolerance


@pytest.mark.parametrize("method", PAPER)
def test_fresh_draws_from_images(method):
    images = np.random.default_rng(0).random((2, 2, 3)) ** 4
    pixels = np.argwhere(np.ones((2, 3)))
    costs = ((pixels[:, None] - pixels) ** 2).sum(axis=2)
    masses = [image.ravel() / image.sum() for image in images]
    answer = centralised([costs] * 2, masses, [1, 1], 1.0).reshape(2, 3)
    # Were one batch of 5 reused, the error would stay near 0.3.
    result = converged(images, None, gamma=1, method=method, batch=5, tolerance=0.02)
    assert worst_error(result, answer) < 0.04


def test_algorithm_3_step_by_step():
    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    duals, total = np.zeros((3, 6)), np.zeros((3, 6))
    for _ in range(7):
        sites = zip(MASSES, duals / GAMMA, strict=True)
        gradients = np.exp([log_gradient(COSTS, *site, GAMMA)[0] for site in sites])
        duals, total = duals - GAMMA / 3 * laplacian @ gradients, total + gradients
    result = after(7, MASSES, graph="path", method="stochastic", batch="exact")
    np.testing.assert_allclose([a.estimate for a in result.agents.values()], total / 7, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "size"),
    [({"method": "accelerated"}, 100), ({"method": "stochastic"}, 1)]
    + [({"method": method, "batch": 7}, 7) for method in PAPER],
)
def test_a_fixed_batch(options, size):
    counts = []
    after(4, [counting(counts), MASSES[0]], **options)
    assert counts[-4:] == [size] * 4  # Earlier calls check the sampler.


def test_the_batch_grows_as_epsilon_asks():
    counts, wanted, total = [], [], 0.0
    after(30, [counting(counts), *MASSES[:2]], method="accelerated", epsilon=0.07)
    for _ in range(30):
        alpha = max(np.roots([2 * 3 / GAMMA, -1, -total]))
        total += alpha
        wanted.append(math.ceil(3 * GAMMA * total / (alpha * 0.07)))
    assert counts[-30:] == wanted


@pytest.mark.parametrize("shape", [(40,), (4, 5)])
def test_a_huge_batch_runs_in_bounded_memory(shape):
    # Its draws alone would take 16 MB an axis, and its costs over 300 MB.
    masses = np.random.default_rng(0).random(shape)
    exact = converged([masses], None, method="accelerated", batch="exact")
    tracemalloc.start()
    try:
        result = after(1, [masses], None, method="accelerated", batch=2_000_001)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 12e6
    assert l1(result.barycenter, exact.barycenter) < 6e-3


def by_density(distributions, cost, gamma=0.05, length=1):
    """The barycenter of two distributions on [0, length], by the midpoint rule."""
    nodes = length * (np.arange(400) + 0.5) / 400
    masses = [
        distribution.pdf(nodes) / distribution.pdf(nodes).sum() for distribution in distributions
    ]
    return centralised([cost(nodes[:, None])] * 2, masses, [1, 1], gamma)


def loosely(method):
    return {"method": method, "tolerance": 0.01} | ({} if method == "sinkhorn" else {"batch": 200})


SOURCES = [stats.beta(2, 8), stats.uniform(0.5, 0.5)]


@pytest.mark.parametrize("method", METHODS)
def test_a_function_and_a_scipy_law(method):
    samplers = [lambda rng, count: rng.beta(2, 8, count), Sampler(SOURCES[1], pool=50_000)]
    result = converged(samplers, gamma=0.05, **loosely(method))
    assert worst_error(result, by_density(SOURCES, lambda y: (y - Z) ** 2)) < 0.02
    assert (result.sampling_error > 0) == (method == "sinkhorn")


@pytest.mark.parametrize("method", METHODS)
def test_distributions_in_a_job(method, tmp_path):
    keys = "".join(f"{key}: {value}\n" for key, value in loosely(method).items())
    (tmp_path / "job.yaml").write_text(f"""{keys}
support: {{kind: grid, axes: [{{start: 0, stop: 1, points: 6}}]}}
gamma: 0.05
agents:
- name: a
  measure: {{kind: distribution, name: beta, parameters: {{a: 2, b: 8}}, pool: 50000}}
- name: b
  measure: {{kind: distribution, name: uniform, parameters: {{loc: 0.5, scale: 0.5}}, pool: 50000}}
""")
    result = barymesh.simulate(tmp_path / "job.yaml")
    assert result.method == method
    assert worst_error(result, by_density(SOURCES, lambda y: (y - Z) ** 2)) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_the_plain_angle_on_a_circle(method):
    distributions, z = [stats.vonmises(4, -0.9), stats.vonmises(9, 0.6)], np.arange(8) * np.pi / 4

    def angle(y):
        return np.abs(np.angle(np.exp(1j * (y - z))))

    answer = by_density(distributions, angle, 0.7, math.tau)
    assert l1(answer, by_density(distributions, lambda y: angle(y) ** 2, 0.7, math.tau)) > 0.2
    measures, circle = [VonMises(-0.9, 4), VonMises(0.6, 9)], Circle(8, cost="distance")
    assert worst_error(converged(measures, circle, gamma=0.7, **loosely(method)), answer) < 0.02


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("uphill", [None, 2])
def test_other_costs_on_a_line(method, uphill):
    def cost(sources, points):
        return np.maximum((uphill or 1) * (points.T - sources), sources - points.T)

    answer = centralised([cost(Z[:, None], Z[:, None])] * 3, MASSES[[0, 0, 2]], [1, 1, 1], 0.4)
    assert l1(answer, centralised([COSTS] * 3, MASSES[[0, 0, 2]], [1, 1, 1], 0.4)) > 0.1
    support = Grid((0, 1, 6), cost=cost if uphill else "distance")
    result = converged(MASSES[[0, 0, 2]], support, gamma=0.4, **loosely(method))
    assert worst_error(result, answer) < 0.02


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize(("graph", "bound"), [("cycle", 4), ("star", 6), ("complete", 6)])
def test_a_stated_lambda_max_replaces_the_bound_that_agents_find(method, graph, bound):
    def first_step(**stated):
        result = after(2, [*MASSES, *MASSES], graph=graph, method=method, batch="exact", **stated)
        return result.agents["agent-0"].potential

    np.testing.assert_allclose(first_step(lambda_max=10) * 10 / bound, first_step())


@pytest.mark.parametrize("method", PAPER)
def test_a_lambda_max_that_cannot_be_true_is_refused(method):
    # Steps this long swing about, and their averages agree on a wrong answer.
    with pytest.raises(InputError, match=r"lambda_max: 0\.01 is too small .* at least 1\.5"):
        converged(MASSES, method=method, batch="exact", lambda_max=0.01, tolerance=1e-2)


@pytest.mark.parametrize("method", PAPER)
def test_agents_that_agree_by_luck_have_not_converged(method):
    # Often both draw nothing but the likely point for several rounds. Short steps keep out the
    # bias that a small fixed batch gives Algorithm 4: see docs/method.md.
    for seed in range(8):
        options = {"gamma": 0.11, "method": method, "batch": 1, "tolerance": 0.05, "seed": seed}
        options["lambda_max"] = 1000
        assert worst_error(converged([[9, 1], [9, 1]], None, **options), [0.9, 0.1]) < 0.15


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize("weights", [[1], [1, 1]])
def test_noise_that_all_agents_share_has_not_converged(method, weights):
    # Agreement comes early, while a few draws a point still leave the common estimate rough.
    flat = np.full(50, 1 / 50)
    options = {"gamma": 0.11, "method": method, "batch": 200, "tolerance": 0.1}
    result = converged([flat] * len(weights), None, weights=weights, **options)
    assert l1(result.barycenter, flat) < 0.1


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize("first", [1, 1000])
def test_the_reported_noise_is_about_the_error(method, first):
    flat, weights = np.full(200, 1 / 200), [first] + [1] * 15
    result = after(20, [flat] * 16, None, gamma=0.11, method=method, batch=400, weights=weights)
    assert 0.3 < l1(result.barycenter, flat) / result.history[-1].residual < 1


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize("batch", [3, "exact"])
def test_a_restored_run_repeats_bit_for_bit_and_a_seed_changes_it(method, batch):
    def finish(seed=0, restarting=False):
        settings = Settings(GAMMA, method, 1e-9, max_rounds=12, seed=seed, batch=batch)
        members = (Member("a", Histogram(MASSES[0]), 2), Member("b", barymesh.Gaussian(0.7, 0.2)))
        problem = Problem(LINE, settings, members, (("a", "b"),))
        engine = Engine(problem, solver_for)
        while not engine.finished:
            engine.advance()
            if restarting:
                state = {key: value.copy() for key, value in engine.state().items()}
                engine = Engine(problem, solver_for)
                engine.restore(state)
        return [(o.estimate.tobytes(), o.history) for o in engine.outcomes()]

    assert finish(restarting=True) == finish()
    assert (finish(seed=1) == finish()) == (batch == "exact")
