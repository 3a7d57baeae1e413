import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from barymesh import load_result
from barymesh.job.load import load_job
from barymesh.results.saving import save_result
from tests.commandline import call, cells, quietly, refusal
from tests.known import l1
from tests.processes import barymesh, small_job

SCORES = stats.norm.ppf((np.arange(200) + 0.5) / 200)
SHIFTS = {"north": 0, "south": 1, "west": 5}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Three sites hold the same scores, shifted. Their barycenter is shifted by 2."""
    folder = tmp_path_factory.mktemp("solved")
    job = "support: {kind: grid, axes: [{start: -4, stop: 9, points: 131}]}\nagents:\n"
    for name, shift in SHIFTS.items():
        np.savetxt(folder / f"{name}.csv", SCORES + shift, header="score", comments="")
        job += f"- {{name: {name}, measure: {{kind: samples, path: {name}.csv, columns: score}}}}\n"
    (folder / "job.yaml").write_text(job)
    quietly("simulate", folder / "job.yaml", "--out", folder / "out")
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(solved, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(solved, tmp_path / "copy"))


def test_summary():
    answer = json.loads(quietly("summary", "out", "--json", "--level", 0.8, "--quantiles", 0.3))
    law = stats.norm(2, (SCORES.var() + 0.01) ** 0.5)
    assert answer["coordinates"] == ["score"]
    assert answer["mean"] + answer["std"] == pytest.approx([2, law.std()], abs=1e-3)
    assert answer["quantiles"]["0.3"] == pytest.approx([law.ppf(0.3)], abs=0.01)
    ends = answer["interval"]["low"] + answer["interval"]["high"]
    assert ends == pytest.approx(law.interval(0.8), abs=0.01)
    table = dict(line.rsplit(None, 1) for line in quietly("summary", "out").splitlines()[1:])
    assert float(table["95% interval to"]) == pytest.approx(law.ppf(0.975), abs=0.02)


def test_sample():
    quietly("sample", "out", "--count", 3000, "--seed", 4, "--out", "draws.csv")
    header, *rows = cells(Path("draws.csv").read_text())
    assert (header, len(rows)) == (["score"], 3000)
    assert stats.kstest(np.array(rows, float)[:, 0], stats.norm(2).cdf).statistic < 0.03
    assert cells(quietly("sample", "out", "--count", 3000, "--seed", 4))[1:] == rows
    assert "draws.csv exists" in refusal("sample", "out", "--out", "draws.csv")


def test_costs_put_the_odd_one_out_first():
    _, *rows = (line.split() for line in quietly("costs", "out", "job.yaml").splitlines())
    assert [name for name, _ in rows] == ["west", "north", "south"]
    assert [float(cost) for _, cost in rows] == pytest.approx([9.01, 4.01, 1.01], abs=2e-3)


def test_a_site_needs_only_its_own_files():
    whole = load_result("out")
    save_result(replace(whole, agents={"west": whole.agents["west"]}), Path("own"))
    Path("site.yaml").write_text(load_job(Path("job.yaml")).site_text(2))
    Path("north.csv").unlink()
    for job in ("site.yaml", "job.yaml"):
        costs = json.loads(quietly("costs", "own", job, "--json"))["costs"]
        assert costs == pytest.approx({"west": 9.01}, abs=2e-3)
    moved = np.array(cells(quietly("transport", "own", "west.csv"))[1:], float)[:, 1]
    assert moved == pytest.approx(SCORES + 2, abs=5e-3)


def test_new_rows_keep_their_other_cells_and_their_style():
    rows = ["id;Score;note", "007;0,5;=1+1", "008;;Zoë", '009;-1,25;"a;b"', "010;0;-2+3"]
    Path("new.csv").write_text("\n".join(rows), encoding="utf-16")
    ran = call("transport", "out", "new.csv", "--agent", "north", "--amount", 0.5, "--out", "m.csv")
    assert ran.code == 0
    assert "1 of 4 rows have missing values" in ran.err
    assert Path("m.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    header, *found = cells(Path("m.csv").read_text("utf-8-sig"), ";")
    assert header == ["id", "Score", "note", "Score_moved"]
    kept = [
        ["007", "0,5", "'=1+1"],
        ["008", "", "Zoë"],
        ["009", "-1,25", "a;b"],
        ["010", "0", "'-2+3"],
    ]
    assert [row[:3] for row in found] == kept
    moved = [row[3] for row in found]
    assert moved.pop(1) == ""
    assert not any("." in cell for cell in moved)
    assert [float(c.replace(",", ".")) for c in moved] == pytest.approx([1.5, -0.25, 1], abs=2e-3)


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("summary nowhere", "has no summary.json"),
        ("summary out --level 95", "from 0 to 1"),
        ("transport out north.csv", "--agent is missing"),
        ("transport out north.csv --agent east", "no agent 'east'"),
        ("transport out two.csv --agent north", "Name 1 with --columns"),
        ("transport out north.csv --agent north --out north.csv --force", "is an input"),
        ("transport out north.csv --agent north --out south.csv", "south.csv exists"),
        ("transport out north.csv --agent north --out south.csv --force", "is an input"),
        ("transport out north.csv --agent north --seed 1", "only with --split-ties"),
        ("sample out --out job.yaml --force", "is an input"),
        ("sample out --out out/barycenter.csv --force", "Choose another name"),
        ("sample out --out out --force", "not an ordinary file"),
    ],
)
def test_bad_input(command, complaint):
    Path("two.csv").write_text("a,b\n1,2\n")
    assert complaint in refusal(*command.split())


@pytest.mark.parametrize(
    "command", ["summary", "sample", "costs job.yaml", "transport west.csv --agent west"]
)
def test_answers_from_an_unconverged_run_say_so(command):
    assert call("simulate", "job.yaml", "--out", "out", "--max-rounds", 3).code == 3
    first, *rest = command.split()
    ran = call(first, "out", *rest)
    assert (ran.code, ran.err.count("not converged")) == (3, 1)
    assert ran.out


def test_a_jobs_warnings_are_repeated():
    with Path("north.csv").open("a") as stream:
        stream.write("NA\n")
    assert "skipped 1 of 201 rows" in call("simulate", "job.yaml", "--out", "out").err
    assert "skipped 1 of 201 rows" in call("summary", "out").err
    assert "skipped 1 of 201 rows" in call("transport", "out", "west.csv", "--agent", "west").err
    assert "skipped 1 of 201 rows" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_terminal_that_knows_only_ascii():
    Path("Zoë.csv").write_text("name,score\nZoë,0\n", encoding="utf-8")
    options = {"env": os.environ | {"PYTHONIOENCODING": "ascii"}, "encoding": "utf-8"}
    assert "Zoë,0," in barymesh("transport", "out", "Zoë.csv", "--agent", "north", **options).stdout
    assert barymesh("init", "north.csv", "--out", "Zoë.yaml", **options).returncode == 0


def test_debiasing_over_grpc_matches_the_simulator_and_the_closed_form():
    job = small_job(Path("three"), debias=True)
    done = barymesh("run", job, "--out", "real")
    assert (done.returncode, done.stderr) == (0, "")
    quietly("simulate", job, "--out", "simulated")
    real, simulated = load_result("real"), load_result("simulated")
    assert real.rounds == simulated.rounds
    assert l1(real.barycenter, simulated.barycenter) < 1e-5
    bell = stats.norm(1 / 3, 0.4).pdf(real.support.points[:, 0])
    assert l1(real.barycenter, bell / bell.sum()) < 2e-4
    expected = (80 * 4 + 40) * real.rounds
    report = quietly("check", job)
    assert "1.44 kB a round, of which the busiest agent sends 720 B" in report
    assert expected < real.agents["a"].bytes_sent < 1.3 * expected
