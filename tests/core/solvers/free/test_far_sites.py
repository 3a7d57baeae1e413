"""Sites in the wrong unit: who is told, and the median that resists them."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import barymesh
from barymesh import BarymeshWarning, Free, Samples


def solved(sites, support=None, **options):
    with warnings.catch_warnings(action="ignore", category=BarymeshWarning):
        return barymesh.barycenter(map(Samples, sites), support, **options)


def told(result):
    return [k for k, agent in enumerate(result.agents.values()) if agent.own_warnings]


@pytest.mark.parametrize(("wrong", "count"), [(1, 3), (1, 10), (3, 10), (4, 10)])
@pytest.mark.parametrize("factor", [18, 1 / 18, 2.2, 1e6])
def test_exactly_the_sites_in_the_wrong_unit_are_told(wrong, count, factor):
    rng = np.random.default_rng(count)
    sites = rng.normal(5.5, 0.9, (count, 200, 3)) + rng.normal(0, 0.2, (count, 1, 3))
    sites[:wrong, :, 1] *= factor
    result = solved(sites, Free(["a", "b", "c"], joint=False))
    assert told(result) == list(range(wrong))
    assert result.findings.far_sites == wrong
    assert "in column 'b':" in result.agents["agent-0"].own_warnings[0]
    [caveat] = result.findings.caveats
    assert caveat.startswith(f"{wrong} site")
    assert "agent-" not in caveat
    assert "column" not in caveat


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, k, shape: rng.normal(100 * k, 1, shape),
        lambda rng, k, shape: rng.normal(k / 2, 1 + k / 4, shape),
        lambda rng, k, shape: rng.lognormal(0, 2, shape),
        lambda rng, k, shape: rng.lognormal(size=shape) * (rng.random(shape) < 0.1),
        lambda rng, k, shape: rng.random(shape) < 0.1 + k / 5,
        lambda rng, k, shape: rng.normal(size=shape) + 9999 * (rng.random(shape) < 0.002),
    ],
)
@pytest.mark.parametrize("count", [3, 5])
def test_ordinary_differences_raise_no_alarm_in_hundreds_of_columns(draw, count):
    rng = np.random.default_rng(0)
    sites = [draw(rng, k, (40, 300)) for k in range(count)]
    assert solved(sites, Free(joint=False)).findings.far_sites == 0


def test_the_median_minimises_the_sum_of_distances():
    rng = np.random.default_rng(0)
    sites = np.sort(rng.normal(size=(5, 12)) * rng.uniform(1, 5, (5, 1)) + rng.normal(0, 2, (5, 1)))
    weights = rng.uniform(1, 2, 5)
    exact = minimize(lambda q: weights @ np.linalg.norm(sites - q, axis=1), sites.mean(axis=0)).x
    result = solved(sites, weights=weights, robust=True)
    assert result.converged
    np.testing.assert_allclose(result.points[:, 0], exact, atol=0.01)


@pytest.mark.parametrize("joint", [False, True])
def test_the_median_resists_three_sites_in_ten(joint):
    rng = np.random.default_rng(1)
    sites = rng.normal(5.5, 1, (10, 200, 2)) + rng.normal(0, 0.1, (10, 1, 2))
    right = np.sort(sites[3:], axis=1).mean(axis=0)
    sites[:3, :, 0] *= 18
    result = solved(sites, Free(joint=joint, atoms=100), robust=True, privacy={"masked": True})
    assert result.converged
    assert result.findings.far_sites == 3
    levels = [0.1, 0.5, 0.9]
    assert np.abs(result.quantile(levels) - np.quantile(right, levels, axis=0)).max() < 0.2
    moved = barymesh.transport(result, "agent-0", sites[0])
    assert moved.mean(axis=0) == pytest.approx(right.mean(axis=0), abs=0.2)


def test_a_median_that_is_cut_short_says_so():
    sites = np.random.default_rng(2).normal(size=(10, 50)) + 1e4 * (np.arange(10) < 4)[:, None]
    result = solved(sites, robust=True, max_rounds=15)
    assert not result.converged
    assert result.rounds <= 15


def test_under_masks_a_median_that_is_one_sites_own_is_warned_of():
    rows = np.random.default_rng(3).normal(size=50)
    with pytest.warns(BarymeshWarning, match="nearly one site's own distribution"):
        barymesh.barycenter(
            [Samples(rows + shift) for shift in (0, 1, 2.5)], robust=True, privacy={"masked": True}
        )
