"""barymesh run --containers"""

import signal
import subprocess
from contextlib import contextmanager

import pytest

from barymesh import load_result
from tests.deploy.awkward import NAMES, awkward_job, simulated
from tests.deploy.containers.tools import docker, environment, eventually, sh
from tests.deploy.jobs import cohort_job
from tests.known import l1

pytestmark = pytest.mark.containers


def everything():
    return [
        docker(*kind, "--quiet") for kind in (("ps", "-a"), ("volume", "ls"), ("network", "ls"))
    ]


@pytest.fixture(autouse=True)
def nothing_is_left(image):
    before = everything()
    yield
    assert everything() == before


@contextmanager
def running(job, out, image, *flags):
    command = ["barymesh", "run", job, "--out", out, "--containers", *flags]
    env = environment(BARYMESH_IMAGE=image)
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def container(name):
    return eventually(lambda: docker("ps", "--quiet", f"--filter=name={name}").strip(), pause=0.05)


def test_it_builds_its_image_and_solves_a_job_with_a_cohort_and_a_relay(clone, tmp_path):
    folders = ("files", "core", "proto", "agent", "coordinator", "federation", "deploy", "cli")
    packages = ":".join(str(clone / folder) for folder in folders)
    env = environment(PYTHONPATH=packages, PYTHONDONTWRITEBYTECODE="1")
    job = cohort_job(tmp_path)
    sh("barymesh", "run", job, "--out", tmp_path / "out", "--containers", env=env)
    assert l1(load_result(tmp_path / "out").barycenter, simulated(job).barycenter) < 1e-6


def test_a_killed_agent_is_restarted(image, tmp_path):
    job = awkward_job(tmp_path)
    with running(job, tmp_path / "out", image) as process:
        docker("kill", container("agent-coordinator"))
        assert process.wait() == 0, process.stderr.read()
    result = load_result(tmp_path / "out")
    assert [result.agents[name].restarts for name in NAMES] == [1, 0, 0]
    assert l1(result.barycenter, simulated(job).barycenter) < 1e-6


def test_an_unconverged_run_keeps_its_results(image, tmp_path):
    flags = ("--max-rounds", "2", "--insecure")
    with running(awkward_job(tmp_path), tmp_path / "out", image, *flags) as process:
        assert process.wait() == 3, process.stderr.read()
    assert load_result(tmp_path / "out").rounds == 2


def test_it_cleans_up_when_interrupted(image, tmp_path):
    job = awkward_job(tmp_path, method="stochastic", max_rounds=10**9, tolerance=1e-12)
    with running(job, tmp_path / "out", image) as process:
        container("agent-1e3")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130


def test_a_missing_image_is_named(tmp_path):
    with running(awkward_job(tmp_path), tmp_path / "out", "absent:1") as process:
        assert process.wait() == 2
        [line] = process.stderr.read().splitlines()
    assert "no image absent:1" in line
