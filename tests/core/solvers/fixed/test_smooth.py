from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import barymesh
from barymesh import Histogram, InputError, Points
from barymesh.job.load import load_job
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.simulation import solve
from barymesh.solvers.fixed.solver import vector_bytes
from tests.known import case, worst_error
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match

LINE = barymesh.Grid((0, 11, 12))
COSTS = LINE.costs(LINE.points)
MASSES = np.random.default_rng(1).dirichlet(np.full(12, 0.4), 4)
WEIGHTS = np.array([0.1, 0.5, 0.15, 0.25])
ROUTES = ["edges", "tree"]


@cache
def by_lbfgs(gamma=2.0):
    """The dual of Σ w_i W(μ_i, p) − ½ γ Σ p log p, in the potentials on the sites' side."""

    def answer(scores):
        logs = logsumexp(scores[:, :, None] - COSTS / gamma, axis=1)
        return 2 * WEIGHTS @ logs

    def dual(flat):
        scores = flat.reshape(MASSES.shape)
        plans = softmax(scores[:, :, None] - COSTS / gamma, axis=1) @ softmax(answer(scores))
        value = logsumexp(answer(scores)) / 2 - WEIGHTS @ np.vecdot(scores, MASSES)
        return value, (WEIGHTS[:, None] * (plans - MASSES)).ravel()

    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 5000, "maxcor": 50}
    best = minimize(dual, np.log(MASSES).ravel(), jac=True, method="L-BFGS-B", options=options)
    return softmax(answer(best.x.reshape(MASSES.shape)))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("support", [LINE, Points(cost_matrix=COSTS)])
def test_it_minimises_its_objective(route, support):
    result = barymesh.barycenter(
        MASSES, support, weights=WEIGHTS, graph="path", gamma=2, debias="smooth", route=route
    )
    assert result.debias == "smooth"
    assert worst_error(result, by_lbfgs()) < 1e-4


@pytest.mark.parametrize("route", ROUTES)
def test_a_lone_site_runs_until_its_correction_has_settled(route):
    bell = np.exp(-((np.arange(80) - 40) ** 2) / 50)
    result = barymesh.barycenter([bell], gamma=8, debias="smooth", route=route)
    # The blur's variance b = γ/2 is first order. Of σ² = 25 and b = 4, b²/4σ² is left.
    assert result.covariance().item() == pytest.approx(25.16, abs=0.02)


@pytest.mark.parametrize(
    "name", ["gaussians-10", "von-mises-10", "digits-10", "temperatures", "far-pixels"]
)
def test_it_takes_few_more_rounds_than_the_blurred_answer(name):
    plain, smooth = (
        solve(load_job(case(name) / "job.yaml", {"debias": d}).problem()) for d in (False, "smooth")
    )
    assert smooth.converged
    assert smooth.rounds <= 2 * plain.rounds
    if name == "gaussians-10":
        assert smooth.covariance().item() ** 0.5 == pytest.approx(0.337, rel=0.04)


def test_plain_shapes_come_out_sharper_and_without_stripes():
    y, x = np.mgrid[:48, :48]
    shapes = [(abs(x - 14) < 10) & (abs(y - 18) < 10), (x - 32) ** 2 + (y - 30) ** 2 < 150]
    plain, smooth = (barymesh.barycenter(shapes, debias=d).barycenter for d in (False, "smooth"))
    inside = smooth[19:30, 18:29]
    assert np.ptp(inside) < 0.03 * inside.mean()
    assert np.abs(np.diff(smooth[24])).max() > 1.2 * np.abs(np.diff(plain[24])).max()


@pytest.mark.parametrize("route", ROUTES)
def test_the_vector_does_not_grow(route):
    smooth = Settings(2.0, debias="smooth", route=route)
    assert vector_bytes(LINE, smooth) == vector_bytes(LINE, Settings(2.0, route=route))


@pytest.mark.parametrize("route", ROUTES)
def test_restarts_and_separate_agents(route):
    members = tuple(map(Member, "abcd", map(Histogram, MASSES), WEIGHTS.tolist()))
    settings = Settings(1.0, tolerance=1e-2, debias="smooth", route=route)
    problem = Problem(LINE, settings, members, named_edges("star", "abcd"))
    assert_restarts_change_no_bit(problem)
    assert_separate_agents_match(problem)


def test_another_word_is_refused():
    with pytest.raises(InputError, match="debias: 'false' is not known"):
        barymesh.barycenter(MASSES, debias="false")
