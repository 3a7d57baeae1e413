"""OpenDP takes no seed. Each bound on a random value here fails by chance under once in 10,000."""

import numpy as np
import ot
import pytest

from barymesh import (
    Circle,
    Free,
    Gaussian,
    Grid,
    Histogram,
    InputError,
    Keyed,
    Points,
    Quantiles,
    Samples,
)
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.privacy import mechanisms, release
from barymesh.privacy.release import check_releasable, released
from benchmarks.noise import median_error, table_errors

LINE = Grid((-5, 5, 256))
PLANE = Grid((-5, 5, 30), (-4, 4, 21))
CATEGORIES = Points(np.random.default_rng(0).normal(size=(30, 4)))


def member(measure, epsilon=1.0, **keys):
    return Member("a", measure, privacy=Privacy(epsilon=epsilon, **keys))


def noisy(measure, support, epsilon=1.0):
    return released(member(measure, epsilon), support, None)


@pytest.mark.parametrize(("rows", "trials", "bound"), [(1000, 21, 0.03), (10_000, 3, 0.008)])
def test_the_barycenter_of_four_noisy_sites_is_near_the_true_one(rows, trials, bound):
    assert median_error(rows, trials) <= bound


@pytest.mark.filterwarnings("ignore:noise moves the data")
@pytest.mark.parametrize(("bounded", "bound"), [(True, 0.03), (False, 0.08)])
def test_ten_columns_of_four_noisy_sites_are_near_the_true_ones(bounded, bound):
    assert np.median(table_errors(3, bounded=bounded)) <= bound


@pytest.mark.parametrize(
    "support",
    [LINE, Circle(100), PLANE, Grid((-5, 5, 9), (-4, 4, 8), (-3, 3, 9)), CATEGORIES],
    ids=["line", "circle", "plane", "volume", "categories"],
)
def test_the_estimated_error_is_near_the_true_one(support):
    rng = np.random.default_rng(0)
    distances = np.sqrt(support.costs(support.points))
    density = np.exp(-(distances[np.linalg.norm(support.points, axis=1).argmin()] ** 2) / 3)
    counts = rng.multinomial(2000, density / density.sum())
    true, estimated = [], []
    for _ in range(24):
        site = noisy(Histogram(counts), support)
        excess = site.measure.masses.ravel() - counts / 2000
        more, less = excess > 0, excess < 0
        true.append(ot.emd2(excess[more], -excess[less], distances[np.ix_(more, less)]))
        estimated.append(site.noise_error)
    assert 0.55 < np.mean(estimated) / np.mean(true) < 1.8


@pytest.mark.parametrize("level", [3.0, 0.0, -4.0])
@pytest.mark.parametrize("support", [LINE, PLANE])
def test_rows_reach_the_release_only_through_the_noisy_counts(monkeypatch, support, level):
    seen = []

    def fixed(tree, counts, epsilon):
        seen.append((counts.sum(), epsilon))
        return [np.full(shape, level) for shape in tree.shapes[:-1]]

    monkeypatch.setattr(mechanisms, "noisy_tree", fixed)
    one = noisy(Samples(np.zeros((1, support.dimension))), support, 0.7)
    many = noisy(Samples(np.full((500, support.dimension), -1e308)), support, 0.7)
    assert seen == [(1, 0.7), (500, 0.7)]
    np.testing.assert_equal(vars(one.measure), vars(many.measure))
    assert one.measure.masses.sum() == pytest.approx(1)
    assert 0 < one.noise_error == many.noise_error < np.inf


def test_rows_go_to_the_nearest_bin_and_those_outside_to_the_edge():
    def counts(rows, support):
        return (noisy(Samples(rows), support, 1e6).measure.masses * len(rows)).round(6).tolist()

    assert counts([-1e308, 0.4, 0.6, 2.2, 1e308], Grid((0, 3, 4))) == [2, 1, 1, 1]
    assert counts([-0.1, 6.2, -1.5, 3 + 4 * np.pi], Circle(4)) == [2, 0, 1, 1]
    assert counts([[9, 0.1], [0, 2], [0, 9]], Grid((0, 1, 2), (0, 2, 3))) == [[0, 0, 2], [1, 0, 0]]


def test_on_a_free_support_each_column_has_its_own_bounds():
    support = Free(["age", "pay"], bounds={"age": [0, 64], "pay": [0, 3200]})
    table = Samples([[150, 41], [150, 40.5], [9999, -3]], names=["pay", "age"])
    measure = noisy(table, support, 1e6).measure
    assert measure.points.tolist() == [[1, 3150], [41, 150]]
    assert measure.masses == pytest.approx([1 / 3, 2 / 3])


def test_noise_is_fresh_and_is_added_once():
    table = Samples(np.linspace(-1, 1, 500))
    first = noisy(table, LINE)
    assert (first.measure.masses != noisy(table, LINE).measure.masses).any()
    for untouched in (first, member(table, None), member(None)):
        assert released(untouched, LINE, None) is untouched


@pytest.mark.parametrize(
    ("measure", "support", "reason"),
    [
        (Samples([0, 1], [1, 1]), LINE, "rows have weights"),
        (Histogram([0.5, 2]), Grid((0, 1, 2)), "not counts"),
        (Gaussian(0, 1), LINE, "is a distribution"),
        (Samples([0, 1]), Points([0, 1, 2]), "support of points"),
        (Samples(np.eye(4)), Free(4, bounds=[0, 1]), "4 columns.*joint: false"),
        (Keyed({"x": Samples([0, 1], [1, 2])}), Free(1, by=["k"], keys=["x"]), "have weights"),
        (Samples([0, 1], covariates={"age": [3, 4]}), Free(1, covariates=["age"]), "covariates"),
        (Quantiles([0.1, 0.9], [0, 1]), Free(1, bounds=[0, 1]), "quantiles"),
    ],
)
def test_what_has_no_guarantee_is_refused(tmp_path, measure, support, reason):
    with pytest.raises(InputError, match=reason):
        check_releasable(member(measure), support)
    with pytest.raises(InputError, match=reason):
        released(member(measure), support, tmp_path / "ledger")
    assert not (tmp_path / "ledger").exists()


def test_without_opendp_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(release, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'barymesh\[privacy\]'"):
        check_releasable(member(Samples([0])), LINE)


def test_one_release_cannot_pass_the_budget_even_with_no_ledger():
    with pytest.raises(InputError, match="budget"):
        released(member(Samples([0]), 2.0, budget=1.0), LINE, None)
