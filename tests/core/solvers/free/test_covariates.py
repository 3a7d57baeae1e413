"""Covariates, against least squares on the pooled rows and against known truth; and new sites."""

import numpy as np
import pandas as pd
import pytest

import barymesh
from barymesh import BarymeshWarning, Free, InputError, Samples
from tests.known import ROOT

MASKED = {"privacy": {"masked": True}}
KEPT = Free(joint=False, covariates=["age", "group"])
VALUES = ["u", "v"]


def site(k, rows=300, shift=None):
    """A table, and its values without the site's shift. Sites differ in their ages and groups."""
    rng = np.random.default_rng(k)
    age = rng.normal(30 + 12 * k, 10, rows)
    group = rng.choice(["control", "mild", "severe"], rows, p=[0.6 - k / 10, 0.3, 0.1 + k / 10])
    effect = 0.1 * age + (group == "mild") + 3 * (group == "severe")
    truth = effect[:, None] * [1, -1] + rng.normal(size=(rows, 2))
    table = pd.DataFrame(truth + (k - 1 if shift is None else shift), columns=VALUES)
    return table.assign(age=age, group=group), truth


def solved(tables, support=KEPT, **options):
    return barymesh.barycenter(map(Samples, tables), support, **options)


def error(moved, truth):
    return np.sqrt(np.nanmean((moved[VALUES].to_numpy() - truth) ** 2))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_slopes_are_those_of_least_squares_with_an_intercept_for_each_site(gaps):
    tables = [site(k)[0] for k in range(3)]
    tables[0] = tables[0][tables[0].group != "severe"].copy()
    rng = np.random.default_rng(0)
    for table in tables:
        table[VALUES] = table[VALUES].mask(rng.random((len(table), 2)) < gaps)
    with pytest.warns(BarymeshWarning, match="'group' occurs at fewer than three sites"):
        effects = solved(tables, **MASKED).support.effects
    probe = {
        "age": np.array([0.0, 1, 0, 0]),
        "group": np.array(["control"] * 2 + ["mild", "severe"]),
    }
    found = effects.on(probe)
    pooled = pd.concat(tables, keys=range(3))
    for j, name in enumerate(VALUES):
        rows = pooled.dropna(subset=name)
        sites = np.eye(3)[rows.index.get_level_values(0)]
        design = np.column_stack([rows.age, rows.group == "mild", rows.group == "severe", sites])
        exact = np.linalg.lstsq(design, rows[name])[0][:3]
        np.testing.assert_allclose(found[1:, j] - found[0, j], exact, rtol=1e-8)


@pytest.mark.parametrize("joint", [False, True])
def test_the_effect_survives_at_members_and_at_a_new_site(joint, tmp_path):
    tables, truths = zip(*map(site, range(3)), strict=True)
    result = solved(tables, Free(joint=joint, covariates=KEPT.covariates, atoms=200), **MASKED)
    assert result.mean() == pytest.approx(pd.concat(tables)[VALUES].mean(), abs=0.01)
    moved = barymesh.transport(result, "agent-0", tables[0])
    assert error(moved, truths[0]) < 0.2
    pd.testing.assert_frame_equal(moved[["age", "group"]], tables[0][["age", "group"]])
    as_arrays = barymesh.transport(
        result, "agent-0", tables[0][VALUES].to_numpy(), covariates=tables[0]
    )
    np.testing.assert_allclose(as_arrays, moved[VALUES])
    newcomer, truth = site(3, shift=40)
    assert error(barymesh.transport(result, "late", newcomer, new_site=True), truth) < 0.25


def test_each_key_has_its_own_effect():
    rng = np.random.default_rng(0)
    index = np.arange(200) % 2

    def keyed(k):
        age = rng.normal(10 * k, 8, 200)
        values = np.where(index, -2, 1) * age + rng.normal(k, 1, 200)
        return barymesh.Keyed.from_rows("xy", index, values, covariates={"age": age})

    result = barymesh.barycenter(map(keyed, range(3)), Free(covariates=["age"]))
    assert result.of("y").support.effects.slopes.ravel() == pytest.approx([-2], abs=0.03)
    rows = pd.DataFrame({"key": ["y", "x"], "age": [10, 10], "value": [-20.0, 10.0]})
    moved = barymesh.transport(result, "agent-0", rows)
    assert moved.value.tolist() == pytest.approx([-19, 11], abs=0.4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t, k: t.assign(age=20.1 * k), "'age' cannot be told apart from the site, since"),
        (
            lambda t, k: t.assign(group="abc"[k]),
            "'group' cannot be told apart from the site, since",
        ),
        (lambda t, k: t.assign(group=t.group.str.upper()) if k else t, "'group'.*write it alike"),
        (lambda t, k: t.assign(group=2 * t.age + k), "'group'.*and the covariates before it"),
        (lambda t, k: t.assign(group="same"), "'group' has one value in all rows"),
        (lambda t, k: t.assign(age=0.1), "'age' has one value in all rows"),
        (lambda t, k: t.assign(group=t.index % 2) if k else t, "'group' holds numbers at some"),
        (
            lambda t, k: t.assign(group="id" + t.index.astype(str)),
            "'group' has too many categories",
        ),
        (lambda t, k: t.drop(columns="age"), "no covariate 'age'"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_refused_by_name(spoil, message):
    with pytest.raises(InputError, match=message):
        solved([spoil(site(k, 100)[0], k) for k in range(3)])


def test_a_covariate_that_barely_varies_within_sites_is_warned_of():
    tables = [site(k, 100)[0] for k in range(2)]
    tables = [table.assign(age=50 * k + table.age / 10) for k, table in enumerate(tables)]
    with pytest.warns(BarymeshWarning, match="'age' differs much between sites and little within"):
        solved(tables)


def test_rows_that_lack_a_covariate_or_have_an_unknown_category_are_not_moved():
    tables = [site(k, 100)[0] for k in range(2)]
    whole = solved([tables[0][2:], tables[1]])
    tables[0].loc[0, "age"] = tables[0].loc[1, "group"] = None
    with pytest.warns(BarymeshWarning, match="2 of 100 rows at agent-0 lack a covariate"):
        result = solved(tables)
    np.testing.assert_allclose(result.points, whole.points)
    tables[0].loc[2, "group"] = "Mild"
    with pytest.warns(BarymeshWarning) as said:
        moved = barymesh.transport(result, "agent-0", tables[0])
    assert "2 of 100 rows lack a covariate" in str(said[0].message)
    assert "their 'group', such as 'Mild'" in str(said[1].message)
    assert np.flatnonzero(moved.u.isna()).tolist() == [0, 1, 2]


def test_a_site_in_the_wrong_unit_does_not_spoil_the_effect_of_a_robust_run():
    tables, truths = zip(*(site(k % 3, shift=0) for k in range(5)), strict=True)
    tables[4]["u"] *= 18
    with pytest.warns(BarymeshWarning, match="far from the other"):
        result = solved(tables, robust=True)
    assert error(barymesh.transport(result, "agent-0", tables[0]), truths[0]) < 0.2


def test_a_stored_result_of_format_3_still_moves_rows():
    """Its two sites differ by a shift of 2, so the first one's rows move by 1."""
    result = barymesh.load_result(ROOT / "tests/formats/harmonised-3/result")
    rows = pd.DataFrame({"u": [2.1, 3.8], "v": [np.nan, 1], "age": [20, 30], "sex": ["F", "M"]})
    moved = barymesh.transport(result, "a", rows)
    np.testing.assert_allclose(moved.u, rows.u + 1)
    # Column v has five values to the six cells, so its map is exact only to within a cell.
    np.testing.assert_allclose(moved.v, rows.v + 1, atol=0.01)
    assert result.support.effects.slopes[0, 0, 0] == pytest.approx(0.1, abs=0.01)
