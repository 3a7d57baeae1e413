"""Unbalanced barycenters against POT, and the warning that recommends them."""

import warnings

import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Circle, Gaussian, Grid, Histogram, InputError, Points, Samples
from barymesh.model.cohort import Cohort
from tests.known import l1

Y, X = np.indices((24, 24))
RNG = np.random.default_rng(0)
SCATTERED = RNG.random((40, 2)) * 8


def focus(row, column, width=1.5):
    return np.exp(-((Y - row) ** 2 + (X - column) ** 2) / (2 * width**2))


FOCI = [3 * focus(5, 12) + focus(18, 12), focus(5, 12) + 3 * focus(18, 12)]


def by_pot(masses, support, gamma, reach, weights):
    costs = support.costs(support.sources_at(np.arange(support.size)))
    columns = np.reshape(masses, (len(masses), -1)).T
    shares = np.divide(weights, np.sum(weights))
    return ot.unbalanced.barycenter_unbalanced(
        columns, costs, gamma, reach**2, weights=shares, numItermax=50_000, stopThr=1e-10
    )


def error_of(result, expected):
    assert result.converged
    return l1(result.barycenter.ravel() * result.total, expected) / expected.sum()


@pytest.mark.parametrize(
    ("support", "gamma", "reach"),
    [
        (Grid((0, 39, 40)), 4.0, 6),
        (Grid((0, 39, 40), cost="distance"), 1.0, 3),
        (Grid.image((7, 9)), 2.0, 3),
        (Grid((0, 3, 4), (0, 4, 5), (0, 2, 3)), 1.0, 2),
        (Circle(36), 0.05, 0.7),
        (Points(SCATTERED), 0.5, 2),
        (Points(cost_matrix=RNG.random((12, 12))), 0.05, 0.6),
    ],
    ids=["line", "distance", "image", "volume", "circle", "points", "matrix"],
)
@pytest.mark.filterwarnings("ignore:.*(far from the other|barycenter's total)")
def test_every_support_agrees_with_pot(support, gamma, reach):
    rng = np.random.default_rng(1)
    masses = [scale * rng.random(support.shape) ** 6 for scale in (1, 4, 0.5)]
    masses[0][masses[0] < 0.01] = 0
    result = barymesh.barycenter(
        list(map(Histogram, masses)), support, weights=[1, 2, 5], gamma=gamma, reach=reach
    )
    assert error_of(result, by_pot(masses, support, gamma, reach, [1, 2, 5])) < 3e-4


@pytest.mark.filterwarnings("ignore:the barycenter's total")
def test_masks_cohorts_and_a_weight_of_zero_agree_with_pot():
    images = 1e6 * RNG.random((5, 6, 6)) ** 4 * np.array([1, 3, 2, 1, 2])[:, None, None]
    sites = [Cohort(images[:2]), *map(Histogram, images[2:])]
    support = Grid.image((6, 6))
    result = barymesh.barycenter(
        sites, support, weights=[4, 1, 2, 0], reach=3, privacy={"masked": True}
    )
    assert result.masked
    assert error_of(result, by_pot(images[:4], support, result.gamma, 3, [2, 2, 1, 2])) < 3e-4


def test_samples_on_the_points_count_as_their_histogram_and_a_normal_as_its_density():
    support = Grid((0, 29, 30))
    rows = RNG.integers(3, 12, 200)
    density = np.exp(-((np.arange(30) - 18) ** 2) / 8)
    masses = [np.bincount(rows, minlength=30) / 200, density / density.sum()]
    result = barymesh.barycenter([Samples(rows), Gaussian(18, 2)], support, reach=8)
    assert error_of(result, by_pot(masses, support, result.gamma, 8, [1, 1])) < 1e-3


@pytest.mark.parametrize("reach", [2, 8, 32, 3000])
@pytest.mark.filterwarnings("ignore:.*(far from the other|barycenter's total)")
def test_far_apart_shapes_of_unequal_mass_take_few_sums_though_the_kernel_underflows(reach):
    y, x = np.indices((48, 64))
    places = [(8, 8, 1), (40, 12, 5), (12, 56, 0.1)]
    discs = [height * (np.hypot(y - a, x - b) < 6) for a, b, height in places]
    result = barymesh.barycenter(discs, reach=reach)
    assert result.converged
    assert result.rounds <= 100


@pytest.mark.filterwarnings("ignore:.*(far from the other|barycenter's total)")
def test_thin_rings_at_a_long_reach_take_few_sums():
    rng = np.random.default_rng(6)
    y, x = np.indices((64, 64))

    def ring():
        a, b = rng.uniform(6, 58, 2)
        return rng.lognormal() * (np.abs(np.hypot(y - a, x - b) - rng.uniform(4, 10)) < 1)

    result = barymesh.barycenter([ring() + ring() for _ in range(6)], reach=32)
    assert result.converged
    assert result.rounds <= 100


def test_unequal_foci_stay_apart_with_reach_and_are_warned_of_without():
    with pytest.warns(BarymeshWarning, match=r"about [45].% of the .* mass lies where.*set reach"):
        balanced = barymesh.barycenter(FOCI)
    assert balanced.barycenter[9:15].sum() > 0.45
    with pytest.warns(BarymeshWarning, match="set reach"):
        barymesh.barycenter([*FOCI, *FOCI], privacy={"masked": True})
    unbalanced = barymesh.barycenter(FOCI, reach=3)
    assert error_of(unbalanced, by_pot(FOCI, unbalanced.support, 2.0, 3, [1, 1])) < 3e-4
    assert unbalanced.barycenter[9:15].sum() < balanced.barycenter[9:15].sum() / 10


@pytest.mark.parametrize("shift", [2, 6, 8, 9, 10, 12, 16])
def test_a_plain_shift_is_not_warned_of(shift):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert barymesh.barycenter([focus(4, 12), focus(4 + shift, 12)]).converged


def test_a_total_that_a_short_reach_has_inflated_is_warned_of():
    with pytest.warns(BarymeshWarning, match="not on their scale"):
        result = barymesh.barycenter([FOCI[0]] * 2, reach=0.5)
    assert result.total > 3 * FOCI[0].sum()


def test_maps_and_costs_are_refused():
    result = barymesh.barycenter({"a": FOCI[0], "b": FOCI[1]}, reach=3)
    with pytest.raises(InputError, match="solve without reach"):
        barymesh.transport(result, "a", [[5, 12]])
    with pytest.raises(InputError, match="solve without reach"):
        barymesh.transport_costs(result, {"a": FOCI[0]})


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"route": "edges"}, "reach: .* only on sums"),
        ({"method": "accelerated"}, "method: sinkhorn"),
        ({"debias": "smooth"}, "reach: .* cannot be debiased"),
        ({"reach": 1e-9}, "reach: .* Raise it"),
        ({"reach": 1e200}, "reach: .* Lower it"),
    ],
)
def test_what_cannot_run_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        barymesh.barycenter(FOCI, **{"reach": 3} | keys)
