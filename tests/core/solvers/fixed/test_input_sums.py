"""The total in the inputs' units, and sites that lie far from the others."""

import numpy as np
import pytest

import barymesh
from barymesh import Circle, Grid, Histogram, Points, Samples, VonMises
from barymesh.model.cohort import Cohort

pytestmark = pytest.mark.filterwarnings("ignore::barymesh.BarymeshWarning")
ROUTES = [{"route": "edges"}, {"route": "tree"}, {"privacy": {"masked": True}}]
each_route = pytest.mark.parametrize("route", ROUTES, ids=str)
IMAGES = np.random.default_rng(0).random((4, 5, 6)) * np.array([1, 10, 100, 7])[:, None, None]


def told(result):
    return [k for k, agent in enumerate(result.agents.values()) if agent.own_warnings]


@pytest.mark.parametrize("route", [*ROUTES, {"method": "stochastic", "max_rounds": 1}], ids=str)
def test_the_total_is_the_weighted_mean_of_the_inputs_totals(route):
    sites = [Cohort(IMAGES[:1] if "method" in route else IMAGES[:2]), *map(Histogram, IMAGES[2:])]
    result = barymesh.barycenter(
        sites, Grid.image((5, 6)), weights=[1, 2, 3], graph="path", **route
    )
    totals = IMAGES.sum(axis=(1, 2))
    first = totals[: len(sites[0].images)].mean()
    assert result.total == pytest.approx(np.average([first, *totals[2:]], weights=[1, 2, 3]))


@each_route
@pytest.mark.parametrize(
    "other", [Samples([1.0, 2.0]), Histogram([1e300, 0, 1e300])], ids=["rows", "huge"]
)
def test_there_is_no_total_unless_every_site_has_one_that_a_sum_can_hold(route, other):
    result = barymesh.barycenter([Histogram([1, 2, 3])] * 2 + [other], Grid((0, 2, 3)), **route)
    assert result.converged
    assert result.total is None


@each_route
@pytest.mark.parametrize(("wrong", "factor"), [([], 1), ([3], 18), ([0, 4, 5, 9], 18), ([7], 2.2)])
def test_only_the_sites_in_a_wrong_unit_are_told(route, wrong, factor):
    rng = np.random.default_rng(0)
    rows = [rng.normal(rng.normal(5.5, 0.3), 1, 60) for _ in range(10)]
    sites = [Samples(each * (factor if k in wrong else 1)) for k, each in enumerate(rows)]
    result = barymesh.barycenter(sites, Grid((0, 9 * factor, 50)), tolerance=1e-2, **route)
    assert told(result) == wrong
    assert {agent.findings.far_sites for agent in result.agents.values()} == {len(wrong)}
    assert len(result.findings.caveats) == bool(wrong)
    assert not any(name in "".join(result.findings.caveats) for name in result.agents)


@each_route
def test_the_search_ends_even_if_the_run_converges_at_once(route):
    sites = [Histogram(np.eye(40)[k]) for k in (3, 4, 3, 38)]
    result = barymesh.barycenter(sites, Grid((0, 39, 40)), graph="path", tolerance=2, **route)
    assert told(result) == [3]


def test_the_column_is_named_though_another_has_far_larger_numbers():
    rng = np.random.default_rng(1)
    tables = [rng.normal([250, 5.5], [60, 1], (50, 2)) * [1, k] for k in (1, 1, 4, 1)]
    sites = [Samples(table, names=["platelets", "glucose"]) for table in tables]
    result = barymesh.barycenter(sites, Grid((0, 500, 8), (0, 30, 30)), gamma=2, max_rounds=3)
    assert told(result) == [2]
    assert "in 'glucose'" in list(result.agents.values())[2].own_warnings[0]


def test_sites_that_are_evenly_spread_are_not_far():
    sites = [Samples(np.array([-1, 0, 1.0]) + 10 * k) for k in range(1, 6)]
    assert barymesh.barycenter(sites, Grid((0, 60, 61))).findings.far_sites == 0


def test_circles_wrap_and_cost_matrices_count():
    angles = [-0.05, 0.05, 2 * np.pi - 0.1, 0.1, 2.5]
    assert told(barymesh.barycenter([VonMises(a, 40) for a in angles], Circle(60))) == [4]
    costs = np.subtract.outer(np.arange(30.0), np.arange(30)) ** 2
    sites = [Histogram(np.eye(30)[k]) for k in (25, 3, 4, 3)]
    assert told(barymesh.barycenter(sites, Points(cost_matrix=costs), gamma=2)) == [0]


def test_a_total_in_another_unit_matters_only_with_reach():
    sites = [IMAGES[0], 1000 * IMAGES[0], 2 * IMAGES[0]]
    assert told(barymesh.barycenter(sites)) == []
    assert told(barymesh.barycenter(sites, reach=3)) == [1]
