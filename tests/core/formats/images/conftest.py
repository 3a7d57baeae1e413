from pathlib import Path

import pytest
import yaml

from barymesh import load_result
from tests.commandline import call


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def solve():
    """The result of the job that `init` writes, which must warn of `warning` and nothing else."""

    def run(*arguments, warning=None):
        for command in (["init", *arguments, "--force"], ["simulate", "job.yaml", "--out", "out"]):
            ran = call(*command)
            assert ran.code == 0, ran.err
            assert bool(ran.err) == bool(warning), ran.err
            assert all(warning in line for line in ran.err.splitlines())
        return load_result("out")

    return run


@pytest.fixture
def job():
    """Writes a job with one site for each measure's keys."""

    def write(support, *measures, weights=(), **keys):
        agents = [
            {"name": f"s{k}", "measure": {"kind": "image", **measure}}
            for k, measure in enumerate(measures)
        ]
        for agent, weight in zip(agents, weights, strict=False):
            agent["weight"] = weight
        tree = {"support": {"kind": "image", **support}, "gamma": 2, "agents": agents, **keys}
        Path("job.yaml").write_text(yaml.safe_dump(tree))
        return Path("job.yaml")

    return write
