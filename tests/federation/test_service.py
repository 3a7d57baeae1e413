"""The systemd units. tests/deploy/containers/test_federation.py has the containers."""

import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from barymesh_cli.main import run
from barymesh_deploy import federation as services
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.joining import join
from tests.processes import free_address, until


def command_of(unit):
    [line] = [line for line in unit.read_text().splitlines() if line.startswith("ExecStart=")]
    words = shlex.split(line.removeprefix("ExecStart="))
    return [word.replace("%%", "%").replace("$$", "$") for word in words]


@pytest.mark.slow
def test_the_units_work_from_a_virtual_environment_that_is_on_no_path(tmp_path, monkeypatch):
    hub, site = tmp_path / 'the "hub" at 100%', tmp_path / "$HOME of a"
    environment = {"PATH": "/nowhere", "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
    with ExitStack() as stack:

        def start(role, *words):
            monkeypatch.setattr(
                services, "METRICS_PORT", int(free_address().split(":")[1]) - (role == "node")
            )
            assert run(["deploy", role, *map(str, words), "--out", str(tmp_path / role)]) == 0
            unit = tmp_path / role / f"barymesh-{role}.service"
            if shutil.which("systemd-analyze"):
                verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True)
                assert (verdict.returncode, unit.name.encode() in verdict.stderr) == (0, False)
            log = stack.enter_context((tmp_path / f"{role}.log").open("w"))
            process = subprocess.Popen(command_of(unit), env=environment, cwd="/", stderr=log)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        processes = [start("hub", hub, "--address", free_address())]
        until(lambda: HubFolder(hub).address)
        join(HubFolder(hub).invite("a", is_analyst=False, seconds=600), site)
        processes.append(start("node", site))
        until(lambda: "connected to the hub" in (tmp_path / "node.log").read_text())
        for process in processes:
            process.terminate()
        assert [process.wait(60) for process in processes] == [0, 0]


def test_only_a_low_port_gets_a_capability_and_a_sites_own_file_is_kept(tmp_path):
    def hub_unit(port):
        return services.unit(services.Service("hub", tmp_path, "nobody", f"hub.example.org:{port}"))

    assert "AmbientCapabilities=CAP_NET_BIND_SERVICE" in hub_unit(443)
    assert "Capabilities" not in hub_unit(7400)
    command = ["deploy", "node", str(tmp_path / "site"), "--out", str(tmp_path / "out")]
    assert run(command) == 0
    (own := tmp_path / "out/config/node.yaml").write_text("policy: {min_rows: 50}\n")
    assert run([*command, "--extras", "sql"]) == 0
    assert own.read_text() == "policy: {min_rows: 50}\n"
    assert run([*command, "--user", "a\nExecStartPre=/bin/false"]) == 2
