"""What `init` chooses for multi-site studies: separate columns, codes, covariates and weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from barymesh.job.load import load_job
from tests.commandline import call, quietly, refusal
from tests.known import case


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def harmonised(folder, *flags):
    """What `init` says of a case's pooled table, and the table with its rows moved."""
    path = case("tables") / folder / "t.csv"
    ran = call("init", path, "--group", "site", "--force", *flags)
    assert ran.code == 0, ran.err
    assert call("simulate", "job.yaml", "--out", "out").code == 0
    assert call("transport", "out", path, "--out", "moved.csv", "--force").code == 0
    return ran, pd.read_csv("moved.csv")


def save(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def job():
    return load_job(Path("job.yaml"))


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape).round(3)


def test_codes_are_left_out():
    ran, moved = harmonised("codes-moved")
    assert "left out: sex, grade" in ran.err
    assert list(moved) == ["site", "sex", "grade", "height", "height_moved"]
    assert np.ptp(moved.groupby("site").height_moved.mean()) < 0.05


@pytest.mark.slow
def test_sites_weighted_by_size():
    assert "the same weight" in quietly("init", case("tables") / "heavy-tail/a.csv")
    ran, moved = harmonised("group-weights", "--weights", "size")
    assert "weighted by size (1800, 200)" in ran.out
    assert moved.score_moved.mean() == pytest.approx(0.371, abs=5e-4)


@pytest.mark.slow
def test_scattered_gaps_cost_only_their_cells():
    ran, moved = harmonised("scattered-gaps")
    assert "Each column is treated alone (joint: false), because missing cells" in ran.out
    before = moved.filter(regex=r"roi\d+$").to_numpy()
    after = moved.filter(regex="_moved").to_numpy()
    assert (np.isnan(after) == np.isnan(before)).all()
    assert np.isnan(after).mean() == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize(
    ("shape", "flags", "joint"),
    [
        ((30, 4), [], None),
        ((30, 4), ["--no-joint"], False),
        ((5, 6), [], False),
        ((5, 6), ["--joint"], True),
        ((210, 201), [], False),
    ],
)
def test_when_columns_are_treated_alone(shape, flags, joint):
    ran = call(
        "init", save("a.csv", **{f"g{k}": x for k, x in enumerate(normal(*shape).T)}), *flags
    )
    assert yaml.safe_load(Path("job.yaml").read_text())["support"].get("joint") is joint
    assert ("treated alone" in ran.out) == (joint is False and not flags)
    assert job().member(0).measure.points.shape == shape


def test_small_numbers_are_kept_where_they_are_the_measurements():
    counts = np.random.default_rng(0).poisson(np.geomspace(0.2, 50, 120), (30, 120))
    quietly("init", save("a.csv", **{f"g{k}": column for k, column in enumerate(counts.T)}))
    assert job().support.dimension == 120
    quietly("init", save("a.csv", q1=counts[:, 30], q2=counts[:, 40]), "--force")
    assert job().support.names == ("q1", "q2")


def test_covariates_are_numbers_or_categories():
    age = [40.5, None, *range(50, 78)]
    drug = ["None", "NA", *["A", "B"] * 14]
    save("a.csv", x=normal(30), Age=age, drug=drug)
    assert "1 of 30 rows" in call("init", "a.csv", "--covariates", "age", "drug").err
    measure = job().member(0).measure
    assert (measure.names, len(measure.points)) == (("x",), 30)
    np.testing.assert_array_equal(measure.covariates["age"], np.array(age, float))
    assert measure.covariates["drug"][:4].tolist() == ["None", "", "A", "B"]


def test_units_in_cells_and_two_spellings_of_a_category():
    save("a.csv", x=normal(30), mass=[f"{k}.5 kg" for k in range(30)], sex=["F", "M", "f"] * 10)
    warned = call("init", "a.csv", "--covariates", "sex").err
    assert '"mass" holds text such as "0.5 kg"' in warned
    assert '"F" and "f" are taken as two categories of sex' in warned


def test_doubtful_covariates():
    save("a.csv", x=normal(30), stage=[1, 2, 3] * 10, age=["4o", *range(41, 70)])
    assert "a straight line" in call("init", "a.csv", "--covariates", "stage", "--columns", "x").err
    assert 'line 2, column "age"' in refusal(
        "init", "a.csv", "--covariates", "age", "--columns", "x", "--force"
    )
    assert "--covariates needs the free support" in refusal(
        "init", "a.csv", "--covariates", "stage", "--support", "grid", "--force"
    )


@pytest.mark.parametrize("rows", [30, 300])
def test_missing_codes(rows):
    values = 50 + normal(rows)
    assert "--missing -999" in call("init", save("a.csv", x=[-999, *values])).err
    save("a.csv", x=["Refused", -999, *values, "-999.0"], note="n")
    ran = call("init", "a.csv", "--missing", "-999", "refused", "--force")
    assert ran.err.count("warning") == 1
    assert f"skipped 3 of {rows + 3} rows" in ran.err
    assert "missing: [-999, refused]" in Path("job.yaml").read_text()
    with pytest.warns(UserWarning, match="skipped 3 of"):
        assert job().member(0).measure.points.ravel().tolist() == values.tolist()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*np.linspace(20, 80, 20), 998, 999], "998 999"),
        ([*np.linspace(0.5, 9000, 20), -9], "-9"),
        ([*np.linspace(20, 95, 20), 99], None),
        ([*np.linspace(-8.5, 30, 20), -9], None),
        ([-1, 0, 1] * 10, None),
    ],
)
def test_likely_codes(values, codes):
    warned = call("init", save("a.csv", x=values)).err
    assert f"--missing {codes}," in warned if codes else not warned
