"""Several columns on a free support, against known answers and POT."""

import numpy as np
import ot
import pytest
from scipy.stats import ks_2samp

import barymesh
from barymesh import BarymeshWarning, Free, InputError, Keyed, Samples
from benchmarks import known_answers

FEW = Free(atoms=256)


def moved(result, sites, **options):
    return [barymesh.transport(result, f"agent-{k}", x, **options) for k, x in enumerate(sites)]


@pytest.mark.parametrize(
    ("law", "columns"), [("diagonal humps", 2), ("skewed", 10), ("correlated", 30)]
)
def test_known_answers(law, columns):
    case = known_answers.case(law, columns)
    result = barymesh.barycenter(map(Samples, case.sites), privacy={"masked": True})
    assert result.converged
    assert result.rounds <= 60
    assert np.all(
        np.less(known_answers.errors(result.support.points, case.truth), [0.06, 0.07, 0.25])
    )
    np.testing.assert_allclose(result.mean(), np.mean(case.sites, axis=(0, 1)), rtol=1e-9)
    misses = (np.array(moved(result, case.sites)) - case.origins) / case.truth.std(axis=0)
    assert np.sqrt((misses**2).mean(axis=(1, 2))).max() < 0.25


@pytest.mark.parametrize("scale", ["none", [1, 5, 0.2]])
def test_sites_that_differ_by_location_and_scatter_get_the_closed_form(scale):
    rng = np.random.default_rng(0)
    sites = [rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 3)) + k for k in range(3)]
    weights = np.array([0.2, 0.3, 0.5])
    unit = np.ones(3) if scale == "none" else np.array(scale)
    means = np.mean(sites, axis=1) / unit
    covariances = np.array([np.cov((x / unit).T, bias=True) for x in sites])
    mean, covariance = ot.gaussian.bures_wasserstein_barycenter(means, covariances, weights=weights)
    result = barymesh.barycenter(map(Samples, sites), Free(atoms=256, scale=scale), weights=weights)
    np.testing.assert_allclose(result.mean() / unit, mean)
    spreads = np.sqrt(covariance.diagonal())
    misses = result.covariance() / np.outer(unit, unit) - covariance
    assert np.abs(misses / np.outer(spreads, spreads)).max() < 0.005


def test_a_shifted_site_is_only_shifted_and_a_unit_changes_nothing_else():
    rows = np.random.default_rng(1).lognormal(0, 0.5, (500, 3))
    sites = [rows, rows + 1]
    result = barymesh.barycenter(map(Samples, sites), FEW)
    np.testing.assert_allclose(moved(result, sites)[0], rows + 0.5, atol=1e-6)
    costs = barymesh.transport_costs(result, map(Samples, sites))
    assert list(costs.values()) == pytest.approx([0.75, 0.75])
    unit = np.array([1e-9, 1, 3e15])
    other = barymesh.barycenter([Samples(x * unit) for x in sites], FEW)
    np.testing.assert_allclose(other.support.points / unit, result.support.points, rtol=1e-7)


def test_sites_of_unlike_shape_end_up_alike():
    rng = np.random.default_rng(2)
    bell, spikes, banana = rng.normal(size=(3, 2000, 3))
    spikes[:, 0] = np.sign(spikes[:, 0]) + 0.1 * rng.normal(size=2000)
    banana[:, 1] = 0.4 * banana[:, 1] + banana[:, 2] ** 2
    sites = [bell, spikes, banana]
    result = barymesh.barycenter(map(Samples, sites), FEW)
    directions = np.hstack([np.eye(3), rng.normal(size=(3, 10))])
    first, *others = (x @ directions for x in moved(result, sites))
    assert max(ks_2samp(first, x, method="asymp").statistic.max() for x in others) < 0.06
    exact = np.mean([np.sort(x[:, 0]) for x in sites], axis=0)
    assert result.covariance()[0, 0] ** 0.5 == pytest.approx(exact.std(), rel=0.01)


def test_tied_columns_are_warned_of_or_split():
    rng = np.random.default_rng(3)
    sites = [rng.binomial(2, p, (2000, 2)).astype(float) for p in (0.3, 0.6)]
    result = barymesh.barycenter(map(Samples, sites), FEW)
    with pytest.warns(BarymeshWarning, match="split_ties"):
        moved(result, sites)
    one, other = (x.round(1) for x in moved(result, sites, split_ties=True, seed=0))
    assert ks_2samp(one, other, method="asymp").statistic.max() < 0.06


def test_constant_and_collinear_columns_stay_so_and_positive_ones_positive():
    rng = np.random.default_rng(4)
    sites = []
    for k in range(3):
        a, b = rng.lognormal(k, 1, (2, 400))
        sites.append(np.column_stack([a, b + k * a, (k + 1) * a + b, np.full(400, 0.1), [k] * 400]))
    result = barymesh.barycenter(map(Samples, sites), FEW)
    points = result.support.points
    assert (points[:, 3:] == [0.1, 1]).all()
    assert points.min() > 0
    np.testing.assert_allclose(points[:, 0] + points[:, 1], points[:, 2], atol=1e-6)
    np.testing.assert_allclose(result.mean(), np.mean(sites, axis=(0, 1)), rtol=1e-6)
    assert (moved(result, sites)[0][:, 3:] == [0.1, 1]).all()


def test_a_column_that_is_constant_at_one_site_has_the_mean_of_the_spreads():
    sites = np.random.default_rng(5).normal(size=(2, 2000, 2))
    sites[0, :, 1] = 7
    result = barymesh.barycenter(map(Samples, sites), FEW)
    assert np.sqrt(result.covariance().diagonal()) == pytest.approx(sites.std(1).mean(0), rel=0.01)


@pytest.mark.parametrize("rows", [(1, 1), (1, 300), (3, 4)])
def test_fewer_rows_than_columns_are_named(rows):
    sites = [np.random.default_rng(n + k).normal(size=(n, 6)) for k, n in enumerate(rows)]
    with pytest.warns(BarymeshWarning, match="no more rows than columns"):
        result = barymesh.barycenter(map(Samples, sites), Free(atoms=64))
    assert result.converged
    mean = np.mean([x.mean(axis=0) for x in sites], axis=0)
    np.testing.assert_allclose(result.mean(), mean, atol=1e-6)
    if rows == (1, 300):
        np.testing.assert_allclose(
            result.covariance(), np.cov(sites[1].T, bias=True) / 4, atol=0.01
        )


def test_weighted_rows_and_keys():
    rng = np.random.default_rng(6)
    rows = rng.normal(size=(6000, 2))
    tilted = Samples(rows, np.exp(0.5 * rows[:, 0]))  # A normal law about (0.5, 0).
    sites = [Keyed({"a": tilted, "b": Samples(rows[:200] * k)}) for k in (1, 3)]
    result = barymesh.barycenter([*sites, None], FEW)
    assert result.of("a").interval(0.8).ravel() == pytest.approx(
        [-0.78, -1.28, 1.78, 1.28], abs=0.07
    )
    np.testing.assert_allclose(
        barymesh.transport(result.of("b"), "agent-0", rows[:200]), 2 * rows[:200], atol=1e-6
    )


def test_too_few_rounds_and_too_many_columns_are_told():
    sites = list(map(Samples, np.random.default_rng(7).lognormal(size=(2, 100, 2))))
    with pytest.warns(BarymeshWarning, match="not converged"):
        assert not barymesh.barycenter(sites, FEW, max_rounds=3).converged
    with pytest.raises(InputError, match="20,000 columns, and a free support takes 1 to 1,024"):
        barymesh.barycenter([Samples(np.ones((2, 20_000)))])
