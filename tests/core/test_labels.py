"""pandas' labels, NumPy's masks, and the transformer."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import barymesh
from barymesh import BarymeshWarning, Free, Grid, GroupAligner, InputError, Keyed, Samples

RNG = np.random.default_rng(0)
NORTH = pd.DataFrame({"age": RNG.normal(40, 5, 200), "pay": RNG.normal(900, 50, 200)})
SOUTH = (NORTH + np.array([10, 100]))[["pay", "age"]]


@pytest.mark.parametrize("support", [Free(atoms=64), Grid((20, 70, 26), (700, 1200, 251))])
def test_columns_and_site_weights_go_by_their_labels(support):
    measures = {"north": Samples(NORTH), "south": Samples(SOUTH)}
    weights = pd.Series({"south": 3, "north": 1})
    options = {"gamma": 2, "tolerance": 0.01} if isinstance(support, Grid) else {}
    result = barymesh.barycenter(measures, support, weights=weights, **options)
    assert result.names == ("age", "pay")
    assert result.mean() == pytest.approx(NORTH.mean() + np.array([7.5, 75]), rel=0.01)
    rows = SOUTH.assign(note="kept").set_index(SOUTH.index + 5)
    moved = barymesh.transport(result, "south", rows)
    assert list(moved.columns) == ["pay", "age", "note"]
    assert moved.index.equals(rows.index)
    assert moved[["age", "pay"]].mean().to_numpy() == pytest.approx(result.mean(), rel=0.01)
    with pytest.raises(InputError, match="the result has age, pay"):
        barymesh.transport(result, "south", SOUTH.rename(columns={"pay": "wage"}))


def test_labels_that_cannot_be_matched_are_told():
    with pytest.raises(InputError, match="weights: its names differ"):
        barymesh.barycenter({"a": [1, 2], "b": [2, 1]}, weights=pd.Series({"a": 1, "c": 2}))
    with pytest.raises(InputError, match="its columns are pay, years"):
        barymesh.barycenter([Samples(NORTH), Samples(SOUTH.rename(columns={"age": "years"}))])
    with pytest.raises(InputError, match="their index does not match"):
        Samples(NORTH, pd.Series(1.0, NORTH.index + 1))


def test_row_weights_go_by_the_index():
    weights = NORTH.age.rank()
    shuffled = Samples(NORTH, weights.sort_values())
    np.testing.assert_array_equal(shuffled.masses, Samples(NORTH, weights.to_numpy()).masses)


def test_masked_values_are_left_out():
    values = np.ma.masked_equal([1.0, -999, 3, 5], -999)
    result = barymesh.barycenter([Samples(values), Samples([3, 5, 7])])
    assert result.support.points[:, 0].tolist() == [2, 4, 6]
    assert barymesh.transport(result, "agent-0", values).tolist() == [2, None, 4, 6]
    rows = np.ma.masked_invalid([[1, 2], [np.nan, 4], [5, 6]])
    assert Samples(rows, [1, 1, 3]).masses.tolist() == [0.25, 0.75]
    assert barymesh.Histogram(np.ma.masked_equal([1, 99, 3], 99)).masses.tolist() == [0.25, 0, 0.75]


def test_a_bare_series_stays_masses_with_a_warning():
    with pytest.warns(BarymeshWarning, match="read as masses"):
        result = barymesh.barycenter([pd.Series([1, 2, 3])] * 2)
    np.testing.assert_array_equal(
        result.barycenter, barymesh.barycenter([[1, 2, 3]] * 2).barycenter
    )
    assert "read as masses" in result.warnings[0]


def test_a_frame_with_keys_moves_in_one_call():
    table = pd.DataFrame({"day": [1, 2, 1, 2], "v": [0.0, 10, 2, 30]})
    sites = [
        Keyed({day: Samples(rows.v * k) for day, rows in table.groupby("day")}, by=["day"])
        for k in (1, 3)
    ]
    moved = barymesh.transport(barymesh.barycenter(sites), "agent-0", table)
    assert moved.equals(table.assign(v=2 * table.v))


def test_the_aligner_in_a_pipeline():
    table = pd.concat([NORTH.assign(site="north, 1"), SOUTH.assign(site="ß")], ignore_index=True)
    aligner = clone(GroupAligner("site", columns=["pay"]))
    target = np.tile(NORTH.pay, 2)
    pipeline = make_pipeline(aligner, LinearRegression()).fit(table, target)
    assert pipeline.score(table, target) == pytest.approx(1)
    aligned = aligner.transform(table.iloc[::-1])
    assert list(aligned.columns) == list(aligner.get_feature_names_out()) == ["age", "pay"]
    np.testing.assert_allclose(aligned.pay.sort_index(), target + 50)
    with pytest.raises(InputError, match="'east' has no map"):
        aligner.transform(table.assign(site="east"))


def test_the_aligner_needs_neither_pandas_nor_scikit_learn():
    code = """
import sys
sys.modules.update(pandas=None, sklearn=None)
import barymesh
moved = barymesh.GroupAligner().fit_transform([0, 1, 10, 11], groups=list("aabb"))
assert moved.tolist() == [[5], [6], [5], [6]], moved
"""
    subprocess.run([sys.executable, "-c", code], check=True)
