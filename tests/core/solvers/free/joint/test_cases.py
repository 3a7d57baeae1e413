"""Ordinary tables on which matching moments goes wrong, with their right values."""

import numpy as np
import ot
import pytest

import barymesh
from barymesh import notices
from benchmarks import shapes
from tests.core.solvers.free.joint.runs import CASES, QUARTILES, run, sites_of


def test_identical_clusters_come_back():
    found = run(sites := sites_of("clusters-identical"))
    gaps = ot.dist(sites[0]) + np.diag(np.full(len(sites[0]), np.inf))
    assert ot.dist(found.atoms, sites[0]).min(axis=1).max() < gaps.min(axis=1).max()
    np.testing.assert_allclose(found.moved, sites, atol=1e-9)
    assert not found.warnings


def test_new_rows_hardly_move_if_sites_with_few_rows_and_many_columns_are_alike():
    found = run(sites_of("many-columns"))
    (new,) = sites_of("many-columns-new")
    moves = barymesh.transport(found.result, "agent-0", new) - new
    assert np.sqrt(np.mean(moves**2)) < 0.25
    assert found.result.fit.maps == "columns"


def test_one_wild_value_moves_neither_quartiles_nor_clean_sites():
    found = run(sites := sites_of("one-outlier"))
    assert np.quantile(found.atoms[:, 0], QUARTILES) == pytest.approx([93.0, 99.6, 106.7], abs=0.4)
    assert np.sqrt(np.mean((found.moved[1] - sites[1]) ** 2)) < 0.1 * sites[1].std()
    np.testing.assert_allclose(found.result.mean(), np.mean(sites, axis=(0, 1)), rtol=1e-9)


@pytest.mark.slow
def test_a_part_stays_within_its_whole():
    found = run(sites_of("part-over-total"))
    part, whole = np.vstack([found.atoms, *found.moved]).T
    assert (part <= whole).all()


def test_a_column_that_is_constant_at_one_site_moves_as_one():
    found = run(sites_of("constant-column-invented"))
    assert np.unique(found.moved[0][:, 1]) == pytest.approx([3.34], abs=0.005)


def test_a_site_of_one_row_goes_to_the_mean():
    found = run(sites_of("one-row-site"))
    np.testing.assert_allclose(found.moved[2], [found.result.mean()], atol=1e-9)
    assert any("no more rows than columns" in warning for warning in found.warnings)


@pytest.mark.slow
def test_unequal_shares_of_two_populations_are_warned_of():
    found = run(sites_of("population-shares"))
    assert found.atoms[found.atoms[:, 0] > 4.5].mean(axis=0) == pytest.approx(
        [5.17, -0.16], abs=0.03
    )
    assert any("groups of points that no site has" in c for c in found.result.findings.caveats)


def test_rings_are_as_near_the_sites_as_those_of_pot():
    found = run(sites := sites_of("rings"))
    assert shapes.objective(found.atoms, sites) - 8.785 < 1e-3 * found.atoms.var(axis=0).sum()


def test_shares_still_sum_to_100():
    found = run(sites_of("shares-sum"))
    points = np.vstack([found.atoms, *found.moved])
    np.testing.assert_allclose(points.sum(axis=1), 100, atol=1e-6)
    assert points.min() >= 0


@pytest.mark.slow
def test_identical_skewed_sites_are_the_answer():
    found = run(sites := sites_of("skewed-identical"))
    np.testing.assert_allclose(
        np.quantile(found.atoms, QUARTILES, axis=0), np.quantile(sites[0], QUARTILES, axis=0), 0.03
    )
    np.testing.assert_allclose(found.moved, sites, rtol=1e-9)


@pytest.mark.parametrize("version", [2, 3])
def test_stored_maps_move_rows_as_they_did(version, tmp_path):
    rows, ends = np.load(CASES / f"format-{version}.npy")
    barymesh.load_result(CASES / f"format-{version}").save(tmp_path / "again")
    for folder in (CASES / f"format-{version}", tmp_path / "again"):
        with notices.collected():
            moved = barymesh.transport(barymesh.load_result(folder), "agent-1", rows)
        np.testing.assert_allclose(moved, ends, atol=1e-4)
