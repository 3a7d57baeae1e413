"""status and result, against real agents that were started from site folders."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

from barymesh import load_result
from barymesh_cli.main import run
from barymesh_deploy.dashboard import dashboard
from tests.deploy.awkward import NAMES, awkward_job, simulated
from tests.known import ROOT, l1
from tests.processes import barymesh, free_address, until

FIRST, MIDDLE, LAST = NAMES


class Sites:
    def __init__(self, folder, stack, **keys):
        self.job, self.out, self._stack = awkward_job(folder, **keys), folder / "sites", stack
        self.coordinator, self.processes = free_address(), {}
        render = ["deploy", "sites", str(self.job), "--out", str(self.out)]
        assert run([*render, "--coordinator", self.coordinator]) == 0
        self.flags = ["--coordinator", self.coordinator, "--certs", self.out / "operator"]
        self._start("coordinator")

    def _start(self, folder, *flags):
        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        process = subprocess.Popen([self.out / folder / "start.sh", *flags], env=env)
        self.processes[folder] = self._stack.enter_context(process)
        self._stack.callback(process.kill)

    def start(self, *names):
        for name in names:
            self._start(f"agents/{name}", "--stay", "--metrics", "127.0.0.1:0")

    def kill(self, folder):
        self.processes[folder].kill()
        self.processes[folder].wait()

    def memo(self, name):
        return json.loads((self.out / "agents" / name / "state/agent.json").read_text())

    def metrics(self, name):
        with closing(HTTPConnection(self.memo(name)["metrics"])) as connection:
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()


@pytest.fixture
def call(capsys):
    def call(*arguments):
        capsys.readouterr()
        return run(list(map(str, arguments))), *capsys.readouterr()

    return call


def test_from_a_missing_agent_to_a_result_without_the_coordinator(tmp_path, call):
    with ExitStack() as stack:
        sites, out = Sites(tmp_path, stack), tmp_path / "fetched"
        sites.start(FIRST, MIDDLE)

        def waits_are_passed_on():
            text = call("status", *sites.flags, "--json")[1]
            agents = json.loads(text)["agents"] if text else {}
            return [a.get("waiting_for") for a in agents.values()] == [[MIDDLE], [LAST], None]

        until(waits_are_passed_on)
        code, table, errors = call("status", *sites.flags)
        assert code == 4
        assert table.endswith(f"The job is waiting for {LAST}.\n")
        assert f"1/2, down: {LAST}" in table.splitlines()[2]
        assert f"{LAST} has not joined" in errors
        waits = re.findall(r'waiting_for\{.*neighbour="(.*)"\} (.*)', sites.metrics(MIDDLE))
        assert dict(waits) == {FIRST: "0.0", LAST: "1.0"}
        code, _, errors = call("result", *sites.flags, "--out", out)
        assert (code, out.exists()) == (2, False)
        assert "has not ended" in errors

        sites.start(LAST)
        assert call("result", *sites.flags, "--out", out, "--all", "--wait", 120)[0] == 0
        result, reference = load_result(out), simulated(sites.job)
        assert list(result.agents) == NAMES
        assert set(result.edges) == set(reference.edges)
        assert l1(result.barycenter, reference.barycenter) < 1e-6
        code, table, _ = call("status", *sites.flags)
        assert code == 0
        for name, line in zip(NAMES, table.splitlines()[1:], strict=True):
            figures = [f"{result.history[-1].error:.1e}", f"{result.consensus:.1e}"]
            assert line.split()[:5] == [name, "converged", str(result.rounds), *figures]

        served = set(re.findall(r"# TYPE (barymesh_\w+)", sites.metrics(FIRST)))
        manual = (ROOT / "docs/monitoring.md").read_text()
        # Only a free support in several columns has a misfit.
        assert set(re.findall(r"^\| `(barymesh_\w+)", manual, re.M)) == {*served, "barymesh_misfit"}
        assert (
            set(re.findall(r"(barymesh_(?!hub_)\w+?)(?:_count)?\b", json.dumps(dashboard())))
            <= served
        )

        own = ["--certs", sites.out / "agents" / LAST]
        code, _, errors = call("status", "--coordinator", sites.coordinator, *own)
        assert code == 2
        assert "operator's certificates" in errors
        assert call("status", *sites.flags, "--agent", "nobody")[0] == 2

        sites.kill(f"agents/{FIRST}")
        assert call("result", *sites.flags, "--out", out, "--all")[0] == 4
        assert list(load_result(out).agents) == NAMES
        assert call("result", *sites.flags, "--out", out)[0] == 0
        assert list(load_result(out).agents) == [MIDDLE]

        sites.kill("coordinator")
        shutil.rmtree(out)
        code, _, errors = call("status", *sites.flags)
        assert code == 4
        assert f"the coordinator at {sites.coordinator} does not answer" in errors
        direct = f"{LAST}={sites.memo(LAST)['listen']}"
        assert call("result", "--agent", direct, *own, "--out", out)[0] == 0
        assert l1(load_result(out).barycenter, reference.barycenter) < 1e-4


def test_an_unconverged_result_is_written_and_says_so(tmp_path, call):
    with ExitStack() as stack:
        sites = Sites(tmp_path, stack, max_rounds=2)
        sites.start(*NAMES)
        code, _, errors = call("result", *sites.flags, "--out", tmp_path / "out", "--wait", 120)
    assert (code, load_result(tmp_path / "out").rounds) == (3, 2)
    assert "not converged" in errors


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--insecure", "say whom to ask"),
        ("--insecure --agent a", "say whom to ask"),
        ("--insecure --agent a=", "not an address"),
        ("--insecure --coordinator nowhere", "not an address"),
        ("--coordinator 127.0.0.1:1", "--certs is missing"),
    ],
)
def test_bad_flags_get_one_line(flags, said, call):
    code, _, errors = call("status", *flags.split())
    assert (code, len(errors.splitlines())) == (2, 1)
    assert said in errors


def test_containers_without_an_engine_says_so(tmp_path):
    env = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none.sock"}
    done = barymesh("run", awkward_job(tmp_path), "--out", tmp_path / "o", "--containers", env=env)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "no Docker engine answers" in done.stderr
    assert not (tmp_path / "o").exists()
