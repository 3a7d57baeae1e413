"""A second rendering replaces what the first wrote, and nothing else."""

import shutil
import time
from pathlib import Path

import pytest

from tests.commandline import call, refusal
from tests.deploy.test_render import contents
from tests.processes import small_job

WANTED_BY_B = {
    "compose": "deploy/compose/agent-b/site.yaml",
    "kubernetes": "agents/agent-b.yaml",
    "sites": "agents/b/data/b.csv",
}
each_target = pytest.mark.parametrize("target", WANTED_BY_B)
with_and_without_record = pytest.mark.parametrize("recorded", [True, False])


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job_of(paths, value=0):
    for path in paths.values():
        if not path.startswith("out/"):
            Path(path).write_text(f"x\n{value}\n1\n")
    agents = [{"name": n, "measure": {"kind": "samples", "path": p}} for n, p in paths.items()]
    return small_job(Path(), agents=agents, gamma=0.1 + value / 100)


def render(target, job, recorded=True):
    ran = call("deploy", target, job, "--out", "out")
    assert ran.code == 0, ran.err
    if not recorded:
        [record] = Path("out").rglob(".barymesh-*.json")
        record.unlink()


def harmless_refusal(target, job):
    before = contents(Path())
    line = refusal("deploy", target, job, "--out", "out")
    assert contents(Path()) == before
    return line


@each_target
@with_and_without_record
def test_a_changed_job_is_rendered_over_the_old_one_but_not_over_a_users_file(target, recorded):
    render(target, job_of({"a": "a.csv"}), recorded)
    mine = Path("out", WANTED_BY_B[target])
    mine.parent.mkdir(parents=True, exist_ok=True)
    mine.write_text("mine")
    job = job_of({"a": "a.csv", "b": "b.csv"}, value=0.5)
    assert str(mine) in harmless_refusal(target, job)
    mine.unlink()
    render(target, job)
    again = contents(Path("out"))
    shutil.rmtree("out")
    render(target, job)
    fresh = contents(Path("out"))
    # A site's graph also lists the jobs that it has replaced.
    of_the_past = (".key", ".crt", f".barymesh-{target}.json")
    if target == "sites":
        of_the_past += ("coordinator/graph.json",)
    differing = {name for name in fresh if fresh[name] != again[name]}
    assert differing <= {name for name in fresh if name.endswith(of_the_past)}


@each_target
def test_a_rendered_file_that_was_edited_or_became_a_link(target):
    job = job_of({"a": "a.csv", "b": "b.csv"})
    render(target, job)
    path = Path("out", WANTED_BY_B[target])
    path.write_text(path.read_text() + "# mine\n")
    assert str(path) in harmless_refusal(target, job)
    path.unlink()
    path.symlink_to(Path("job.yaml").absolute())
    assert str(path) in harmless_refusal(target, job)


@with_and_without_record
def test_data_that_a_site_put_in_its_own_folder(recorded):
    job = job_of({"b": "b.csv"})
    Path("b.csv").unlink()
    render("sites", job, recorded)
    time.sleep(0.05)  # File dates move in ticks.
    Path("out/agents/b/data").mkdir()
    Path("out/agents/b/data/b.csv").write_text("x\n0.25\n")
    assert "b/data/b.csv" in harmless_refusal("sites", job_of({"b": "b.csv"}))


def test_a_copy_that_the_job_has_come_to_read():
    render("sites", job_of({"b": "b.csv"}))
    copy = "out/agents/b/data/b.csv"
    assert "the job reads" in harmless_refusal("sites", job_of({"a": copy, "b": "b.csv"}, 0.5))
    render("sites", job_of({"b": copy}))
    assert Path(copy).read_text() == "x\n0\n1\n"


def test_composes_results_may_not_land_on_an_input():
    Path("out/results").mkdir(parents=True)
    Path("out/results/barycenter.csv").write_text("x\n0\n1\n")
    job = job_of({"a": "out/results/barycenter.csv"})
    assert "the job reads" in harmless_refusal("compose", job)
