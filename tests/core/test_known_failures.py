"""Inputs on which barycenter libraries have given wrong answers, each with the right one."""

import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Grid, Points, Samples
from tests.known import centralised, l1, worst_error

Z = np.arange(20.0)
COSTS = np.subtract.outer(Z, Z) ** 2
BELLS = np.exp(-0.5 * ((Z - np.array([[4], [14]])) / 1.5) ** 2)
BELLS /= BELLS.sum(axis=1, keepdims=True)


def by_pot(masses, costs, gamma, weights=None):
    return ot.bregman.barycenter(
        np.transpose(masses), costs, gamma, weights, "sinkhorn_log", stopThr=1e-9
    )


def blurred_point(shape, centre, gamma):
    """The barycenter of point masses: a bell at their weighted mean."""
    squared = sum((axis - at) ** 2 for axis, at in zip(np.indices(shape), centre, strict=True))
    bell = np.exp(-(squared - squared.min()) / gamma)
    return bell / bell.sum()


def test_unequal_weights():
    result = barymesh.barycenter(BELLS, weights=[0.2, 0.8])
    assert worst_error(result, by_pot(BELLS, COSTS, 2, np.array([0.2, 0.8]))) < 2e-4
    assert result.mean() == pytest.approx([12], abs=0.01)


def test_weights_and_masses_that_do_not_sum_to_one():
    result = barymesh.barycenter([BELLS[0] * 1e6, BELLS[1] * 1e-9], weights=[30, 10])
    assert worst_error(result, by_pot(BELLS, COSTS, 2, np.array([0.75, 0.25]))) < 2e-4


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, bool])
def test_integer_images(dtype):
    images = np.zeros((2, 6, 7))
    images[0, 1:3, 0:3] = images[1, 3:6, 4:6] = 255
    pixels = np.indices((6, 7)).reshape(2, -1).T
    masses = images.reshape(2, -1) / (6 * 255)
    answer = centralised([ot.dist(pixels).astype(float)] * 2, masses, [1, 1], 2)
    assert worst_error(barymesh.barycenter(images.astype(dtype)), answer.reshape(6, 7)) < 2e-4


def test_a_600_by_500_image():
    images = np.zeros((2, 600, 500))
    for image, (row, column) in zip(images, [(100, 400), (460, 60)], strict=True):
        image[row - 5 : row + 6, column - 3 : column + 4] = 1
    # A shifted copy changes the barycenter only by half the shift, and images factor by axis.
    rows, columns = (
        np.exp(-((np.arange(n)[:, None] - centre - np.arange(-half, half + 1)) ** 2) / 8).sum(1)
        for n, centre, half in [(600, 280, 5), (500, 230, 3)]
    )
    answer = np.outer(rows, columns) / rows.sum() / columns.sum()
    assert worst_error(barymesh.barycenter(images, gamma=8, tolerance=1e-3), answer) < 1e-3


def test_point_masses_far_apart_at_a_small_gamma():
    masses = np.zeros((2, 1001))
    masses[0, 0] = masses[1, 1000] = 1
    result = barymesh.barycenter(masses, Grid((0, 1, 1001)), gamma=1e-6, weights=[3, 1])
    assert worst_error(result, blurred_point((1001,), [250], 1)) < 2e-4


def test_exact_zeros():
    masses = np.where(BELLS > 0.05, BELLS, 0)
    masses[0, 4] = 0
    masses /= masses.sum(axis=1, keepdims=True)
    answer = centralised([COSTS] * 2, masses, [1, 1], 0.5)
    assert worst_error(barymesh.barycenter(masses, gamma=0.5), answer) < 2e-4


def test_an_asymmetric_cost_matrix():
    costs = COSTS * np.where(Z[:, None] < Z, 3, 1)
    result = barymesh.barycenter(BELLS, Points(cost_matrix=costs), gamma=4)
    assert result.barycenter.sum() == pytest.approx(1, abs=1e-12)
    assert worst_error(result, centralised([costs] * 2, BELLS, [1, 1], 4)) < 2e-4
    # Moving right costs three times as much: 3(x − 4)² + (14 − x)² is least at 6.5.
    assert result.barycenter @ Z == pytest.approx(6.5, abs=0.15)


def test_samples_of_two_normal_laws_give_the_standard_one_when_debiased():
    rng = np.random.default_rng(0)
    draws = [rng.normal(-2, 1, 3000), rng.normal(2, 1, 3000)]
    result = barymesh.barycenter(map(Samples, draws), Grid((-6, 6, 41)), debias=True)
    std = result.covariance().item() ** 0.5
    assert result.mean() == pytest.approx([np.mean(draws)], abs=1e-3)
    assert std == pytest.approx(np.std(draws, axis=1).mean(), rel=0.005)
    normal = np.exp(-0.5 * result.support.points[:, 0] ** 2)
    assert l1(result.barycenter, normal / normal.sum()) < 0.1


def test_sites_with_different_sample_counts():
    rng = np.random.default_rng(1)
    draws = [rng.normal(5, 1, 3), rng.normal(12, 2, 400), np.array([9.3])]
    result = barymesh.barycenter(map(Samples, draws), Grid((0, 19, 20)))
    costs = [np.subtract.outer(own, Z) ** 2 for own in draws]
    masses = [np.full(len(own), 1 / len(own)) for own in draws]
    assert worst_error(result, centralised(costs, masses, [1, 1, 1], 2)) < 2e-4
    assert result.mean() == pytest.approx([np.mean([own.mean() for own in draws])], abs=1e-3)


def test_a_single_agent():
    kernel = np.exp(-COSTS / 2)
    blurred = BELLS[0] @ (kernel / kernel.sum(axis=1, keepdims=True))
    assert l1(barymesh.barycenter(BELLS[:1]).barycenter, blurred) < 1e-6
    assert l1(barymesh.barycenter(BELLS[:1], debias=True).barycenter, BELLS[0]) < 2e-4


@pytest.mark.filterwarnings("ignore:.*far from the other")
def test_an_unconverged_run_says_so():
    with pytest.warns(BarymeshWarning, match="not converged after 3 rounds"):
        result = barymesh.barycenter([*BELLS, BELLS[0]], graph="path", max_rounds=3)
    assert not result.converged
    first, second, _ = (agent.estimate for agent in result.agents.values())
    assert result.disagreement >= l1(first, second) - 1e-6 > result.tolerance
    with pytest.warns(BarymeshWarning, match="not converged"):
        result.interval()
