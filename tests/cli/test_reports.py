"""Whose data a report shows, and the commands that draw."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import barymesh
from barymesh.job.load import Job, load_job
from barymesh.reports import rendering
from barymesh_cli import solving
from tests.commandline import call, quietly, refusal

SHOWN = "This page shows sites' own data"
MEANS = {"north": 10, "south": 20, "west": 60}


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for name, mean in MEANS.items():
        np.savetxt(f"{name}.csv", rng.normal(mean, 2, 300), header="pay", comments="")
    quietly("init", *(f"{name}.csv" for name in MEANS))


@pytest.fixture
def drawn(monkeypatch):
    """The mean of each curve in each picture made: the barycenter's first."""
    pictures = []
    real = rendering._drawn

    def watch(*arguments):
        scene, sheet = real(*arguments)
        curves = [line.get_data() for line in sheet.axes[0].lines]
        pictures.append([np.average(x, weights=y) for x, y in curves])
        return scene, sheet

    monkeypatch.setattr(rendering, "_drawn", watch)
    return pictures


def page(path):
    return Path(path).read_text(encoding="utf-8")


def test_run_draws_long_tables_as_simulate_does_without_reading_them_again(drawn, monkeypatch):
    np.savetxt("west.csv", np.arange(30_000) / 250, header="pay", comments="")
    quietly("simulate", "job.yaml", "--out", "simulated")
    reads = []
    member = Job.member
    monkeypatch.setattr(Job, "member", lambda job, k: reads.append(k) or member(job, k))
    # It would take over this process's signals.
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    quietly("run", "job.yaml", "--out", "run")
    assert reads == [0, 1, 2]
    assert drawn[0] == pytest.approx([30, 10, 20, 60, 30], abs=0.5)
    assert drawn[1] == pytest.approx(drawn[0], rel=1e-9)


def test_a_local_run_shows_its_inputs_and_a_fetched_result_none(drawn):
    quietly("simulate", "job.yaml", "--out", "out")
    text = page("out/report.html")
    order = ["Converged", "<svg", SHOWN, "Who took part", "Who could learn", "How the run went"]
    assert sorted(order, key=text.index) == order
    result = barymesh.load_result("out")
    # `run` has only the job, and `result` not even that.
    solving.finish(result, Path("run"), quiet=True, job=load_job(Path("job.yaml")))
    solving.finish(result, Path("fetched"), quiet=True)
    assert SHOWN not in page("fetched/report.html")
    everything = pytest.approx([30, 10, 20, 60, 30], abs=0.5)
    assert drawn == [everything, everything, pytest.approx([30], abs=0.5)]


def test_a_site_sees_its_own_data_beside_the_answer(drawn):
    quietly("simulate", "job.yaml", "--out", "out")
    Path("site.yaml").write_text(load_job(Path("job.yaml")).site_text(2))
    Path("north.csv").unlink()
    assert "own data" in quietly("report", "out", "site.yaml", "--out", "mine.html")
    assert f"{SHOWN}</b> (west)" in page("mine.html")
    assert drawn[-1] == pytest.approx([30, 60], abs=0.5)
    assert "own data" not in quietly("report", "out", "--out", "all.png")
    assert len(drawn[-1]) == 1
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")

    assert "--force" in refusal("report", "out", "--out", "mine.html")
    assert "is an input" in refusal("report", "out", "--out", "out/report.html", "--force")
    assert ".html nor .png" in refusal("report", "out", "--out", "west.csv", "--force")
    assert "north.csv" in refusal("report", "out", "job.yaml", "--out", "new.html")


def test_with_noise_rows_are_drawn_only_when_asked_for(drawn):
    agents = [f"- {{name: {n}, measure: {{kind: samples, path: {n}.csv}}}}" for n in MEANS]
    Path("noisy.yaml").write_text(
        "support: {kind: grid, axes: [{start: 0, stop: 70, points: 71}]}\n"
        "privacy: {epsilon: 2}\nagents:\n" + "\n".join(agents)
    )
    assert call("simulate", "noisy.yaml", "--out", "out").code == 0
    assert SHOWN not in page("out/report.html")
    quietly("report", "out", "noisy.yaml", "--out", "asked.html")
    assert SHOWN in page("asked.html")
    assert list(map(len, drawn)) == [1, 5]


def test_rows_before_and_after_transport(drawn):
    quietly("simulate", "job.yaml", "--out", "out")
    command = ("transport", "out", "west.csv", "--agent", "west", "--picture")
    quietly(*command, "moved.html", "--amount", 0.5)
    assert drawn[-1] == pytest.approx([30, 60, 45], abs=0.5)
    assert all(f">west {when}</text>" in page("moved.html") for when in ("before", "after"))
    assert "--picture: moved.html exists" in refusal(*command, "moved.html")
    assert "also --out" in refusal(*command, "a.png", "--out", "a.png")


def test_a_picture_that_fails_does_not_cost_the_result(monkeypatch):
    def fail(*_):
        raise RuntimeError("a damaged font")

    monkeypatch.setattr(rendering, "_drawn", fail)
    ran = call("simulate", "job.yaml", "--out", "out")
    assert (ran.code, "drawing failed" in ran.err) == (0, True)
    assert barymesh.load_result("out").mean() == pytest.approx([30], abs=0.5)


def test_pictures_need_no_home_and_no_backend(tmp_path):
    Path("tmp").mkdir()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("MPL", "XDG"))}
    # Not even root can write under a file.
    home = {"HOME": str(tmp_path / "job.yaml"), "TMPDIR": str(tmp_path / "tmp")}
    ran = subprocess.run(
        [sys.executable, "-m", "barymesh_cli", "simulate", "job.yaml", "--out", "out"],
        env=kept | home | {"MPLBACKEND": "missing"},
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert Path("out/barycenter.png").exists()
    assert not list(Path("tmp").iterdir())


def test_an_agent_solves_and_saves_without_matplotlib():
    code = """
import pathlib, sys
import barymesh, barymesh_cli.main, barymesh_cli.commands.agent
from barymesh.results.saving import save_result
save_result(barymesh.simulate("job.yaml"), pathlib.Path("out"))
sys.exit("matplotlib" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert Path("out/summary.json").exists()
