"""The default method, the survey and the stop rule, in the simulator."""

import itertools

import networkx as nx
import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Gaussian, Grid, InputError
from barymesh.protocol import tree_setup
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check, History
from barymesh.solvers.fixed import sinkhorn_gossip
from tests.known import ROUNDS, case, centralised, expected, l1, worst_error


@pytest.mark.parametrize("name", ROUNDS)
def test_every_case(name):
    result = barymesh.simulate(case(name) / "job.yaml")
    assert result.converged
    assert worst_error(result, expected(name)) < 1e-3
    assert result.rounds <= 2 * ROUNDS[name] + 30
    assert result.barycenter.sum() == pytest.approx(1, abs=1e-12)


def random_graph(rng, m):
    graph = nx.random_labeled_tree(m, seed=int(rng.integers(1000)))
    graph.add_edges_from(nx.gnp_random_graph(m, rng.choice([0, 0.2, 1]), seed=m).edges)
    return graph


def random_problem(seed, n=24):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(2, 10))
    masses = rng.random((m, n)) * (rng.random((m, n)) < rng.choice([0.1, 0.5, 1]))
    masses[np.arange(m), rng.integers(n, size=m)] += 1
    options = {
        "weights": np.exp(rng.normal(size=m) * rng.choice([0, 1.5])),
        "graph": list(random_graph(rng, m).edges),
        "gamma": rng.choice([1.0, 2.0, 8.0]),
    }
    return masses / masses.sum(axis=1, keepdims=True), options


def reference(masses, options):
    z = np.arange(masses.shape[1], dtype=float)
    costs = [(z[:, None] - z) ** 2] * len(masses)
    return centralised(costs, masses, options["weights"], options["gamma"])


@pytest.mark.parametrize("seed", range(12))
def test_random_sparse_weighted_problems(seed):
    masses, options = random_problem(seed)
    result = barymesh.barycenter(masses, **options, route="edges")
    assert worst_error(result, reference(masses, options)) < 3e-4
    estimates = [agent.estimate for agent in result.agents.values()]
    widest = max(l1(a, b) for a, b in itertools.combinations(estimates, 2))
    assert widest <= result.disagreement + 1e-6 <= 1e-4 + 1e-6
    squares = sum(((estimates[a] - estimates[b]) ** 2).sum() for a, b in options["graph"])
    if result.route == "edges":  # On the tree all agents end with one estimate.
        assert result.consensus == pytest.approx(np.sqrt(squares), rel=0.02)


def test_a_tight_tolerance_agrees_with_pot():
    rng, z = np.random.default_rng(1), np.arange(20.0)
    masses, weights = rng.dirichlet(np.ones(20), 3), np.array([0.2, 0.5, 0.3])
    costs = (z[:, None] - z) ** 2
    theirs = ot.bregman.barycenter(masses.T, costs, 3, weights, "sinkhorn_log", stopThr=1e-13)
    ours = barymesh.barycenter(
        masses, weights=weights * 1e9, gamma=3, tolerance=1e-10, graph="path"
    )
    assert worst_error(ours, theirs) < 1e-9


def test_converged_is_true_of_a_long_path_whose_neighbours_nearly_agree():
    means, grid = np.linspace(-0.2, 0.2, 40), Grid((-4, 4, 60))
    measures = [Gaussian(mean, 0.6) for mean in means]
    result = barymesh.barycenter(measures, grid, graph="path", gamma=0.2, tolerance=0.02)
    estimates = [agent.estimate for agent in result.agents.values()]
    # In the first round every edge is within the tolerance, and the two ends are not.
    assert result.history[0].disagreement > 0.4
    assert result.history[0].disagreement / 39 < 0.02
    assert l1(estimates[0], estimates[-1]) <= 0.02


def test_the_last_round_is_the_one_reported():
    masses, options = random_problem(3)
    with pytest.warns(BarymeshWarning, match="not converged after 5 rounds"):
        result = barymesh.barycenter(masses, **options, max_rounds=5)
    assert (result.converged, result.rounds, result.history[-1].round) == (False, 5, 5)


@pytest.fixture
def unstable(monkeypatch):
    """A problem for momentum that never restarts, and whose steps are stretched by this much."""

    def problem(stretch):
        monkeypatch.setattr(sinkhorn_gossip, "spline_basis", lambda *_: None)
        monkeypatch.setattr(
            sinkhorn_gossip, "SINGLE_LEVEL", sinkhorn_gossip.SINGLE_LEVEL._replace(stretch=stretch)
        )
        monkeypatch.setattr(sinkhorn_gossip, "row_sums", lambda terms: np.ones(len(terms)))
        options = {"weights": [1, 1], "gamma": 2.0, "tolerance": 1e-8, "max_rounds": 900}
        return (np.eye(12)[[3, 8]] + 0.01) / 1.12, options

    return problem


def test_plain_steps_rescue_momentum_that_does_not_settle(unstable, monkeypatch):
    masses, options = unstable(1.78)
    assert worst_error(barymesh.barycenter(masses, **options), reference(masses, options)) < 1e-6
    monkeypatch.setattr(sinkhorn_gossip.StallWatch, "is_plain", False)
    with pytest.warns(BarymeshWarning, match="not converged"):
        barymesh.barycenter(masses, **options)


def test_agreement_after_a_blow_up_is_not_called_convergence(unstable):
    masses, options = unstable(2.0)
    with pytest.warns(BarymeshWarning, match="not converged"):
        assert not barymesh.barycenter(masses, **options).converged


@pytest.mark.parametrize("seed", range(30))
def test_the_survey_finds_the_size_a_tree_and_a_bound(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(1, 60))
    graph = nx.relabel_nodes(random_graph(rng, m), lambda k: f"s{seed}-{k}")
    wiring, weights = Wiring(list(graph), graph.edges), rng.uniform(0.1, 9, m)
    notes = tree_setup.opening_notes(wiring, weights)
    steps = next(k for k in range(1, 999) if tree_setup.advance(wiring, notes, k))
    found = tree_setup.findings(wiring, notes)
    root = wiring.names[found.tree.depths.argmin()]
    distances = nx.shortest_path_length(graph, root)
    assert found.tree.depths.tolist() == [distances[name] for name in wiring.names]
    assert (found.size, found.least_weight, len(found.tree.branches.children)) == (
        m,
        weights.min(),
        m - 1,
    )
    assert (notes[:, tree_setup.Finding.SIZE :] == notes[0, tree_setup.Finding.SIZE :]).all()
    assert steps <= 3 * found.tree.height + 4
    largest = max(nx.laplacian_spectrum(graph).max(), 1)
    assert largest - 1e-9 <= found.lambda_max <= min(2 * largest, m) + 1e-9


def test_history_stays_bounded_even_and_current():
    history = History()
    for k in range(5000):
        history.add(Check(k, 0, 0, 0, 0))
        assert history.checks[-1].round == k
    rounds = [check.round for check in history.checks]
    assert 256 <= len(rounds) <= 513
    assert rounds[0] == 0
    assert len(set(np.diff(rounds[:-1]))) == 1


@pytest.mark.parametrize(
    ("measures", "options", "complaint"),
    [
        ([], {}, "agents: there are 0"),
        ([[1, 2], [1, -2]], {}, "agent-1: masses: some are negative"),
        ([[1, 2], [1, np.nan]], {}, "agent-1: masses: holds NaN"),
        ([[1, 2], [0, 0]], {}, "agent-1: masses: all are zero"),
        ([[1, 2], [1, 2, 3]], {}, r"agent-1: the masses have shape \(3,\)"),
        ([np.ones((2, 3)), np.ones((3, 2))], {}, "agent-1: the masses have shape"),
        ([["a", "b"]], {}, "not an array of real numbers"),
        ([Gaussian(0, 1)], {}, "only masses imply a support"),
        ([[1, 2]] * 2, {"gamma": 0}, "gamma: 0 will not do"),
        ([[1, 2]] * 2, {"gamma": 1e-30}, "gamma: 1e-30 is lost to rounding"),
        ([[1, 2]] * 2, {"weights": [1]}, "weights: there are 1"),
        ([[1, 2]] * 2, {"weights": [1, -1]}, r"weights\[1\]"),
        ([[1, 2]] * 2, {"method": "fast"}, "method: 'fast' is not known"),
        ([[1, 2]] * 2, {"graph": "ring"}, "graph: 'ring' is not known"),
        ([[1, 2]] * 3, {"graph": [(0, 1)]}, "disconnected"),
    ],
)
def test_bad_arguments(measures, options, complaint):
    with pytest.raises(InputError, match=complaint):
        barymesh.barycenter(measures, **options)
