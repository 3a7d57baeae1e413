"""Harmonising from the command line: from `init` to moved rows."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.commandline import call, quietly, refusal
from tests.known import case
from tests.processes import barymesh


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(table, *flags):
    assert call("init", table, "--group", "site", *flags).code == 0
    assert call("simulate", "job.yaml", "--out", "out").code == 0


def moved(*arguments):
    ran = call("transport", "out", *arguments)
    assert ran.code == 0, ran.err
    return pd.read_csv(io.StringIO(ran.out)), ran.err


def test_beyond_range():
    folder = case("tables") / "beyond-range"
    solve(folder / "t.csv")
    rows, warned = moved(folder / "new.csv")
    # Site a's true map is x + 1, and a hundred rows a site give it to about 0.25 out there.
    assert rows.x_moved.mean() == pytest.approx(-2.01, abs=0.25)
    assert rows.x_moved.std() == pytest.approx(1.01, abs=0.1)
    assert rows.x_moved.rank().equals(rows.x.rank())
    least = pd.read_csv(folder / "t.csv").query("site == 'a'").x.min()
    assert f"{(rows.x < least).sum()} of 200 rows lie beyond" in warned


def test_covariate():
    table = case("tables") / "covariate/t.csv"
    solve(table, "--covariates", "age")
    rows, warned = moved(table)
    slope = np.polyfit(rows.age, rows.thickness_moved, 1)[0]
    # Only the ages within a site can show the slope, and they give it to about 0.0005.
    assert slope == pytest.approx(-0.0099, abs=1e-3)
    centred = rows.groupby("site")[["age", "thickness"]].transform(lambda x: x - x.mean())
    assert slope == pytest.approx(np.polyfit(centred.age, centred.thickness, 1)[0], rel=0.01)
    assert ("age_moved" in rows, warned) == (False, "")


def test_scattered_gaps(tmp_path):
    table = case("tables") / "scattered-gaps/t.csv"
    solve(table)
    rows, _ = moved(table)
    given = rows.filter(regex=r"\d$")
    found = rows.filter(like="_moved").to_numpy()
    np.testing.assert_array_equal(np.isnan(found), given.isna())
    groups = given.groupby(rows.site)
    levels = (groups.rank() - 0.5) / groups.transform("count")
    for j in (0, 9, 49):
        at = levels.iloc[:, j].fillna(0.5)
        exact = np.mean([np.nanquantile(g.iloc[:, j], at, method="hazen") for _, g in groups], 0)
        assert np.nanmean(np.abs(found[:, j] - exact)) < 0.01
    assert "covariance" not in json.loads(call("summary", "out", "--json").out)
    assert "says nothing of how the columns depend" in (tmp_path / "out/report.html").read_text()


def study(sites, rows=60):
    rng = np.random.default_rng(len(sites))
    age = rng.uniform(20, 80, rows * len(sites))
    table = pd.DataFrame({"site": np.repeat(list(sites), rows), "age": age})
    table["sex"] = rng.choice(["F", "M"], len(table))
    table["glucose"] = rng.normal(5, 0.5, len(table)) + age / 100
    table["sodium"] = rng.normal(140, 3, len(table))
    return table


def test_the_jobs_missing_codes_are_not_moved():
    table = study("abc")
    table.loc[::7, "sodium"] = -999
    table.to_csv("t.csv", index=False)
    solve("t.csv", "--columns", "glucose", "sodium", "--no-joint", "--missing", "-999")
    rows, warned = moved("t.csv")
    assert rows.sodium_moved.isna().equals(rows.sodium == -999)
    assert (rows.glucose_moved.notna().all(), warned) == (True, "")


@pytest.mark.parametrize("flags", [["--no-joint"], ["--support", "grid"]])
def test_a_new_site(flags):
    study("abc").to_csv("t.csv", index=False)
    solve("t.csv", "--columns", "glucose", *flags)
    new = study("de")
    new["glucose"] += np.where(new.site == "d", 0.7, -0.4)
    new.to_csv("new.csv", index=False)
    assert "--new-site" in refusal("transport", "out", "new.csv")
    assert "Drop one" in refusal("transport", "out", "new.csv", "--new-site", "--agent", "a")
    means = moved("new.csv", "--new-site")[0].groupby("site").glucose_moved.mean()
    right = json.loads(quietly("summary", "out", "--json"))["mean"][0]
    assert means.tolist() == pytest.approx([right, right], abs=0.005)


@pytest.mark.slow
def test_real_agents_under_masks_do_all_that_the_simulator_does(tmp_path):
    table = study("abcde")
    table.loc[table.site == "e", "glucose"] *= 18
    table.loc[::11, "sodium"] = np.nan
    table["rare"] = table.sodium.where(table.site < "c")
    table.to_csv("t.csv", index=False)
    call("init", "t.csv", "--group", "site", "--no-joint", "--covariates", "age", "sex")
    with (tmp_path / "job.yaml").open("a") as job:
        job.write("robust: true\n")
    done = barymesh("run", tmp_path / "job.yaml", "--out", tmp_path / "out", "--quiet")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["masked"], summary["far_sites"]) == (True, 1)
    assert [name for name, agent in summary["agents"].items() if agent["own_warnings"]] == ["e"]
    real, _ = moved("t.csv")
    assert real.groupby("site").glucose_moved.mean().tolist() == pytest.approx([5.5] * 5, abs=0.2)
    assert call("simulate", "job.yaml", "--out", "out").code == 0
    pd.testing.assert_frame_equal(moved("t.csv")[0], real)
