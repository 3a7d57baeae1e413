import tracemalloc
from functools import cache

import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Grid, Histogram, InputError, Points, Result
from barymesh.model.cohort import Cohort
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.results import store
from barymesh.solvers.families import restored
from tests.known import l1, worst_error
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match

GRID = Grid.image((3, 9))
COSTS = GRID.costs(GRID.points)
IMAGES = np.random.default_rng(2).dirichlet(np.full(27, 0.2), 7).reshape(7, 3, 9)
SITES = {"a": Cohort(IMAGES[:4]), "b": Histogram(IMAGES[4]), "c": Cohort(IMAGES[5:])}
WEIGHTS = [2.0, 1.0, 3.0]
SHARES = np.array([0.5, 0.5, 0.5, 0.5, 1, 1.5, 1.5]) / 6
ROUTES = ["edges", "tree"]


def of_sites(support=GRID, **options):
    return barymesh.barycenter(SITES, support, weights=WEIGHTS, gamma=1, graph="path", **options)


@cache
def of_all_images(debias=False):
    if debias == "smooth":
        options = {"weights": SHARES, "gamma": 1, "tolerance": 1e-7}
        return barymesh.barycenter(IMAGES, debias=debias, **options).barycenter
    solver = ot.bregman.barycenter_debiased if debias else ot.bregman.barycenter
    masses = IMAGES.reshape(7, -1).T
    return solver(masses, COSTS, 1.0, SHARES, "sinkhorn_log", stopThr=1e-7).reshape(GRID.shape)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("debias", [False, True, "smooth"])
def test_the_answer_is_that_of_all_images(route, debias):
    assert worst_error(of_sites(route=route, debias=debias), of_all_images(debias)) < 1e-4


def test_under_masks():
    assert worst_error(of_sites(privacy={"masked": True}), of_all_images()) < 1e-4


def test_without_a_separable_kernel():
    sites = [
        Cohort(IMAGES[:4].reshape(4, -1)),
        IMAGES[4].ravel(),
        Cohort(IMAGES[5:].reshape(2, -1)),
    ]
    result = barymesh.barycenter(sites, Points(cost_matrix=COSTS), weights=WEIGHTS, gamma=1)
    assert worst_error(result, of_all_images().ravel()) < 1e-4


def test_a_lone_site_goes_on_until_its_images_agree():
    cohort = [Cohort(IMAGES)]
    assert (
        l1(barymesh.barycenter(cohort, GRID).barycenter, barymesh.barycenter(IMAGES).barycenter)
        < 2e-4
    )
    with pytest.warns(BarymeshWarning, match="the images within a site differ by about"):
        barymesh.barycenter(cohort, GRID, max_rounds=4)


@pytest.mark.parametrize(
    "options",
    [{}, {"route": "tree"}, {"method": "accelerated", "batch": "exact", "tolerance": 0.1}],
)
def test_a_cohort_of_one_is_that_image(options):
    cohorts = barymesh.barycenter([Cohort([image]) for image in IMAGES[:3]], GRID, **options)
    images = barymesh.barycenter(IMAGES[:3], **options)
    assert cohorts.history == images.history
    assert np.array_equal(cohorts.agents["agent-1"].potential, images.agents["agent-1"].potential)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("debias", [True, "smooth"])
def test_restarts_and_separate_agents(route, debias):
    members = tuple(map(Member, SITES, SITES.values(), WEIGHTS))
    settings = Settings(1.0, max_rounds=20, debias=debias, route=route)
    problem = Problem(GRID, settings, members, named_edges("path", list(SITES)))
    assert_restarts_change_no_bit(problem)
    assert_separate_agents_match(problem)


@pytest.mark.parametrize("route", ROUTES)
def test_memory_is_linear_in_the_cohort(route):
    images = np.random.default_rng(0).random((300, 24, 24))
    sites = [Cohort(images), images[0]]
    tracemalloc.start()
    barymesh.barycenter(sites, Grid.image((24, 24)), tolerance=0.01, route=route)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 18 * images.nbytes


@pytest.mark.parametrize("batch", [None, "exact"])
def test_the_papers_methods_refuse(batch):
    with pytest.raises(InputError, match=r"a holds several images.*Use method: sinkhorn"):
        of_sites(method="stochastic", batch=batch)


@pytest.mark.parametrize("route", ROUTES)
def test_a_stored_result_gives_the_mean_cost_of_the_images(route):
    summary, arrays = store.to_parts(of_sites(route=route, tolerance=1e-7))
    result = Result(**vars(restored(summary, arrays.get)))
    answer = result.barycenter.ravel()
    each = [ot.sinkhorn2(i.ravel(), answer, COSTS, 1.0, method="sinkhorn_log") for i in IMAGES[4:]]
    costs = barymesh.transport_costs(result, SITES)
    assert (costs["b"], costs["c"]) == pytest.approx((each[0], np.mean(each[1:])), rel=1e-4)


def test_questions_that_a_cohort_cannot_answer():
    result = of_sites()
    with pytest.raises(InputError, match="a held 4 images, each with its own map"):
        barymesh.transport(result, "a", [[1, 1]])
    with pytest.raises(InputError, match="For costs, give the whole cohort"):
        barymesh.transport_costs(result, {"a": IMAGES[0]})
    with pytest.raises(InputError, match="no potentials for a cohort of 3 images"):
        barymesh.transport_costs(result, {"a": Cohort(IMAGES[:3])})
