"""What is true of any barycenter, on seeded data and with the default settings."""

import numpy as np
import ot
import pytest

import barymesh
from barymesh import Free
from benchmarks import known_answers, shapes
from tests.core.solvers.free.joint.runs import QUARTILES, run


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def drawn(kind, rows, columns, sites=1):
    rng = np.random.default_rng([shapes.KINDS.index(kind), columns])
    return [shapes.table(kind, rng, rows, columns) for _ in range(sites)]


def quartiles_and_range(points):
    quartiles = np.quantile(points, QUARTILES, axis=0)
    return quartiles, quartiles[2] - quartiles[0]


@pytest.mark.parametrize(
    ("kind", "columns", "copies"),
    [
        ("skewed", 6, 2),
        ("heavy-tailed", 4, 1),
        ("clustered", 6, 2),
        ("tied", 5, 3),
        ("zero-inflated", 4, 1),
        slow("skewed", 2, 1),
        slow("heavy-tailed", 3, 2),
        slow("clustered", 2, 2),
        slow("tied", 2, 2),
        slow("zero-inflated", 3, 2),
    ],
)
def test_shifted_copies_are_only_shifted(kind, columns, copies):
    (rows,) = drawn(kind, 500, columns)
    quartiles, unit = quartiles_and_range(rows)
    shifts = unit * np.random.default_rng(0).normal(size=(copies, columns))
    found = run([rows + shift for shift in shifts])
    centre = shifts.mean(axis=0)
    assert np.abs((np.array(found.moved) - rows - centre) / unit).max() < 1e-9
    assert np.abs((quartiles_and_range(found.atoms - centre)[0] - quartiles) / unit).max() < 0.03
    assert not found.result.findings.caveats
    if kind == "clustered":
        strays = ot.dist(found.atoms - centre, rows).min(axis=1) > columns * shapes.WIDTH**2
        assert strays.mean() < 0.01


@pytest.mark.parametrize("columns", [slow(2), 5])
def test_a_curve_comes_back(columns):
    def curve(t):
        return np.cos(np.outer(t, np.arange(columns) // 2 + 1) + np.arange(columns) * np.pi / 2)

    rows = curve(np.random.default_rng(0).uniform(0, 6, 500))
    atoms = run([rows - 1, rows + 1]).atoms
    gaps = np.sqrt(ot.dist(atoms, curve(np.linspace(0, 6, 2000))).min(axis=1))
    length = np.linalg.norm(np.diff(curve(np.linspace(0, 6, 2000)), axis=0), axis=1).sum()
    assert np.quantile(gaps, 0.99) < 2 * length / len(rows)


@pytest.mark.parametrize("kind", ["zero-inflated", *map(slow, shapes.KINDS[:-1])])
def test_one_wild_value_changes_little(kind):
    sites = [gain * x for gain, x in zip((1, 1.2), drawn(kind, 500, 4, 2), strict=True)]
    clean = run(sites)
    quartiles, unit = quartiles_and_range(clean.atoms)
    sites[0][0, 0] = 1e4 * unit[0]
    dirty = run(sites)
    assert np.abs((quartiles_and_range(dirty.atoms)[0] - quartiles) / unit).max() < 0.05
    changes = np.abs(np.vstack(dirty.moved) - np.vstack(clean.moved))[1:] / unit
    # In a long tail, one rank more or less is itself many interquartile ranges.
    assert np.quantile(changes, 0.95, axis=0).max() < 0.05
    if kind in ("clustered", "tied"):
        assert np.sqrt((changes**2).mean(axis=0)).max() < 0.05


def test_one_wild_value_changes_little_under_maps_that_mix_the_columns():
    sites = known_answers.case("skewed", 6, rows=500).sites
    quartiles, unit = quartiles_and_range(run(sites, Free(atoms=256)).atoms)
    sites[0][0, 0] = 1e6 * unit[0]
    dirty = run(sites, Free(atoms=256))
    assert dirty.result.fit.maps != "columns"
    assert np.abs((quartiles_and_range(dirty.atoms)[0] - quartiles) / unit).max() < 0.05


@pytest.mark.parametrize("columns", [slow(3), 5])
def test_zeros_ranges_and_constants_are_kept_whatever_the_maps(columns):
    rng = np.random.default_rng(columns)
    sites = []
    for lean in (-0.9, 0.9):
        normal = rng.normal(size=(600, columns))
        normal[:, 1] = lean * normal[:, 0] + 0.4 * normal[:, 1]
        normal[:, 0] = np.maximum(normal[:, 0] + 0.5, 0)
        normal[:, 1] = 100 / (1 + np.exp(-3 * normal[:, 1]))
        sites.append(normal)
    sites[0][:, 2] = 7
    found = run(sites)
    assert found.result.fit.maps != "columns"
    points = np.vstack([found.atoms, *found.moved])
    assert points[:, :2].min() >= 0
    assert points[:, 1].max() <= 100
    for rows, moved in zip(sites, found.moved, strict=True):
        assert (moved[rows[:, 0] == 0, 0] == 0).all()
    assert (found.atoms[:, 0] == 0).mean() > 0.1
    assert np.ptp(found.moved[0][:, 2]) == 0


@pytest.mark.parametrize("kind", ["zero-inflated", slow("skewed"), slow("clustered")])
def test_a_linear_relation_and_an_order_hold_in_atoms_and_moved_rows(kind):
    sites = []
    for k, rows in enumerate(drawn(kind, 400, 4, 3)):
        amounts = np.abs(rows) * np.roll([1, 2, 3, 4], k) + [0, 0, 0, 0.1]
        shares = 100 * amounts / amounts.sum(axis=1, keepdims=True)
        sites.append(np.column_stack([shares, shares[:, 3] * np.linspace(0.2, 1, 400) ** k]))
    found = run(sites)
    np.testing.assert_allclose(found.atoms[:, :4].sum(axis=1), 100, atol=1e-6)
    assert (found.atoms[:, 4] <= found.atoms[:, 3] + 1e-9).all()
    moved = np.vstack(found.moved)
    np.testing.assert_allclose(moved[:, :4].sum(axis=1), 100, atol=1e-6)
    assert (moved[:, 4] <= moved[:, 3] + 1e-9).all()


def test_rows_that_cannot_keep_a_relation_are_counted():
    rng = np.random.default_rng(0)
    odds = ([0.7, 0.1, 0.1, 0.1], [0.1, 0.1, 0.1, 0.7], [0.1, 0.7, 0.1, 0.1])
    found = run([rng.multinomial(1, p, 300) * 1.0 for p in odds], Free(atoms=128))
    np.testing.assert_allclose(found.atoms.sum(axis=1), 1, atol=1e-6)
    broken = int((np.abs(found.moved[0].sum(axis=1) - 1) > 1e-5).sum())
    assert any(warning.startswith(f"{broken} of 300 moved rows") for warning in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["moons", "helices"])
def test_shapes_are_as_near_the_sites_as_those_of_pot(name):
    sites = shapes.shape(name, rows=200)
    ours = run(sites, Free(scale="none")).atoms
    theirs = shapes.pot_barycenter(sites, atoms=200)
    excess = shapes.objective(ours, sites) - shapes.objective(theirs, sites)
    assert excess < 1e-3 * theirs.var(axis=0).sum()


@pytest.mark.parametrize(("count", "columns"), [(4, 5), slow(10, 2), slow(7, 20)])
def test_clusters_that_each_site_shifts_in_its_own_way_come_back(count, columns):
    case = shapes.clusters(count, columns, rows=150 * count)
    found = run(case.sites)
    assert np.all(np.less(case.errors(found.atoms, found.moved), [0.01, 0.2, 0.2]))
    assert found.result.fit.maps == "entropic"
    assert not found.warnings


@pytest.mark.parametrize(
    ("law", "columns"), [slow("diagonal humps", 2), slow("skewed", 10), slow("correlated", 10)]
)
def test_known_answers(law, columns):
    case = known_answers.case(law, columns)
    found = run(case.sites, privacy={"masked": True})
    assert np.all(np.less(known_answers.errors(found.atoms, case.truth), [0.06, 0.07, 0.25]))
    np.testing.assert_allclose(found.result.mean(), np.mean(case.sites, axis=(0, 1)), rtol=1e-9)
    misses = (np.array(found.moved) - case.origins) / case.truth.std(axis=0)
    assert np.sqrt((misses**2).mean(axis=(1, 2))).max() < 0.25
    assert not found.warnings


def test_new_rows_beyond_the_fitted_range_keep_their_order_and_their_sign():
    sites = [gain * x for gain, x in zip((1, 3), drawn("skewed", 300, 4, 2), strict=True)]
    result = run(sites, Free(atoms=64)).result
    rows = np.outer(np.geomspace(1e-6, 1e8, 30), np.ones(4))
    moved = barymesh.transport(result, "agent-1", rows)
    assert moved.min() > 0
    assert (np.diff(moved, axis=0) > 0).all()
