"""Each folder of tests/cases/tables, from `init` to its right value."""

import json
from pathlib import Path

import numpy as np
import ot
import pytest
from scipy import stats

from barymesh import load_result
from tests.commandline import call, cells, quietly
from tests.known import case

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder, pattern="*"):
    return sorted((case("tables") / folder).glob(pattern))


def solved(*arguments):
    """The result of the job that `init` writes, and what `init` warned of."""
    ran = call("init", *arguments, "--force")
    assert ran.code == 0, ran.err
    assert call("simulate", "job.yaml", "--out", "out").code == 0
    return load_result("out"), ran.err


def std(result):
    return np.sqrt(result.covariance().diagonal())


def moved(*arguments):
    """The rows that `transport` prints, and its warnings."""
    ran = call("transport", "out", *arguments)
    assert ran.code == 0, ran.err
    return np.array(cells(ran.out)[1:]), ran.err


def test_heavy_tail():
    result, warned = solved(*files("heavy-tail"))
    assert result.quantile(LEVELS)[:, 0] == pytest.approx([12.7, 154, 595, 2279, 28137], rel=0.01)
    assert (result.masked, warned) == (True, "")


def test_ten_columns():
    a, b = files("ten-columns")
    result, _ = solved(a, b)
    correlations = result.covariance() / np.outer(std(result), std(result))
    assert correlations[np.triu_indices(10, 1)].mean() == pytest.approx(0.496, abs=0.005)
    rows = moved(a, "--agent", "a")[0].astype(float)
    assert rows[:, 10:] == pytest.approx(rows[:, :10] + 0.5, abs=0.05)
    assert json.loads(quietly("costs", "out", "job.yaml", "--json"))["costs"] == pytest.approx(
        {"a": 2.5, "b": 2.5}, rel=0.02
    )
    header, *draws = cells(quietly("sample", "out", "--count", 2000, "--seed", 0))
    assert header == [f"b{k}" for k in range(10)]
    assert np.array(draws, float).mean(axis=0) == pytest.approx(result.mean(), abs=0.1)


def test_mixed_units():
    assert std(solved(*files("mixed-units", "[ab].csv"))[0])[0] == pytest.approx(3.11, rel=0.01)
    result, warned = solved(*files("mixed-units", "[xy].csv"))
    # The barycenter of two sites of equal size is the midpoints of their optimal matching.
    x, y = (
        np.loadtxt(path, delimiter=",", skiprows=1) for path in files("mixed-units", "[xy].csv")
    )
    scale = (x.std(axis=0) + y.std(axis=0)) / 2
    partners = ot.emd([], [], ot.dist(x / scale, y / scale)).argmax(axis=1)
    assert std(result) == pytest.approx(((x + y[partners]) / 2).std(axis=0), rel=0.01)
    assert not warned


def test_group_column():
    [path] = files("group-column")
    assert "--group group" in call("init", path).err
    result, _ = solved(path, "--group", "group")
    assert std(result) == pytest.approx([4.77], rel=0.005)
    rows, _ = moved(path)
    for group in "ab":
        assert rows[rows[:, 0] == group, 2].astype(float).mean() == pytest.approx(49.93, abs=0.01)


def test_tied_scores():
    paths = files("tied-scores")
    solved(*paths)
    assert "--split-ties" in moved(paths[0], "--agent", "a")[1]

    def split(path, seed):
        rows, warned = moved(path, "--agent", path.stem, "--split-ties", "--seed", seed)
        assert not warned
        return rows[:, 1].astype(float)

    assert stats.ks_2samp(*(split(path, 0) for path in paths)).statistic < 0.02
    assert (split(paths[0], 0) == split(paths[0], 0)).all()
    assert (split(paths[0], 0) != split(paths[0], 1)).any()


def test_hub_quantiles():
    paths = files("hub-quantiles")
    solved(*paths)
    written = cells(Path("out/barycenter.csv").read_text())
    given = cells(paths[0].read_text())
    assert [row[:-1] for row in written] == [row[:-1] for row in given]
    values = {float(row[3]): float(row[4]) for row in written[1:]}
    right = [552.3, 867.3, 1100, 1396.3, 2203.3]
    assert [values[level] for level in LEVELS] == pytest.approx(right, abs=0.05)
    [answer] = json.loads(quietly("summary", "out", "--json", "--quantiles", *LEVELS))["keys"]
    assert np.ravel(list(answer["quantiles"].values())) == pytest.approx(right, abs=0.05)


def test_hub_location():
    solved(*files("hub-location"))
    rows = cells(Path("out/barycenter.csv").read_text())[1:]
    assert [row[0] for row in rows[::3]] == ["01", "02", "US"]
    assert [float(row[-1]) for row in rows[:3]] == pytest.approx([66, 110, 187])


@pytest.mark.parametrize(("folder", "right"), [("warmup", 0.101), ("sampler-columns", 0.0998)])
def test_stan(folder, right):
    result, warned = solved(*files(f"stan-{folder}"))
    assert result.names == ("theta",)
    assert std(result) == pytest.approx([right], rel=0.006)
    assert warned.count("skipped 150 rows of warm-up") == (2 if folder == "warmup" else 0)


def test_prob_column():
    assert solved(*files("prob-column"))[0].mean() == pytest.approx([0.350], abs=5e-4)


def test_survey_weight():
    assert "--weight-column weight" in call("init", *files("survey-weight")).err
    result, _ = solved(*files("survey-weight"), "--weight-column", "weight")
    assert result.mean() == pytest.approx([32.26], abs=5e-3)


def test_date_serial():
    assert solved(*files("date-serial"))[0].mean() == pytest.approx([1513.24], abs=5e-3)


def test_accounting():
    assert solved(*files("accounting"))[0].mean() == pytest.approx([(-3.5 + 4 + 5 + 6) / 4])


@pytest.mark.parametrize("name", ["a.csv.gz", "a.dta", "a.nc"])
def test_formats(name):
    assert solved(*files("formats", name))[0].mean() == pytest.approx([0.0544], abs=5e-5)
