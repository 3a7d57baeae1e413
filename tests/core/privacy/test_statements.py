"""What `init`, `check` and results say about privacy, and the warnings that go with it."""

import itertools
import json
import re

import numpy as np
import pytest
import yaml

from barymesh import load_result
from barymesh.job.disclosing import spending_warnings
from barymesh.job.load import load_job
from barymesh.model.problem import Member
from barymesh.privacy.exposure import exposed_by_weights, exposed_in_run
from tests.commandline import call, quietly, refusal

ONLY_EPSILON = "Only privacy.epsilon protects rows"
TOP_SALARY = 187_654.25


def job_from_init(folder, columns, *flags, rows=2000):
    rng = np.random.default_rng(0)
    header = ",".join(["salary", *(f"m{k}" for k in range(1, columns))])
    files = [folder / f"{name}.csv" for name in "abc"]
    for path in files:
        table = rng.normal(50, 10, (rows, columns)) * [1000, *[1] * (columns - 1)]
        table[0, 0] = TOP_SALARY
        np.savetxt(path, table, "%.2f", ",", header=header, comments="")
    ran = call("init", *files, "--out", folder / "job.yaml", *flags)
    assert ran.code == 0, ran.err
    return folder / "job.yaml", ran.out


def edit(job, support=None, **privacy):
    keys = yaml.safe_load(job.read_text())
    keys["privacy"] |= privacy
    keys["support"] = {
        k: v for k, v in (keys["support"] | (support or {})).items() if v is not None
    }
    job.write_text(yaml.safe_dump(keys))
    return job


def test_init_check_and_the_report_say_that_masks_do_not_protect_rows(tmp_path):
    job, printed = job_from_init(tmp_path, 1, rows=50)
    assert call("simulate", job, "--out", tmp_path / "out").code == 0
    report = (tmp_path / "out/report.html").read_text()
    for text in (printed, job.read_text().replace("\n#", ""), quietly("check", job), report):
        assert ONLY_EPSILON in text
        assert "the answer can reveal" in text


@pytest.mark.parametrize("columns", [1, 6])
def test_epsilon_works_on_a_job_straight_from_init_and_its_total_is_shown(tmp_path, columns):
    job = edit(job_from_init(tmp_path, columns)[0], epsilon=2)
    command = ("simulate", job, "--out", tmp_path / "out", "--ledger", tmp_path / "ledger")
    first = call(*command)
    assert first.code == 0, first.err
    assert "starts afresh" in first.err
    assert ("each column is taken alone" in first.err) == (columns > 3)
    medians = load_result(tmp_path / "out").quantile(0.5) / [1000, *[1] * (columns - 1)]
    assert medians == pytest.approx(50, abs=2.5)

    second = call("simulate", edit(job, epsilon=1.5), *command[2:])
    assert "starts afresh" not in second.err
    checked = call("check", job, "--ledger", tmp_path / "ledger").out
    assert "quantile averaging" in checked
    assert "No privacy.budget limits the total" in checked
    for text in (second.out, checked, (tmp_path / "out/report.html").read_text()):
        assert "ε = 3.5" in text
    assert (
        json.loads((tmp_path / "out/summary.json").read_text())["privacy"]["epsilon_spent"] == 3.5
    )


def test_epsilon_is_refused_on_a_grid_that_was_fitted_to_the_rows(tmp_path):
    job = edit(job_from_init(tmp_path, 1, "--support", "grid", rows=200)[0], epsilon=1)
    assert "fitted this grid to the rows" in refusal("check", job, "--no-data")
    assert "fitted this grid to the rows" in refusal("simulate", job, "--out", tmp_path / "out")
    # As release 0.2.0 wrote it.
    assert "fitted this grid to the rows" in refusal("check", edit(job, {"fitted": None}))
    edit(job, {"axes": [{"start": 0, "stop": 200_000, "points": 400}]})
    assert "differential privacy with ε ≤ 1" in call("check", job).out


def test_the_points_that_init_fits_hold_no_value_of_a_row(tmp_path):
    job_from_init(tmp_path, 4, "--support", "grid", rows=100)
    points = np.loadtxt(tmp_path / "job-points.csv", delimiter=",", skiprows=1)
    rows = np.vstack([np.loadtxt(tmp_path / f"{n}.csv", delimiter=",", skiprows=1) for n in "abc"])
    assert not np.isin(points, rows).any()
    assert points[:, 0].max() == 200_000
    assert (points.min(axis=0) < rows.min(axis=0)).all()


def test_keys_under_epsilon_must_be_listed_in_the_job(tmp_path):
    job = edit(job_from_init(tmp_path, 2, rows=20)[0], {"by": ["m1"]}, epsilon=1)
    assert "List the keys" in refusal("check", job)


def test_weights_that_count_the_rows_are_warned_of_under_epsilon(tmp_path):
    job, _ = job_from_init(tmp_path, 1, "--weights", "size", rows=300)
    assert "number of rows" not in call("check", job).err
    assert "looks like its number of rows" in call("check", edit(job, epsilon=1)).err


@pytest.mark.parametrize("finer", [{"atoms": 31}, {"levels": np.linspace(0, 1, 31).tolist()}])
def test_a_site_warns_of_an_answer_that_is_finer_than_its_rows(tmp_path, finer):
    job = edit(job_from_init(tmp_path, 1, rows=30)[0], finer)
    call("deploy", "sites", job, "--out", tmp_path / "sites")
    site = next((tmp_path / "sites").rglob("site.yaml"))
    assert re.search(r"asks for 31 \w+, and \w has only 30 rows", call("check", site).err)
    assert "asks for" not in call("check", edit(job, epsilon=1)).err


def test_watching_without_a_budget_is_warned_of(tmp_path):
    job = edit(job_from_init(tmp_path, 1, rows=30)[0], epsilon=1)
    for budget, count in ((None, 1), (5, 0)):
        warnings = spending_warnings(load_job(edit(job, budget=budget)), tmp_path, watch=True)
        assert sum("Set privacy.budget" in warning for warning in warnings) == count


def exposed_sites(weights):
    """Those that warn in a run, where each knows only its own weight and two totals."""
    totals = sum(weights), sum(weight**2 for weight in weights)
    return [k for k, w in enumerate(weights) if exposed_in_run(Member("a", None, w), *totals)]


def test_a_sites_own_check_of_the_weights_misses_nothing():
    for weights in itertools.combinations_with_replacement([0.5, 1, 3, 10, 100, 1000], 4):
        truly = [
            i
            for i, j in itertools.permutations(range(4), 2)
            if weights[i] > 0.9 * (sum(weights) - weights[j])
        ]
        assert set(truly) <= set(exposed_sites(weights))
        assert bool(exposed_by_weights(dict(zip("abcd", weights, strict=True)))) == bool(truly)
    assert exposed_sites([100, 100, 1]) == [0, 1]
    assert exposed_sites([1, 1, 1]) == exposed_sites([5, 2, 1]) == []
    assert not exposed_by_weights({"a": 100, "b": 100, "c": 1}, noisy="ab")
