from functools import cache

import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Circle, Grid, Points
from barymesh.job.load import load_job
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.simulation import solve
from tests.known import ROOT, case, l1, worst_error
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match

Z = np.arange(12.0)
COSTS = np.subtract.outer(Z, Z) ** 2
MASSES = np.random.default_rng(0).random((6, 12)) ** 3 * np.exp(-((Z - 2 * np.c_[:6]) ** 2) / 18)
MASSES /= MASSES.sum(axis=1, keepdims=True)
WEIGHTS = np.array([1, 9, 2, 0.5, 4, 1])
NAMES = list("abcdef")


@cache
def by_pot(on_circle=False):
    costs = np.minimum(COSTS**0.5, 12 - COSTS**0.5) ** 2 if on_circle else COSTS
    weights = WEIGHTS / WEIGHTS.sum()
    return ot.bregman.barycenter_debiased(
        MASSES.T, costs, 1.0, weights, "sinkhorn_log", stopThr=1e-7
    )


def debiased(name, **keys):
    return solve(load_job(case(name) / "job.yaml", {"debias": True, **keys}).problem())


def small(graph, **keys):
    members = tuple(map(Member, NAMES, map(barymesh.Histogram, MASSES), WEIGHTS.tolist()))
    settings = Settings(1.0, debias=True, **keys)
    return Problem(Grid((0, 11, 12)), settings, members, named_edges(graph, NAMES))


def test_gaussians_keep_their_mean_standard_deviation():
    result = debiased("gaussians-10")
    agents = load_job(case("gaussians-10") / "job.yaml").spec.agents
    assert result.converged
    std = result.covariance().item() ** 0.5
    assert std == pytest.approx(np.mean([agent.measure.std for agent in agents]), rel=0.02)


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
def test_digits_come_within_the_tolerance_of_pot(tolerance):
    result = debiased("digits-10", tolerance=tolerance)
    assert result.converged
    assert worst_error(result, np.load(ROOT / "tests/fixtures/debiased-digits.npy")) < tolerance


def test_agents_that_agree_have_not_converged_while_debiasing_moves():
    result = debiased("digits-10", tolerance=1e-2, max_rounds=200)
    assert result.disagreement < 1e-2
    assert l1(result.barycenter, np.load(ROOT / "tests/fixtures/debiased-digits.npy")) > 1e-2
    assert not result.converged


def test_a_blur_of_many_points_gets_its_own_remedy():
    with (
        pytest.warns(BarymeshWarning, match="does not restore detail"),
        pytest.warns(BarymeshWarning, match="debiasing has still.*Lower gamma to about 2,"),
    ):
        barymesh.barycenter(MASSES[:2], gamma=12, debias=True, max_rounds=60)


@pytest.mark.parametrize("graph", ["path", "star", "cycle", "complete"])
@pytest.mark.parametrize("route", ["edges", "tree"])
def test_weights_on_any_graph(graph, route):
    result = solve(small(graph, route=route))
    assert result.converged
    assert worst_error(result, by_pot()) < 1e-4


def test_long_steps_wait_for_flows_that_lag():
    """With sparse data and uneven weights on a path, they would otherwise never settle."""
    rng = np.random.default_rng(4)
    m, n = rng.integers(2, 14), rng.integers(6, 22)
    masses = rng.random((m, n)) ** 4 * (rng.random((m, n)) < rng.uniform(0.15, 1))
    masses[np.arange(m), rng.integers(n, size=m)] += 0.1
    weights = np.exp(rng.normal(0, 1.2, m))
    options = {"weights": weights, "debias": True, "max_rounds": 3000, "route": "edges"}
    on_path, on_all = (
        barymesh.barycenter(masses, graph=g, **options) for g in ("path", "complete")
    )
    assert worst_error(on_path, on_all.barycenter) < 1e-4


@pytest.mark.parametrize(
    ("support", "gamma"),
    [(Points(Z), 1), (Points(cost_matrix=COSTS), 1), (Circle(12), (np.pi / 6) ** 2)],
)
def test_supports_without_a_separable_kernel(support, gamma):
    result = barymesh.barycenter(MASSES, support, weights=WEIGHTS, gamma=gamma, debias=True)
    assert worst_error(result, by_pot(isinstance(support, Circle))) < 1e-4


@pytest.mark.parametrize("graph", ["path", "star"])
def test_separate_agents_match_the_simulator(graph):
    assert_separate_agents_match(small(graph, tolerance=1e-2))


def test_a_restart_in_every_round_changes_no_bit():
    problem = small("path", tolerance=1e-2)
    assert solve(problem).converged
    assert_restarts_change_no_bit(problem)
