"""What earlier releases stored still opens. The specimens are never regenerated."""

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

SPECIMENS = [job.parent for job in sorted(Path(__file__).parent.glob("[0-9]*/*/job.yaml"))]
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


@each_specimen
def test_stored_site_files_and_checkpoints_resume(folder, tmp_path):
    sessions = Sessions(shutil.copytree(folder, tmp_path / "copy"))
    assert {node.exchange.engine.round for node in sessions.nodes.values()} == {10}
    sessions.go_on()
    for name, agent in load_result(folder / "result").agents.items():
        [outcome] = sessions.nodes[name].exchange.engine.outcomes()
        assert l1(outcome.estimate, agent.estimate) < 1e-4


def test_a_masked_job_on_a_free_support_opens_with_its_keys_and_its_audit(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "masked-3", tmp_path / "copy")
    stored = load_result(folder / "result")
    assert stored.masked
    assert stored.support.points[:, 0] == pytest.approx([0.4, 1.3, 8.6 / 3, 15.8 / 3])
    assert transport(stored, "a", [4.0]) == pytest.approx([8.6 / 3])
    assert "lines of the roster" in quietly("audit", folder / "a")
    sessions = Sessions(folder)
    assert {node.exchange.engine.round for node in sessions.nodes.values()} == {2}
    sessions.go_on()
    [outcome] = sessions.nodes["hub"].exchange.engine.outcomes()
    assert outcome.support.points == pytest.approx(stored.support.points)


@pytest.mark.parametrize(
    "folder", [f for f in SPECIMENS if f.name == "sinkhorn"], ids=lambda p: p.parent.name
)
def test_real_agents_resume_from_stored_site_files_and_checkpoints(folder, tmp_path):
    with Rig(folder / "job.yaml", tmp_path) as mesh:
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
        mesh.start()
        mesh.ending()
        for name, agent in load_result(folder / "result").agents.items():
            assert "resumed at round 10" in mesh.log(name)
            assert l1(load_result(tmp_path / name / "result").barycenter, agent.estimate) < 1e-4
