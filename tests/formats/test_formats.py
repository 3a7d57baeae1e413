"""What earlier releases stored still opens. The specimens are never regenerated."""

import json
import shutil
from pathlib import Path

import pytest

from barymesh import load_result, transport
from barymesh.job.load import load_job
from barymesh.simulation import solve
from tests.commandline import quietly
from tests.formats.sessions import Sessions
from tests.known import l1
from tests.processes import Rig

HOME = Path(__file__).parent
RESTARTING = {"1/sinkhorn", "1/debiased", "3/tree", "long-2"}
"""Their method or their messages have changed. All others carry on where they were."""

SPECIMENS = [job.parent for job in sorted(HOME.glob("[0-9]*/*/job.yaml"))]
each_specimen = pytest.mark.parametrize("folder", SPECIMENS, ids=lambda p: "-".join(p.parts[-2:]))


def test_there_are_specimens():
    assert len(SPECIMENS) >= 4


@each_specimen
def test_a_job_still_gives_its_stored_result(folder):
    stored, fresh = load_result(folder / "result"), solve(load_job(folder / "job.yaml").problem())
    assert l1(stored.barycenter, fresh.barycenter) < 1e-3
    assert (stored.method, stored.gamma, stored.edges) == (fresh.method, 0.4, (("a", "b"),))
    assert stored.agents["a"].weight == 2
    assert stored.agents["b"].potential.shape == stored.support.shape == (12,)
    assert stored.history[-1].round <= stored.rounds


@pytest.mark.parametrize(
    "name", [*("/".join(folder.parts[-2:]) for folder in SPECIMENS), "long-2", "long-3"]
)
def test_stored_checkpoints_resume_or_restart_their_epoch(name, tmp_path):
    sessions = Sessions(shutil.copytree(HOME / name, tmp_path / "copy"))
    assert sessions.resumed == (set() if name in RESTARTING else {10})
    sessions.go_on()
    assert {node.epoch.number for node in sessions.nodes.values()} == {name in RESTARTING}
    for site, agent in load_result(HOME / name / "result").agents.items():
        assert l1(sessions.outcome(site).estimate, agent.estimate) < 2e-4


@pytest.mark.parametrize(("name", "resumed"), [("masked-3", set()), ("masked-4", {2})])
def test_a_masked_job_on_a_free_support_opens_and_goes_on(name, resumed, tmp_path):
    folder = shutil.copytree(HOME / name, tmp_path / "copy")
    stored = load_result(folder / "result")
    assert stored.masked
    assert stored.support.points[:, 0] == pytest.approx([0.4, 1.3, 8.6 / 3, 15.8 / 3])
    assert transport(stored, "a", [4.0]) == pytest.approx([8.6 / 3])
    assert "exchange 0" in quietly("audit", folder / "a")
    sessions = Sessions(folder)
    assert sessions.resumed == resumed
    sessions.go_on()
    assert sessions.outcome("hub").support.points == pytest.approx(stored.support.points)


def test_a_restart_spends_no_privacy_and_takes_new_keys(tmp_path):
    folder = shutil.copytree(HOME / "private-3", tmp_path / "copy")
    [old_keys] = folder.glob("a/masks-*")
    ledger = folder / "a/ledger/ledger.json"
    releases = json.loads(ledger.read_text())["releases"]
    sessions = Sessions(folder)
    sessions.go_on()
    assert sessions.outcome("a").converged
    assert sessions.nodes["a"].epoch.number == 1
    assert json.loads(ledger.read_text())["releases"] == releases
    [new_keys] = folder.glob("a/masks-*")
    assert new_keys != old_keys


def test_a_restart_remembers_for_which_data_masked_sums_were_sent(tmp_path):
    folder = shutil.copytree(HOME / "masked-3", tmp_path / "copy")
    (folder / "c/checkpoint").unlink()
    (folder / "c.csv").write_text("x\n2\n3\n3.5\n")
    with pytest.raises(AssertionError, match="the difference of two answers gives away"):
        Sessions(folder).go_on()


@pytest.mark.parametrize("name", ["2/sinkhorn", "3/sinkhorn", "3/tree", "4/tree"])
def test_real_agents_start_from_stored_site_files_and_checkpoints(name, tmp_path):
    with Rig(HOME / name / "job.yaml", tmp_path) as mesh:
        shutil.copytree(HOME / name, tmp_path, dirs_exist_ok=True)
        mesh.start()
        mesh.ending()
        expected = "from an older barymesh" if name in RESTARTING else "resumed at round 10"
        assert expected in mesh.log("b")
        for site, agent in load_result(HOME / name / "result").agents.items():
            assert l1(load_result(tmp_path / site / "result").barycenter, agent.estimate) < 1e-4
