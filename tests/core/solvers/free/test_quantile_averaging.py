"""One column on a free support, against means of sorted rows."""

import numpy as np
import ot
import pytest

import barymesh
from barymesh import BarymeshWarning, Free, Gaussian, InputError, Keyed, Quantiles, Samples

MASKED = {"privacy": {"masked": True}}
DISTRIBUTIONS = {
    "heavy": lambda rng, n: rng.pareto(0.8, n),
    "zeros": lambda rng, n: rng.lognormal(5, 2, n) * (rng.random(n) < 0.3),
    "ties": lambda rng, n: rng.integers(1, 6, n) / 10,
    "far from 0": lambda rng, n: 1e9 + rng.normal(size=n),
}


def mean_quantile(sites, weights, levels):
    each = [np.quantile(x, np.clip(levels, 0, 1), method="inverted_cdf") for x in sites]
    return np.average(each, axis=0, weights=weights)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e15])
@pytest.mark.parametrize("kind", DISTRIBUTIONS)
def test_the_mean_of_the_quantile_functions_to_within_a_cell(kind, unit):
    rng = np.random.default_rng(0)
    sites = [unit * DISTRIBUTIONS[kind](rng, n) for n in (137, 1000, 20_011)]
    weights = [1.1, 3, 7]
    result = barymesh.barycenter(map(Samples, sites), weights=weights, **MASKED)
    assert result.findings.far_sites == 0
    atoms, edges = result.support.points[:, 0], np.cumsum([0, *result.barycenter])
    slack = 1e-14 * np.abs(atoms)
    assert (mean_quantile(sites, weights, edges[:-1] + 1e-9) <= atoms + slack).all()
    assert (atoms - slack <= mean_quantile(sites, weights, edges[1:] - 1e-9)).all()
    mean = np.average([x.mean() for x in sites], weights=weights)
    assert result.mean()[0] == pytest.approx(mean, rel=1e-12, abs=0)
    assert min(map(min, sites)) <= atoms.min() <= atoms.max() <= max(map(max, sites))
    assert 1 / 137 <= result.barycenter.min() <= result.barycenter.max() <= 1.34 / 137
    assert result.rounds <= 11


def test_cells_are_narrower_in_the_tails():
    rng = np.random.default_rng(0)
    large = [Samples(rng.normal(size=50_000)) for _ in range(2)]
    masses = barymesh.barycenter(large).barycenter
    assert 1 / 50_000 <= masses[0] < masses[len(masses) // 2] / 10


def test_a_small_site_cuts_the_tails_only_under_masks_and_then_with_a_remedy():
    rng = np.random.default_rng(0)
    sites = [rng.normal(size=n) for n in (25, 3001, 3001)]
    levels = [0.002, 0.01, 0.5, 0.99, 0.998]
    exact = pytest.approx(mean_quantile(sites, None, levels), abs=0.02)
    result = barymesh.barycenter(map(Samples, sites))
    assert result.support.size == 3001
    assert result.quantile(levels)[:, 0] == exact
    with pytest.warns(BarymeshWarning, match="only 25 atoms.*Set `atoms`.*weight 0"):
        barymesh.barycenter(map(Samples, sites), **MASKED)
    with pytest.warns(BarymeshWarning, match="agent-0 has only 25 rows"):
        result = barymesh.barycenter(map(Samples, sites), Free(atoms=1000), **MASKED)
    assert result.quantile(levels[1:-1])[:, 0] == pytest.approx(exact.expected[1:-1], abs=0.02)
    assert barymesh.barycenter(map(Samples, sites), weights=[0, 1, 1]).support.size == 3001


def test_a_site_of_one_row_counts_for_its_weight_and_can_be_moved():
    rows = np.random.default_rng(0).normal(size=(2, 137))
    with pytest.warns(BarymeshWarning, match="agent-2 has under 5 rows"):
        result = barymesh.barycenter([*map(Samples, rows), Samples([0.5])])
    np.testing.assert_allclose(result.points[:, 0], (np.sort(rows).sum(axis=0) + 0.5) / 3)
    moved = barymesh.transport(result, "agent-2", [0.5, 1.5])
    assert moved == pytest.approx(result.mean()[0] + np.array([0, 1]))


def test_max_rounds_is_never_exceeded():
    sites = [Samples(np.arange(9.0) + 50 * k) for k in range(3)]
    with pytest.raises(InputError, match="max_rounds: 1 is too few: this job needs 5"):
        barymesh.barycenter(sites, max_rounds=1)
    for most in range(5, 14):
        result = barymesh.barycenter(sites, max_rounds=most)
        assert result.converged
        assert result.rounds <= most


def test_masked_cells_do_not_tell_the_smallest_row_count_or_show_its_gaps():
    rng = np.random.default_rng(0)
    others = [Samples(rng.normal(size=n)) for n in (41, 53)]
    found = [
        barymesh.barycenter([Samples((np.arange(n) / 20) ** 2), *others], **MASKED)
        for n in (31, 37, 39)
    ]
    np.testing.assert_array_equal(found[0].barycenter, found[1].barycenter)
    np.testing.assert_array_equal(found[0].barycenter, found[2].barycenter)
    # Every step of the answer mixes steps of all three sites, so none shows a gap by itself.
    gaps = np.diff((np.arange(37) / 20) ** 2) / 3
    steps = np.diff(found[1].support.points[:, 0])
    assert np.abs(steps[:, None] - gaps).min() > 1e-6


def test_whole_weights_are_repeated_rows_and_idle_agents_count_for_nothing():
    rng = np.random.default_rng(1)
    values, counts = rng.normal(size=(2, 12)), rng.integers(0, 90, (2, 12))
    repeated = barymesh.barycenter(
        [Samples(np.repeat(v, c)) for v, c in zip(values, counts, strict=True)]
    )
    measures = [*map(Samples, values, counts), Samples([1e30, 2e30]), None]
    weighted = barymesh.barycenter(measures, weights=[1, 1, 0, 5])
    np.testing.assert_allclose(weighted.support.points, repeated.support.points, atol=1e-12)
    moved = barymesh.transport(weighted, "agent-2", [1e30, 2e30])
    assert moved.mean() == pytest.approx(weighted.mean()[0])


def test_a_light_row_far_out_counts_in_the_mean():
    values = np.append(np.arange(100.0), 1e9)
    weights = np.append(np.ones(100), 1e-8)
    result = barymesh.barycenter([Samples(values, weights)])
    assert result.mean()[0] == pytest.approx(np.average(values, weights=weights), rel=1e-8)


def test_maps_and_costs_agree_with_sorting_and_pot():
    rng = np.random.default_rng(2)
    sites = [rng.lognormal(k, 1, 500) for k in range(3)]
    result = barymesh.barycenter(map(Samples, sites))
    exact = np.sort(sites).mean(axis=0)
    np.testing.assert_allclose(barymesh.transport(result, "agent-1", np.sort(sites[1])), exact)
    costs = barymesh.transport_costs(result, map(Samples, sites))
    assert list(costs.values()) == pytest.approx([ot.emd2_1d(x, exact) for x in sites])


def test_a_map_keeps_apart_rows_that_share_a_cell():
    rows = np.sort(np.random.default_rng(0).normal(size=20_000))
    result = barymesh.barycenter([Samples(rows), Samples(rows + 2)], Free(atoms=200))
    moved = barymesh.transport(result, "agent-0", rows)[200:-200]
    assert (np.diff(moved) > 0).all()
    assert np.abs(moved - rows[200:-200] - 1).max() < 0.02


def test_ties_are_warned_of_or_split_from_a_seed():
    rng = np.random.default_rng(3)
    sites = [rng.binomial(4, p, 1000).astype(float) for p in (0.3, 0.6)]
    result = barymesh.barycenter(map(Samples, sites))
    with pytest.warns(BarymeshWarning, match="split_ties"):
        assert len(set(barymesh.transport(result, "agent-0", sites[0]))) == 5

    def split(k, seed):
        return barymesh.transport(result, f"agent-{k}", sites[k], split_ties=True, seed=seed)

    np.testing.assert_allclose(np.sort(split(0, 1)), np.sort(split(1, 1)))
    np.testing.assert_array_equal(split(0, 1), split(0, 1))
    assert (split(0, 1) != split(0, 2)).any()


def test_distributions_are_taken_by_their_draws():
    result = barymesh.barycenter([Gaussian(0, 1), Gaussian(4, 3)], Free())
    assert result.interval(0.95)[:, 0] == pytest.approx([2 - 3.92, 2 + 3.92], abs=0.03)


def test_quantile_tables_are_averaged_level_by_level():
    levels = [0.025, 0.5, 0.975]
    tables = [Quantiles(levels, [60, 100, 170]), Quantiles(levels[::-1], [204, 120, 72])]
    result = barymesh.barycenter(tables, weights=[1, 3])
    assert result.quantile(levels)[:, 0].tolist() == [69, 115, 195.5]
    assert barymesh.transport(result, "agent-0", [60, 80, 170]) == pytest.approx([69, 92, 195.5])
    assert result.sample(40_000, seed=0).mean() == pytest.approx(result.mean()[0], rel=0.01)
    with pytest.warns(BarymeshWarning, match="agent-1 has quantiles only from level 0.25"):
        barymesh.barycenter([tables[0], Quantiles([0.25, 0.75], [1, 2])])
    with pytest.raises(InputError, match=r"level 0\.5 has a lower value"):
        Quantiles(levels, [3, 2, 4])


def keyed_sites(rng):
    units = {("01", "a"): 1e-9, ("01", "b"): 1e15, ("02", "a"): 1.0}
    return [
        {key: unit * rng.lognormal(k / 4, 1, 40) for key, unit in units.items()} for k in range(4)
    ]


def keyed(tables):
    return Keyed({key: Samples(rows) for key, rows in tables.items()}, by=["place", "kind"])


def test_each_key_has_its_own_barycenter_of_the_sites_that_hold_it():
    sites = keyed_sites(np.random.default_rng(4))
    del sites[0]["01", "b"]
    with pytest.warns(BarymeshWarning, match="some sites lack key '01, b'"):
        result = barymesh.barycenter(map(keyed, sites), weights=[1, 2, 3, 4], **MASKED)
    assert result.by == ("place", "kind")
    assert len(result.keys) == 3
    for key in result.keys:
        held = [k for k in range(4) if key in sites[k]]
        exact = np.average([np.sort(sites[k][key]) for k in held], 0, np.add(held, 1))
        np.testing.assert_allclose(result.of(key).support.points[:, 0], exact, rtol=1e-13)
        moved = barymesh.transport(result.of(key), "agent-2", np.sort(sites[2][key]))
        np.testing.assert_allclose(moved, exact, rtol=1e-9)
    with pytest.raises(InputError, match="no rows of this key"):
        barymesh.transport(result.of(("01", "b")), "agent-0", [1.0])
    with pytest.raises(InputError, match=r"Choose one, as in result\.of"):
        result.mean()


def test_rows_of_unlisted_keys_are_warned_of():
    sites = keyed_sites(np.random.default_rng(5))
    support = Free(by=["place", "kind"], keys=[("02", "a")])
    with pytest.warns(BarymeshWarning, match="agent-0 has 80 rows of keys that the job does not"):
        assert barymesh.barycenter(map(keyed, sites), support).keys == (("02", "a"),)
