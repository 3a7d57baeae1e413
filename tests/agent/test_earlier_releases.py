"""Today's agents with the real code of earlier releases, which is taken from the git history."""

import io
import json
import os
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from barymesh import load_result
from tests.agent.test_epochs import table_job
from tests.agent.test_questions import QUICK, Farms, farm_job, true_mean
from tests.known import ROOT
from tests.processes import barymesh, small_job, until

FIRST, SECOND = "b081c1e", "6a2f977"
PACKAGES = ("core", "proto", "agent", "coordinator", "deploy", "cli")


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    """By commit: the environment in which `python -m barymesh_cli` is that release."""
    found = {}
    for commit in (FIRST, SECOND):
        paths = [name for name in PACKAGES if (commit, name) != (FIRST, "deploy")]
        archive = subprocess.run(["git", "archive", commit, *paths], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip("this copy lacks the git history")
        folder = tmp_path_factory.mktemp(commit)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)
            tar.extractall(folder)
        path = os.pathsep.join(str(folder / name) for name in paths)
        found[commit] = os.environ | {"PYTHONPATH": path}
        probe = [sys.executable, "-c", "import barymesh_cli; print(barymesh_cli.__file__)"]
        assert str(folder) in subprocess.check_output(probe, env=found[commit], text=True)
    return found


@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"route": "tree", "debias": "smooth"}, marks=pytest.mark.slow)]
)
def test_every_release_fetches_masses_on_a_grid(releases, tmp_path, keys):
    with Farms(small_job(tmp_path, "ab", **keys), tmp_path) as mesh:
        mesh.start("--stay")
        mesh.mean("--all")
        right = load_result(tmp_path / "out").barycenter
        for commit, flags in ((FIRST, []), (SECOND, ["--job", mesh.job.path])):
            out = tmp_path / commit
            command = mesh.operator("result", "--all", "--out", out, *flags)
            done = barymesh(*command, env=releases[commit])
            assert done.returncode == 0, done.stderr
            assert np.load(out / "barycenter.npy") == pytest.approx(right, abs=1e-12)
            status = barymesh(*mesh.operator("status", "--json"), env=releases[commit])
            assert json.loads(status.stdout)["agents"]["a"]["phase"] == "converged"


@pytest.mark.slow
def test_the_second_release_fetches_atoms_in_two_columns(releases, tmp_path):
    job = table_job(tmp_path, {"a": 0, "b": 0}, support={"kind": "free", "columns": ["x", "y"]})
    for seed, name in enumerate("ab"):
        rows = np.random.default_rng(seed).normal(seed, 1, (40, 2))
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header="x,y", comments="")
    with Farms(job, tmp_path) as mesh:
        mesh.start("--stay")
        mesh.mean("--all")
        fetch = mesh.operator("result", "--all", "--job", job, "--out", tmp_path / "old")
        done = barymesh(*fetch, env=releases[SECOND])
    assert done.returncode == 0, done.stderr
    old, new = (np.load(tmp_path / out / "support/points.npy") for out in ("old", "out"))
    assert np.array_equal(old, new)


@pytest.mark.slow
def test_a_masked_mesh_is_upgraded_with_its_site_files_and_its_earlier_answer(releases, tmp_path):
    job, old = farm_job(tmp_path, allow_differences=False), releases[SECOND]
    with Farms(job, tmp_path) as mesh:
        write = (
            "import sys, pathlib; from barymesh.job.load import load_job\n"
            "from barymesh_coordinator.graph import graph_text\n"
            "job = load_job(path := pathlib.Path(sys.argv[1]))\n"
            "graph = graph_text(job.identity, job.names, job.edges)\n"
            "path.with_name('graph.json').write_text(graph)\n"
            "for k, name in enumerate(job.names):\n"
            "    path.with_name(name + '.yaml').write_text(job.site_text(k))"
        )
        subprocess.run([sys.executable, "-c", write, job], env=old, check=True)
        mesh.coordinator()
        for name in mesh.job.names:
            mesh.agent(name, "--watch", env=old)
        assert mesh.mean("--all", "--job", job) == true_mean(tmp_path, 1931)
        versions = load_result(tmp_path / "out").origin.data_versions

        def restart(*names):
            for name in names:
                mesh.processes[name].terminate()
                mesh.wait(name)
            for name in names:
                mesh.agent(name, "--watch", fault=QUICK)

        restart("hub")
        until(lambda: "Upgrade barymesh at morris" in mesh.log("hub"))
        restart("duluth", "morris", "waseca")
        assert mesh.mean("--all", "--job", job) == true_mean(tmp_path, 1931)
        assert "another weight" in mesh.refusal("--job", farm_job(tmp_path, 1932, (1, 1, 1), False))

        table = tmp_path / "morris.csv"
        header, *rows = table.read_text().splitlines(keepends=True)
        table.write_text(header + "".join(rows) + "Trebi,1931,60.0\n")
        until(lambda: "morris changed data" in mesh.status("hub").problem)
        table.write_text(header + "".join(reversed(rows)))
        # With today's graph file and one new site file, the old site files still serve.
        mesh.render(job, only=["duluth"])
        assert mesh.mean("--all", "--job", job) == true_mean(tmp_path, 1931)
        assert load_result(tmp_path / "out").origin.data_versions == versions

        fetch = mesh.operator("result", "--all", "--wait", 60, "--out", tmp_path / "old")
        done = barymesh(*fetch, "--job", job, env=old)
        assert done.returncode == 0, done.stderr
        assert load_result(tmp_path / "old").mean()[0] == true_mean(tmp_path, 1931)
        assert "needs a newer barymesh" in barymesh(*fetch, env=releases[FIRST]).stderr
