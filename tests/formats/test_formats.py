"""What earlier releases stored still opens. The specimens are never regenerated."""

import shutil
from pathlib import Path

import pytest

from barymesh import load_result
from barymesh.job.load import load_job
from barymesh.protocol.simulator import solve
from tests.known import l1
from tests.processes import Rig

SPECIMENS = [job.parent for job in sorted(Path(__file__).parent.glob("*/*/job.yaml"))]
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
def test_real_agents_resume_from_stored_site_files_and_checkpoints(folder, tmp_path):
    with Rig(folder / "job.yaml", tmp_path) as mesh:
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
        mesh.start()
        mesh.ending()
        for name, agent in load_result(folder / "result").agents.items():
            assert "resumed at round 10" in mesh.log(name)
            assert l1(load_result(tmp_path / name / "result").barycenter, agent.estimate) < 1e-4
