import math
from dataclasses import replace

import numpy as np
import ot
import pytest
from PIL import Image
from scipy import integrate, stats

import barymesh
from barymesh import BarymeshWarning, Circle, Gaussian, Grid, InputError, Points, Samples, VonMises
from tests.known import case

LINE = Grid((-6, 8, 141))
LAWS = {"a": Gaussian(-1, 0.5), "b": Gaussian(3, 1.0)}


def holding(support, masses):
    """A result whose barycenter is exactly these masses."""
    result = barymesh.barycenter([[1, 1]])
    return replace(result, support=support, barycenter=np.asarray(masses) / np.sum(masses))


@pytest.fixture(scope="module")
def normal():
    return barymesh.barycenter(LAWS, LINE)


@pytest.mark.parametrize("as_points", [False, True])
def test_summaries_of_a_correlated_normal_law(as_points):
    law, grid = (
        stats.multivariate_normal([1, -2], [[1, -0.6], [-0.6, 4]]),
        Grid((-5, 7, 121), (-14, 10, 161)),
    )
    masses = law.pdf(grid.points)
    result = (
        holding(Points(grid.points), masses)
        if as_points
        else holding(grid, masses.reshape(grid.shape))
    )
    np.testing.assert_allclose(result.mean(), law.mean, atol=1e-6)
    np.testing.assert_allclose(result.covariance(), law.cov, atol=1e-5)
    marginals, slack = stats.norm([1, -2], [1, 2]), 0.076 if as_points else 0.004
    np.testing.assert_allclose(result.quantile(0.3), marginals.ppf(0.3), atol=slack)
    np.testing.assert_allclose(result.interval(0.9), marginals.interval(0.9), atol=slack)
    draws = result.sample(40_000, seed=1)
    np.testing.assert_allclose(draws.mean(axis=0), law.mean, atol=0.04)
    np.testing.assert_allclose(np.cov(draws.T), law.cov, atol=0.1)
    np.testing.assert_array_equal(draws, result.sample(40_000, seed=1))


def test_quantiles_skip_empty_cells_and_stay_on_the_grid():
    result = holding(Grid((0, 4, 5)), [1, 0, 0, 1, 0])
    assert result.quantile([0, 0.5, 0.75, 1])[:, 0].tolist() == [0, 0.5, 3, 3.5]
    draws = result.sample(500, seed=0)
    assert set(np.rint(draws[:, 0])) == {0, 3}
    assert draws.min() == 0


def test_a_circle_is_measured_from_its_mean_direction():
    circle, law = Circle(360), stats.vonmises(8, 0.1)
    result = holding(circle, law.pdf(circle.points[:, 0]))
    assert result.mean() == pytest.approx([0.1])
    variance = integrate.quad(lambda arc: arc**2 * law.pdf(0.1 + arc), -math.pi, math.pi)[0]
    assert result.covariance().item() == pytest.approx(variance, rel=1e-4)
    low, high = law.interval(0.9)
    assert result.interval(0.9)[:, 0] == pytest.approx([low + math.tau, high], abs=1e-3)
    draws = result.sample(5000, seed=0)
    assert 0 <= draws.min() < draws.max() < math.tau
    assert stats.circmean(draws) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("support", "complaint"),
    [(Circle(4), "no mean direction"), (Points(cost_matrix=1 - np.eye(4)), "no coordinates")],
)
def test_summaries_that_would_mean_nothing_are_refused(support, complaint):
    result = holding(support, [1, 0, 1, 0])
    for summary in (result.mean, result.covariance, result.interval):
        with pytest.raises(InputError, match=complaint):
            summary()
    assert result.sample(3).shape == (3, 1)


def test_the_map_between_normal_laws_is_affine(normal):
    for name, law in LAWS.items():
        scores = np.array([-2, -0.3, 0, 1.7])
        rows = law.mean + law.std * scores
        moved = barymesh.transport(normal, name, rows)
        assert moved == pytest.approx(1 + 0.75 * scores, abs=0.01)
        assert barymesh.transport(normal, name, rows, amount=0.25) == pytest.approx(
            0.75 * rows + 0.25 * moved
        )


def test_the_map_in_two_dimensions():
    laws = {"a": Gaussian([-1, 2], 0.6), "b": Gaussian([1, 0], 0.6)}
    result = barymesh.barycenter(laws, Grid((-4, 4, 33), (-3, 5, 41)))
    moved = barymesh.transport(result, "a", [[-1, 2], [-0.5, 1.2]])
    np.testing.assert_allclose(moved, [[0, 1], [0.5, 0.2]], atol=1e-3)
    # The shift, and γ/2 of blur for each coordinate.
    costs = barymesh.transport_costs(result, laws)
    assert costs == pytest.approx(dict.fromkeys(laws, 2 + result.gamma), abs=1e-3)


def test_the_map_on_a_circle_takes_the_short_way():
    result = barymesh.barycenter([VonMises(-0.4, 30), VonMises(0.8, 30)], Circle(120))
    assert barymesh.transport(result, "agent-0", [math.tau - 0.4]) == pytest.approx([0.2], abs=2e-3)
    halfway = barymesh.transport(result, "agent-0", [-0.4], amount=0.5)
    assert halfway == pytest.approx([math.tau - 0.1], abs=2e-3)


@pytest.mark.parametrize("kind", ["image", "samples", "matrix", "distance", "debiased"])
def test_costs_agree_with_the_plans_of_pot(kind):
    rng = np.random.default_rng(3)
    support = Grid.image((4, 5), cost="distance" if kind == "distance" else "squared")
    masses = rng.random((3, 20)) ** 3
    costs = [ot.dist(support.points) ** (0.5 if kind == "distance" else 1)] * 3
    measures = list(masses)
    if kind == "samples":
        rows = rng.uniform(0, 3, (3, 20, 2))
        measures = list(map(Samples, rows, masses))
        costs = [ot.dist(own, support.points) for own in rows]
    if kind == "matrix":
        costs = [costs[0] + np.triu(costs[0])] * 3
        support = Points(cost_matrix=costs[0])
    result = barymesh.barycenter(measures, support, gamma=1, debias=kind == "debiased")
    answers = [
        ot.sinkhorn2(a / a.sum(), result.barycenter.ravel(), c, 1, "sinkhorn_log", stopThr=1e-7)
        for a, c in zip(masses, costs, strict=True)
    ]
    found = list(barymesh.transport_costs(result, measures).values())
    assert found == pytest.approx(answers, rel=1e-3)


def test_costs_of_very_many_samples():
    draws = np.random.default_rng(0).normal(0, 0.7, 30_000)
    measures = [Samples(draws - 1), Samples(draws + 1)]
    result = barymesh.barycenter(measures, LINE)
    assert barymesh.transport_costs(result, measures)["agent-1"] == pytest.approx(1.01, abs=1e-3)


def test_costs_from_a_job_file_refuse_another_job(normal):
    job = case("far-pixels") / "job.yaml"
    result = barymesh.simulate(job)
    first, second = (np.argwhere(np.asarray(Image.open(p)))[0] for p in job.parent.glob("*.png"))
    halfway = ((first - second) ** 2).sum() / 4 + result.gamma
    assert list(barymesh.transport_costs(result, job).values()) == pytest.approx(
        [halfway] * 2, 1e-4
    )
    with pytest.raises(InputError, match="the result has another"):
        barymesh.transport_costs(normal, job)


@pytest.mark.parametrize(
    ("ask", "complaint"),
    [
        (lambda r: r.quantile(95), "Write 0.95"),
        (lambda r: r.interval(1), "Write 0.95"),
        (lambda r: r.sample(2.5), "whole number"),
        (lambda r: barymesh.transport(r, "c", [0]), "no agent 'c'. Use a, b"),
        (lambda r: barymesh.transport(r, "a", [[0, 1]]), "one column for each"),
        (lambda r: barymesh.transport(r, "a", [np.nan]), "NaN"),
        (lambda r: barymesh.transport(r, "a", [0], amount=50), "from 0 to 1"),
        (lambda r: barymesh.transport_costs(r, {"a": LAWS["b"]}), "data that the run used"),
    ],
)
def test_bad_questions(normal, ask, complaint):
    with pytest.raises(InputError, match=complaint):
        ask(normal)


def test_a_map_needs_a_potential_and_coordinates(normal):
    fetched = replace(normal, agents={"a": replace(normal.agents["a"], site_map=None)})
    with pytest.raises(InputError, match="stays on site"):
        barymesh.transport(fetched, "a", [0])
    categories = barymesh.barycenter([[1, 2]], Points(cost_matrix=1 - np.eye(2)))
    with pytest.raises(InputError, match="cannot be moved"):
        barymesh.transport(categories, "agent-0", [0])
    with pytest.warns(BarymeshWarning, match="1 of 2 rows lie far outside"):
        barymesh.transport(normal, "a", [0, -999])
