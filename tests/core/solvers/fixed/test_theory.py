"""The paper's lemmas and theorems, held against the code that runs."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.special import softmax, xlogy

from barymesh import Circle, Gaussian, Grid, Histogram, Samples, VonMises
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.optimize import apdsgd
from barymesh.simulation import solve
from barymesh.solvers.fixed.oracles import ExactOracle, SampledOracle
from tests.known import centralised, log_gradient

RNG = np.random.default_rng(0)
SITES = {
    "image": (Histogram(RNG.random((4, 5))), Grid.image((4, 5)), 1.5),
    "gaussian": (Gaussian(0.3, 0.4), Grid((-2, 2, 20)), 0.1),
    "angle": (VonMises(6, 3), Circle(20, cost="distance"), 0.3),
    "samples": (Samples(RNG.normal(size=(30, 2))), Grid((-1, 1, 4), (-1, 1, 5)), 0.5),
}


def names(count):
    return [f"a{k}" for k in range(count)]


def run(masses, support, graph, weights, gamma, **settings):
    """The agents' estimates and potentials, as rows."""
    called = names(len(masses))
    members = tuple(map(Member, called, map(Histogram, masses), weights))
    edges = tuple((called[a], called[b]) for a, b in graph.edges)
    result = solve(Problem(support, Settings(gamma, tolerance=1e-13, **settings), members, edges))
    agents = result.agents.values()
    return np.array([a.estimate for a in agents]), np.array([a.potential for a in agents])


def root_laplacian(graph):
    """√W and λ_max."""
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())
    return vectors * np.sqrt(np.where(values > 1e-9, values, 0)) @ vectors.T, values[-1]


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("site", SITES)
def test_the_gradient_is_the_slope_of_the_dual_value(site, sampled):
    measure, support, gamma = SITES[site]
    oracle = (SampledOracle if sampled else ExactOracle)(["a"], [measure], support, gamma, 0)

    def evaluate(u):
        # One round's number gives the same draws each time.
        gradient, value = oracle.evaluate(u[None], *((1, 50) if sampled else ()))
        return gradient[0] if sampled else np.exp(gradient[0]), value[0]

    # Sampled gradients are summed in float32, which needs a longer step.
    h, accuracy = (1e-2, 3e-5) if sampled else (1e-5, 1e-8)
    u = np.random.default_rng(1).normal(size=20)
    slopes = [(evaluate(u + e)[1] - evaluate(u - e)[1]) / (2 * h) for e in h * np.eye(20)]
    np.testing.assert_allclose(evaluate(u)[0], slopes, atol=accuracy)


def steepest(gradient, shape, scale):
    """The largest ‖∇(a) − ∇(b)‖/‖a − b‖ that power iteration finds, near 0 and further out."""
    rng, ratios = np.random.default_rng(2), []
    for distance in (0, 1, 3):
        point, move = distance * scale * rng.normal(size=shape), rng.normal(size=shape)
        for _ in range(20):
            move *= 1e-3 * scale / np.linalg.norm(move)
            move = gradient(point + move) - gradient(point)
            ratios.append(np.linalg.norm(move) / (1e-3 * scale))
    return max(ratios)


@pytest.mark.parametrize("site", [*SITES, "midway"])
def test_lemma_1_the_gradient_is_lipschitz(site):
    measure, support, gamma = SITES.get(site, (Samples([0.5]), Grid((0, 1, 2)), 0.2))
    oracle = ExactOracle(["a"], [measure], support, gamma, 0)
    found = steepest(lambda x: np.exp(oracle.evaluate(x / gamma)[0]), (1, support.size), gamma)
    # Half of the lemma's 1/γ is enough, and mass midway between two points needs all of that.
    assert 0 < found <= 0.5 / gamma
    assert site != "midway" or found > 0.499 / gamma


@pytest.mark.parametrize(
    ("graph", "weights", "least"),
    [
        (nx.cycle_graph(4), [1, 1, 1, 1], 0.49),
        (nx.complete_graph(4), [3, 3, 3, 3], 0.49),
        (nx.star_graph(3), [0.1, 5, 2, 1], 0.35),
    ],
)
def test_lemma_2_the_steps_suit_the_dual_gradient(graph, weights, least):
    support, gamma, masses = Grid((0, 0.1, 2)), 5.0, np.eye(2)[[0, 1, 1, 0]]
    root, scales = root_laplacian(graph)[0], gamma * np.array(weights)[:, None]
    oracle = ExactOracle(names(4), [*map(Histogram, masses)], support, gamma, 0)

    def gradient(duals):
        return root @ np.exp(oracle.evaluate(root @ duals / scales)[0])

    # Algorithm 3's first step is the gradient over L, which shows the L that the agents chose.
    options = {"method": "stochastic", "batch": "exact", "max_rounds": 2}
    step = run(masses, support, graph, weights, gamma, **options)[1] * scales
    lipschitz = np.linalg.norm(root @ gradient(np.zeros((4, 2)))) / np.linalg.norm(step)
    assert least * lipschitz < steepest(gradient, (4, 2), scales.min()) <= lipschitz


@pytest.mark.parametrize("batch", [1, 30])
def test_lemma_2_batches_are_unbiased_and_their_variance_is_bounded(batch):
    # With next to no blur and on a complete graph, the bound is nearly reached.
    m, n, repeats = 5, 16, 300
    masses = np.random.default_rng(3).dirichlet(np.full(n, 20), m)
    root, lambda_max = root_laplacian(nx.complete_graph(m))
    oracle = SampledOracle(names(m), [*map(Histogram, masses)], Grid.image((4, 4)), 0.01, 0)
    draws = np.array([oracle.evaluate(np.zeros((m, n)), k, batch)[0] for k in range(repeats)])
    noise, bound = root @ (draws - masses), lambda_max * m / batch
    assert 0.7 * bound < np.sum(noise**2) / repeats <= bound
    assert np.sum(noise.mean(axis=0) ** 2) < 1.5 * bound / repeats


@pytest.mark.parametrize(("iterations", "epsilon"), [(10, 0), (100, 0), (2000, 0), (200, 1e-2)])
def test_theorem_2_on_a_problem_with_a_known_solution(iterations, epsilon):
    # Least Σ x log x on the simplex. Choosing λ* first fixes x* and b.
    rng = np.random.default_rng(4)
    matrix, best = rng.normal(size=(3, 6)) * [[1], [0.2], [0.03]], np.array([1.0, -2.0, 3.0])
    answer = softmax(-matrix.T @ best)
    lipschitz, radius = (matrix**2).sum(axis=0).max(), np.linalg.norm(best)

    def maximiser(scores, step):
        if not epsilon:
            return softmax(scores)
        # One draw's variance is at most L.
        count = math.ceil(1 / (epsilon * step.share))
        return step.rng.multinomial(count, softmax(scores)) / count

    options = {"lipschitz": lipschitz, "iterations": iterations}
    seeds = range(20 if epsilon else 1)
    x = np.mean([apdsgd(maximiser, matrix, matrix @ answer, **options, seed=k).x for k in seeds], 0)
    allowed = 16 * lipschitz * radius**2 / iterations**2 + epsilon / 2
    assert xlogy(x, x).sum() - xlogy(answer, answer).sum() <= allowed
    assert np.linalg.norm(matrix @ (x - answer)) <= allowed / radius


LINE, GAMMA, PATH = Grid((0, 1, 5)), 0.3, nx.path_graph(3)
MASSES = np.array([[6, 3, 1, 0, 0], [0, 1, 2, 5, 2], [1, 0, 0, 1, 8]]) / 10
COSTS = np.subtract.outer(*[np.linspace(0, 1, 5)] * 2) ** 2


@pytest.mark.parametrize("choice", [{"batch": "exact"}, {"batch": 7}, {"epsilon": 0.5}])
def test_algorithm_4_is_algorithm_2_with_the_root_of_the_laplacian(choice):
    weights = np.array([0.7, 2, 1.3])
    root, lambda_max = root_laplacian(PATH)
    sampler = SampledOracle(names(3), [*map(Histogram, MASSES)], LINE, GAMMA, 0)

    def maximiser(scores, step):
        u = scores.reshape(3, 5) / (GAMMA * weights[:, None])
        if choice.get("batch") == "exact":
            logs = [log_gradient(COSTS, *site, GAMMA)[0] for site in zip(MASSES, u, strict=True)]
            return np.exp(logs).ravel()
        batch = choice.get("batch") or math.ceil(3 * GAMMA * 0.7 / (step.share * choice["epsilon"]))
        return sampler.evaluate(u, step.number, batch)[0].ravel()

    options = {"lipschitz": lambda_max / (GAMMA * 0.7), "iterations": 25}
    central = apdsgd(maximiser, np.kron(root, np.eye(5)), np.zeros(15), **options).x
    settings = {"method": "accelerated", "max_rounds": 25, "lambda_max": lambda_max, **choice}
    estimates, _ = run(MASSES, LINE, PATH, weights, GAMMA, **settings)
    accuracy = 1e-12 if choice.get("batch") == "exact" else 1e-6
    np.testing.assert_allclose(estimates.ravel(), central, atol=accuracy, rtol=0)


def transport(masses, p):
    """W_γ(μ, p) up to a constant of μ, and the λ̄ that attains it, by Sinkhorn's iteration."""
    u = np.zeros(len(p))
    for _ in range(50):
        u += np.log(p) - log_gradient(COSTS, masses, u, GAMMA)[0]
    return GAMMA * (u @ p - log_gradient(COSTS, masses, u, GAMMA)[1]), GAMMA * (u - u.mean())


@pytest.mark.parametrize(("epsilon", "sampled"), [(3e-2, True), (1e-4, False)])
def test_theorem_3_after_its_number_of_rounds(epsilon, sampled):
    answer = centralised([COSTS] * 3, MASSES, np.ones(3), GAMMA)
    least, duals = zip(*(transport(masses, answer) for masses in MASSES), strict=True)
    root, lambda_max = root_laplacian(PATH)
    radius = np.linalg.norm(np.linalg.pinv(root, rcond=1e-9) @ duals)
    rounds = math.ceil(math.sqrt(32 * lambda_max * radius**2 / (epsilon * GAMMA)))
    settings = {"method": "accelerated", "max_rounds": rounds}
    settings |= {"epsilon": epsilon} if sampled else {"batch": "exact"}
    seeds = 5 if sampled else 1
    runs = [run(MASSES, LINE, PATH, [1, 1, 1], GAMMA, **settings, seed=k)[0] for k in range(seeds)]
    mean = np.mean(runs, axis=0)
    objective = sum(transport(*site)[0] for site in zip(MASSES, mean, strict=True))
    assert abs(objective - sum(least)) <= epsilon
    assert np.linalg.norm(root @ mean) <= epsilon / radius
