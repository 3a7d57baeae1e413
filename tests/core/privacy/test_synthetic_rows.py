"""Releases on a site's own bins. OpenDP takes no seed, so each bound has a wide margin."""

import numpy as np
import pytest
from scipy.stats import spearmanr, wasserstein_distance

from barymesh import Free, InputError, Keyed, Samples, barycenter
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.notices import collected
from barymesh.privacy.release import released

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=10_000)
COLUMNS = {
    "centred": NORMAL,
    "negative": -170 + 10 * NORMAL,
    "timestamps": 1.7e9 + 1e4 * NORMAL,
    "tiny": 1e-12 * RNG.gamma(2, size=10_000),
    "skewed": np.exp(NORMAL),
    "mostly zero": np.exp(3 + NORMAL) * (RNG.random(10_000) < 0.2),
    "counts": 1.0 * RNG.poisson(2, 10_000),
    "two clusters": NORMAL + 50 * (RNG.random(10_000) < 0.1),
}


def noisy(measure, support, epsilon=1.0):
    with collected() as notes:
        return released(
            Member("a", measure, privacy=Privacy(epsilon=epsilon)), support, None
        ), notes


@pytest.mark.parametrize("values", COLUMNS.values(), ids=COLUMNS)
def test_a_site_finds_its_own_bounds_for_any_shape_and_unit(values):
    sites = [noisy(Samples(values), Free(1))[0] for _ in range(7)]
    error = np.median([wasserstein_distance(site.measure.points[:, 0], values) for site in sites])
    assert error < 0.04 * values.std()
    assert 0.1 < np.median([site.noise_error for site in sites]) / error < 5


def test_positive_values_stay_positive():
    sites = [noisy(Samples(COLUMNS["skewed"][:500]), Free(1))[0] for _ in range(20)]
    assert sum(site.measure.points.min() >= 0 for site in sites) >= 16


def test_two_columns_without_bounds_keep_their_dependence():
    rows = np.column_stack([np.exp(NORMAL), 100 - 0.8 * NORMAL + 0.6 * RNG.normal(size=10_000)])
    site, _ = noisy(Samples(rows), Free(2))
    assert spearmanr(site.measure.points)[0] == pytest.approx(spearmanr(rows)[0], abs=0.1)


@pytest.mark.parametrize("bounds", [None, [-9, 9]])
def test_a_missing_cell_costs_only_that_cell_and_an_empty_column_stays_empty(bounds):
    rows = np.column_stack([NORMAL, np.where(NORMAL > 0, NORMAL, np.nan), NORMAL * np.nan])
    support = Free(3, joint=False, bounds=bounds)
    medians = np.median([noisy(Samples(rows), support)[0].measure.points for _ in range(5)], axis=1)
    assert np.median(medians[:, :2], axis=0) == pytest.approx([0, 0.674], abs=0.05)
    assert np.isnan(medians[:, 2]).sum() >= 4


def test_each_key_gets_all_of_epsilon_and_one_that_noise_drowns_is_left_out_with_a_warning():
    tables = {"many": Samples(NORMAL[:2000]), "more": Samples(9 + NORMAL), "few": Samples([5, 6])}
    support = Free(1, by=["ward"], keys=["none", "few", "many", "more"])
    site, [note] = noisy(Keyed(tables, by=["ward"]), support)
    assert site.measure.keys == (("many",), ("more",))
    assert site.measure.points.reshape(2, -1).mean(axis=1) == pytest.approx([0, 9], abs=0.3)
    assert "too few rows" in note
    assert "'few'" in note


def test_a_site_is_told_when_noise_has_ruined_its_data():
    rows = Samples(NORMAL.reshape(100, 100))
    site, [note] = noisy(rows, Free(100, joint=False, bounds=[-50, 50]))
    assert "standard deviations" in note
    assert site.noise_error > 1
    with pytest.raises(InputError, match=r"too few rows.*bounds"):
        noisy(rows, Free(100, joint=False))


def test_keys_that_would_be_read_from_the_rows_are_refused():
    sites = [Keyed({"a": Samples(NORMAL)})] * 2
    with pytest.raises(InputError, match="List the keys"):
        barycenter(sites, privacy={"epsilon": 1})
