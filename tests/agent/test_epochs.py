"""A mesh of real processes that stays up while sites and data change."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest
import yaml

from barymesh import InputError, load_result
from tests.commandline import call, refusal
from tests.processes import Rig, until

pytestmark = pytest.mark.slow

QUICK = "from barymesh_agent import source; source.SETTLE_SECONDS = 0.3\n"


def write_rows(folder, name, mean):
    (folder / f"{name}.csv").write_text("x\n" + "".join(f"{mean + k}\n" for k in (-1, 0, 1)))


def table_job(folder, means, **keys):
    for name, mean in means.items():
        if not (folder / f"{name}.csv").exists():
            write_rows(folder, name, mean)
    agents = [{"name": n, "measure": {"kind": "samples", "path": f"{n}.csv"}} for n in means]
    support = {"kind": "grid", "axes": [{"start": 0, "stop": 40, "points": 81}]}
    (folder / "job.yaml").write_text(yaml.safe_dump({"support": support, "agents": agents} | keys))
    return folder / "job.yaml"


def answer(folder, mean):
    """The result in the folder, once it has this mean."""

    def found():
        with suppress(InputError):
            result = load_result(folder)
            return result if abs(result.mean()[0] - mean) < 0.01 else None

    return until(found)


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:

        def make(means, **keys):
            mesh = stack.enter_context(Rig(table_job(tmp_path, means, **keys), tmp_path))
            operator = mesh.certs / "operator"
            mesh.flags = ["--coordinator", mesh.coordinator_address, "--certs", operator]
            return mesh

        yield make


def fetch(mesh, *flags):
    ran = call("result", *mesh.flags, "--out", mesh.folder / "out", *flags)
    assert ran.code == 0, ran.err
    return load_result(mesh.folder / "out")


def test_watching_agents_follow_data_and_members_and_never_serve_a_stale_answer(rig, tmp_path):
    means = {"a": 10, "b": 14, "c": 21}
    mesh = rig(means, graph="path")
    mesh.start("--watch", **dict.fromkeys("abc", QUICK))
    first = fetch(mesh, "--all", "--wait", 90)
    assert first.mean() == pytest.approx([15], abs=0.01)

    # Asked at once, before the agent has noticed.
    write_rows(tmp_path, "c", 27)
    second = fetch(mesh, "--wait", 90)
    assert second.mean() == pytest.approx([17], abs=0.01)
    assert second.epoch > first.epoch
    versions = [result.origin.data_versions for result in (first, second)]
    assert [name for name in "abc" if versions[0][name] != versions[1][name]] == ["c"]

    for bad, complaint in [("x\n26\n2", "half written"), ("x\n26\nabc\n28\n", "abc")]:
        (tmp_path / "c.csv").write_text(bad)
        until(lambda complaint=complaint: complaint in mesh.log("c"))
        kept = fetch(mesh, "--all", "--wait", 90)
        assert (kept.epoch, kept.mean()) == (second.epoch, pytest.approx([17], abs=0.01))
        assert any("last good files stand" in note for note in kept.warnings)
    write_rows(tmp_path, "c", 27)

    # Only the coordinator and the newcomer get new files.
    job = table_job(tmp_path, means | {"d": 29}, graph="path")
    mesh.render(job, only="d")
    assert call("result", *mesh.flags, "--out", tmp_path / "out").code != 0
    mesh.agent("d", "--watch")
    assert fetch(mesh, "--all", "--job", job, "--wait", 90).mean() == pytest.approx([20], abs=0.01)

    job = table_job(tmp_path, {"b": 14, "c": 27, "d": 29}, graph="path", gamma=0.6)
    assert "--job is" in refusal("result", *mesh.flags, "--out", tmp_path / "out", "--job", job)
    mesh.render(job)
    last = fetch(mesh, "--all", "--job", job, "--wait", 90)
    assert (list(last.agents), last.gamma) == (["b", "c", "d"], 0.6)
    assert last.mean() == pytest.approx([70 / 3], abs=0.01)
    until(lambda: "the graph has no agent a" in mesh.status("a").problem)
    assert all(process.poll() is None for process in mesh.processes.values())


def test_an_agent_that_only_stays_refuses_to_serve_an_answer_of_old_data(rig, tmp_path):
    mesh = rig({"a": 10, "b": 14})
    mesh.start("--stay")
    fetch(mesh, "--wait", 90)
    (tmp_path / "b.csv").touch()
    fetch(mesh, "--wait", 90)
    write_rows(tmp_path, "b", 18)
    until(lambda: "only --watch follows" in mesh.log("b"))
    assert "b: its files" in refusal("result", *mesh.flags, "--out", tmp_path / "out")


def test_a_quorum_goes_on_without_a_site_that_never_came_and_a_minority_does_not(rig):
    mesh = rig({"a": 10, "b": 14, "c": 21}, quorum=2)
    mesh.coordinator()
    mesh.agent("a", "--peer-deadline", "2")
    assert mesh.wait("a") == 4
    assert "the job needs 2 sites and has 1" in mesh.log("a").splitlines()[-1]
    mesh.agent("b", "--peer-deadline", "60")
    until(lambda: mesh.status("b").links)
    mesh.agent("a", "--peer-deadline", "4")
    mesh.kill("b")
    mesh.agent("b", "--peer-deadline", "4")
    assert [ending[0] for ending in mesh.ending("ab").values()] == [0, 0]
    assert "WARNING the barycenter leaves out c" in mesh.log("a")
    assert json.loads((mesh.folder / "a/result/summary.json").read_text())["absent"] == ["c"]
    answer(mesh.folder / "b/result", 12)


def test_a_change_of_data_does_not_start_the_wait_for_an_absent_site_anew(rig):
    mesh = rig({"a": 10, "b": 14, "c": 21}, quorum=2, graph={"kind": "complete"})
    mesh.coordinator()
    for name in "ab":
        mesh.agent(name, "--watch", "--peer-deadline", "4", fault=QUICK)
    answer(mesh.folder / "a/result", 12)
    time.sleep(2)
    write_rows(mesh.folder, "a", 20)
    answer(mesh.folder / "a/result", 17)
    waits = [
        int(seconds) for seconds in re.findall(r"c stayed away from a for (\d+)", mesh.log("a"))
    ]
    assert waits[-1] > waits[0]


@pytest.mark.parametrize("allowed", [True, False])
def test_a_masked_mesh_goes_on_to_other_members_only_if_all_allow_it(rig, allowed):
    privacy = {"masked": True, "allow_differences": allowed}
    mesh = rig({"a": 10, "b": 14, "c": 21, "d": 27}, quorum=3, privacy=privacy)
    mesh.coordinator()
    for name in "abcd":
        mesh.agent(name, "--watch", "--peer-deadline", "3", fault=TOGETHER.format(mesh.folder))
    first = answer(mesh.folder / "a/result", 18)
    answer(mesh.folder / "d/result", 18)
    mesh.kill("d")
    if allowed:
        assert answer(mesh.folder / "a/result", 15).absent == ("d",)
        assert fetch(mesh, "--all", "--wait", 90).absent == ("d",)
    else:
        until(lambda: mesh.status("a").phase == "blocked")
        said = refusal("result", *mesh.flags, "--out", mesh.folder / "out")
        assert "the difference of two answers" in said
        assert load_result(mesh.folder / "a/result").origin == first.origin
    left = mesh.status("a").epoch
    mesh.agent("d", "--watch")
    until(lambda: load_result(mesh.folder / "a/result").epoch > left)
    assert answer(mesh.folder / "a/result", 18).absent == ()
    assert len(list((mesh.folder / "a").glob("masks-*"))) == 1


# However slowly they start, no agent's deadline runs before all four have their imports done.
TOGETHER = """
import pathlib, barymesh_cli.commands.agent
folder = pathlib.Path({!r})
(folder / f"ready-{{os.getpid()}}").touch()
while len(list(folder.glob("ready-*"))) < 4:
    time.sleep(0.02)
""".replace("{!r}", "'{}'")


def test_a_failing_agent_stays_up_and_is_named_with_its_error(rig, tmp_path):
    mesh = rig({"a": 10, "b": 14, "c": 21}, graph="path")
    (tmp_path / "c.csv").unlink()
    mesh.start("--watch")
    until(lambda: mesh.status("c").phase == "failed")
    until(lambda: all(mesh.status(name).waiting_seconds for name in "ab"))
    ran = call("status", *mesh.flags)
    assert (ran.code, ran.out.splitlines()[-1]) == (4, "The job is waiting for c.")
    assert "c.csv does not exist" in ran.err
    assert "c has failed" in refusal("result", *mesh.flags, "--out", tmp_path / "out")
    write_rows(tmp_path, "c", 21)
    assert fetch(mesh, "--all", "--wait", 90).mean() == pytest.approx([15], abs=0.01)


@contextmanager
def running(job, out, *flags):
    command = [sys.executable, "-m", "barymesh_cli", "run", job, "--out", out, *flags]
    with (out.parent / "run.log").open("w") as log, subprocess.Popen(command, stderr=log) as run:
        try:
            yield run
        finally:
            run.kill()


def test_run_watches_the_data_and_the_job(tmp_path):
    means, out = {"a": 10, "b": 14}, tmp_path / "out"
    with running(table_job(tmp_path, means), out, "--watch", "--audit") as run:
        first = answer(out, 12)
        write_rows(tmp_path, "b", 18)
        assert answer(out, 14).epoch > first.epoch
        (tmp_path / "job.yaml").write_text("support: [")
        (tmp_path / "a.csv").write_text("x\n9\nten\n11\n")
        for said in ("last good job stands", "a: ", "last good files and result stand"):
            until(lambda said=said: said in (tmp_path / "run.log").read_text())
        write_rows(tmp_path, "a", 10)
        table_job(tmp_path, means | {"c": 23})
        assert list(answer(out, 17).agents) == ["a", "b", "c"]
        table_job(tmp_path, {"b": 18, "c": 23})
        assert list(answer(out, 20.5).agents) == ["b", "c"]
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 143
    assert "in clear" in call("audit", out / "audit/a").out
