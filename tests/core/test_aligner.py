"""GroupAligner on studies with known site effects, and as a scikit-learn estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from barymesh import BarymeshWarning, GroupAligner, InputError

SHIFTS = {"a": -1.0, "b": 0.0, "c": 1.0}


def study(rows=300):
    """Sites of unlike ages, whose values fall with age and differ by a shift."""
    rng = np.random.default_rng(0)
    site = np.repeat(list(SHIFTS), rows)
    shift = np.repeat(list(SHIFTS.values()), rows)
    age = rng.normal(50 + 10 * shift, 8)
    sex = rng.choice(["f", "m"], len(site))
    truth = rng.normal(0, 0.2, (len(site), 2)) + (0.5 * (sex == "m") - 0.02 * age)[:, None]
    x, y = (truth + shift[:, None]).T
    return pd.DataFrame({"site": site, "x": x, "y": y, "age": age, "sex": sex}), truth


@pytest.mark.parametrize("joint", [False, True])
def test_covariates_pass_through_and_their_effect_is_kept(joint):
    table, truth = study()
    moved = GroupAligner("site", covariates=["age", "sex"], joint=joint).fit_transform(table)
    assert moved[["age", "sex"]].equals(table[["age", "sex"]])
    assert np.sqrt(np.mean((moved[["x", "y"]].to_numpy() - truth) ** 2)) < 0.04


def test_a_missing_cell_or_code_costs_only_that_cell():
    table = study()[0][["site", "x", "y"]]
    table.loc[::7, "x"] = np.nan
    table.loc[::5, "y"] = -999
    aligner = GroupAligner("site", columns=table.columns[1:], missing=[-999])
    with pytest.warns(BarymeshWarning, match="aligned alone, because some cells are missing"):
        moved = aligner.fit_transform(table)
    assert not aligner.joint_
    assert moved.x.isna().equals(table.x.isna())
    assert moved.y.isna().equals(table.y == -999)
    assert np.ptp(moved.groupby(table.site).mean().to_numpy(), axis=0).max() < 0.01


def test_several_group_columns_and_the_weights_that_were_used():
    table = pd.DataFrame({"site": list("aaaabb"), "day": [1, 1, 2, 2, 1, 1], "v": np.arange(6.0)})
    aligner = GroupAligner(["site", "day"]).fit(table)
    assert aligner.weights_ == {("a", 1): 2, ("a", 2): 2, ("b", 1): 2}
    assert aligner.transform(table).to_dict("list") == {"v": [2, 3] * 3}


def test_a_group_in_the_wrong_unit_is_named_and_the_median_ignores_it():
    values = np.random.default_rng(0).normal(5.5, 1, (10, 200))
    values[3] *= 18
    aligner = GroupAligner(robust=True)
    with pytest.warns(BarymeshWarning) as shown:
        aligner.fit(values.ravel(), groups=np.repeat(list("abcdefghij"), 200))
    assert any("group 'd'" in str(each.message) for each in shown)
    assert aligner.result_.mean() == pytest.approx(5.5, abs=0.2)


def test_a_new_group_is_refused_or_fitted():
    table = study()[0][["site", "x"]]
    aligner = GroupAligner("site").fit(table)
    old = table[table.site == "a"]
    new = old.assign(site="d", x=3 * old.x + 40)
    with pytest.raises(InputError, match="'d' has no map"):
        aligner.transform(new)
    aligner.set_params(handle_unknown="fit")
    np.testing.assert_allclose(aligner.transform(new), aligner.transform(old), atol=1e-9)


def test_a_pickle_holds_the_raw_values_as_the_docstring_says():
    values = np.array([31_415.0, 27_182.0, 16_180.0, 14_142.0])
    stored = pickle.dumps(GroupAligner().fit(values, groups=list("aabb")))
    assert all(value.tobytes() in stored for value in values)
    assert "pickle" in GroupAligner.__doc__


def test_names_and_output_follow_scikit_learn():
    table = study(20)[0][["x", "site"]]
    with pytest.raises(NotFittedError) as raised:
        GroupAligner("site").transform(table)
    assert isinstance(raised.value, InputError)
    assert GroupAligner("site").fit(table).feature_names_in_.tolist() == ["x", "site"]
    array = np.column_stack([table.site == "a", table.x])
    moved = GroupAligner(0).set_output(transform="pandas").fit_transform(array)
    assert moved.columns.tolist() == ["x1"]


class ByLastDigit(GroupAligner):
    """The checks pass no groups, so each row's group follows from the row itself."""

    def _rows_by_group(self, table, groups, given):
        first = np.asarray(table)[:, 0]
        groups = [ord(str(cell)[-1]) % 2 for cell in first]
        return super()._rows_by_group(table, groups, None)


NOT_APPLICABLE = {
    "check_fit1d": "a flat list is one column",
    "check_fit2d_predict1d": "a flat list is one column",
    "check_complex_data": "it is refused in other words",
    "check_estimators_empty_data_messages": "it is refused in other words",
    "check_dtype_object": "cells that are no numbers raise InputError, which is no TypeError",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::barymesh.BarymeshWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learn_s_estimator_checks():
    aligner = ByLastDigit(joint=False, handle_unknown="fit")
    found = estimator_checks.check_estimator(
        aligner, expected_failed_checks=NOT_APPLICABLE, on_fail=None
    )
    assert {r["check_name"]: r["exception"] for r in found if r["status"] == "failed"} == {}
    assert sum(r["status"] == "passed" for r in found) > 35
    for name in ("get_feature_names_out", "get_feature_names_out_pandas"):
        getattr(estimator_checks, f"check_transformer_{name}")("ByLastDigit", aligner)
    estimator_checks.check_set_output_transform_pandas("ByLastDigit", aligner)
    estimator_checks.check_get_feature_names_out_error("ByLastDigit", aligner)
