"""`joint=False`, against each column solved by itself; and maps beyond their range."""

import numpy as np
import pandas as pd
import pytest

import barymesh
from barymesh import BarymeshWarning, Free, InputError, Keyed, Samples
from barymesh.solvers.free.piecewise import along
from tests.known import ROOT

MASKED = {"privacy": {"masked": True}}
ALONE = Free(joint=False)


def test_every_column_is_the_mean_of_the_sorted_rows_in_any_units():
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.integers(-9, 15, 3000)
    sites = units * rng.lognormal(0, 0.5, (3, 40, len(units)))
    result = barymesh.barycenter(map(Samples, sites), ALONE, weights=[2, 3, 4], **MASKED)
    exact = np.average(np.sort(sites, axis=1), axis=0, weights=[2, 3, 4])
    np.testing.assert_allclose(result.points, exact, rtol=1e-12)
    ranks = sites[1].argsort(axis=0).argsort(axis=0)
    moved = barymesh.transport(result, "agent-1", sites[1])
    np.testing.assert_allclose(moved, np.take_along_axis(exact, ranks, axis=0), rtol=1e-9)
    cost = barymesh.transport_costs(result, {"agent-1": Samples(sites[1])})["agent-1"]
    assert cost == pytest.approx(((moved - sites[1]) ** 2).mean(axis=0).sum())


@pytest.mark.parametrize("weighted", [False, True])
def test_a_missing_cell_costs_only_that_cell(weighted):
    rng = np.random.default_rng(1)
    sites = rng.normal(size=(3, 2, 60, 3)) + np.arange(3)[:, None, None, None] / 2
    sites[rng.random(sites.shape) < 0.2] = np.nan
    weights = rng.random(60) if weighted else np.ones(60)

    def keyed(tables):
        return Keyed({key: Samples(rows, weights) for key, rows in zip("xy", tables, strict=True)})

    result = barymesh.barycenter(map(keyed, sites), Free(joint=False, atoms=64)).of("y")
    moved = barymesh.transport(result, "agent-0", sites[0, 1])
    np.testing.assert_array_equal(np.isnan(moved), np.isnan(sites[0, 1]))
    for j in range(3):
        held = ~np.isnan(sites[:, 1, :, j])
        own = [
            Samples(x[has], weights[has]) for x, has in zip(sites[:, 1, :, j], held, strict=True)
        ]
        alone = barymesh.barycenter(own, Free(atoms=64))
        np.testing.assert_allclose(result.points[:, j], alone.points[:, 0], atol=1e-12)
        expected = barymesh.transport(alone, "agent-0", own[0].points[:, 0])
        np.testing.assert_allclose(moved[held[0], j], expected, atol=1e-12)


def test_gaps_are_refused_wherever_they_cannot_be_used():
    rows = pd.DataFrame({"a": [1.0, 2, 3], "b": [1, None, 2]})
    for support in (None, barymesh.Grid((0, 4, 5), (0, 4, 5))):
        with pytest.raises(InputError, match=r"column 'b' holds NaN.*joint=False"):
            barymesh.barycenter([Samples(rows)], support)
    result = barymesh.barycenter([Samples(rows["a"])])
    with pytest.raises(InputError, match="rows: holds NaN"):
        barymesh.transport(result, "agent-0", [np.nan])


def test_under_masks_a_column_of_two_sites_has_no_answer(tmp_path):
    sites = np.random.default_rng(2).normal(size=(3, 30, 2))
    sites[0, :, 1] = np.nan
    with pytest.warns(BarymeshWarning, match="no answer is given for column 'x2'"):
        barymesh.barycenter(map(Samples, sites), ALONE, **MASKED).save(tmp_path)
    assert (tmp_path / "barycenter.png").exists()
    result = barymesh.load_result(tmp_path)
    assert np.isnan(result.points).all(axis=0).tolist() == [False, True]
    with pytest.warns(BarymeshWarning, match="30 values are not moved"):
        moved = barymesh.transport(result, "agent-1", sites[1])
    assert np.isnan(moved).sum(axis=0).tolist() == [0, 30]


def test_answers_claim_no_dependence():
    rows = np.random.default_rng(3).normal(size=(200, 2)) * [1, 3]
    result = barymesh.barycenter([Samples(rows)], ALONE)
    np.testing.assert_allclose(result.covariance(), np.where(np.eye(2), rows.var(axis=0), np.nan))
    with pytest.warns(BarymeshWarning, match="say nothing of how the columns depend"):
        draws = result.sample(4000, seed=0)
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.06


@pytest.mark.parametrize("seed", range(20))
def test_a_map_continues_in_order_and_within_hard_bounds(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([1, 2, 30, 500])
    knots, ends = np.sort(rng.beta(*rng.uniform(1, 9, (2, 2, 1)), (2, count)))
    values = np.linspace(-2, 3, 1001)
    for low, high, bounds in [(0, 1, None), (0, 100, None), (-40, -10, np.array([-40, -10]))]:
        moved = along(*(low + (high - low) * x for x in (values, knots, ends)), bounds)
        assert (np.diff(moved) > 0).all()
        inside = moved[(values >= 0) & (values <= 1)]
        assert low - 1e-12 <= inside.min() <= inside.max() <= high + 1e-12
    np.testing.assert_allclose(along(values, knots - 0.5, knots + 1.5), values + 2, atol=1e-9)


def test_rows_beyond_the_range_are_counted_unless_chance_explains_them():
    rng = np.random.default_rng(4)
    own = rng.normal(size=100)
    result = barymesh.barycenter([Samples(own), Samples(3 * own + 2)])
    barymesh.transport(result, "agent-0", rng.normal(size=100))
    new = rng.normal(3, 1, 50)
    with pytest.warns(BarymeshWarning, match=f"{(new > own.max()).sum()} of 50 rows lie beyond"):
        assert barymesh.transport(result, "agent-0", new) == pytest.approx(2 * new + 1)


def test_maps_of_format_2_are_saved_again_as_they_were(tmp_path):
    stored = ROOT / "tests/formats/masked-3/result"
    barymesh.load_result(stored).save(tmp_path)
    maps = (np.load(folder / "potentials/a.npy") for folder in (stored, tmp_path))
    np.testing.assert_array_equal(*maps)
    assert barymesh.transport(barymesh.load_result(tmp_path), "a", [4.0]) == pytest.approx(
        [8.6 / 3]
    )
