"""A call that fails is blamed on its real cause."""

import os
import shutil
import socket
import threading
from contextlib import suppress
from datetime import datetime, timedelta

import pytest

from barymesh_proto.network import authority
from barymesh_proto.network.identity import OPERATOR, agent_identity
from tests.commandline import call, refusal
from tests.processes import Rig, barymesh, free_address, small_job, until


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mesh")
    with Rig(small_job(folder, "ab"), folder) as rig:
        rig.coordinator()
        rig.agent("a")
        until(lambda: "a joined" in rig.log("coordinator"))
        yield rig


def without_proxies(**variables):
    return {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | variables


def test_an_agent_s_address_given_as_the_coordinator_s(mesh):
    address, certs = mesh.memo("a")["listen"], mesh.certs / "operator"
    said = call("status", "--coordinator", address, "--certs", certs).err
    assert "is the agent a, not the coordinator" in said
    said = call("status", "--agent", f"a={mesh.coordinator_address}", "--certs", certs).err
    assert "is the coordinator, not the agent a" in said
    mesh.agent("b", "--coordinator", address)
    until(lambda: "is the agent a, not the coordinator" in mesh.log("b"))
    mesh.kill("b")


@pytest.mark.parametrize("variable", ["https_proxy", "HTTPS_PROXY"])
def test_a_proxy_that_is_ignored_is_named(mesh, variable, monkeypatch):
    monkeypatch.setattr(os, "environ", without_proxies(**{variable: "http://127.0.0.1:9"}))
    # gRPC takes names under .localhost for loopback, and nothing listens at this port.
    closed = free_address().replace("127.0.0.1", "hub.localhost")
    said = call("status", "--coordinator", closed, "--insecure").err
    assert f"ignores the proxy in {variable}" in said
    assert "BARYMESH_USE_PROXY=1" in said
    assert "proxy" not in call("status", "--coordinator", free_address(), "--insecure").err


def test_a_proxy_in_upper_case_is_used_on_request(mesh):
    asked = []
    host, port = mesh.coordinator_address.split(":")

    def pipe(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def tunnel(listener):
        with listener.accept()[0] as near, socket.create_connection((host, port)) as far:
            asked.append(near.recv(65536))
            near.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
            threading.Thread(target=pipe, args=(far, near), daemon=True).start()
            pipe(near, far)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=tunnel, args=(listener,), daemon=True).start()
        proxy = f"http://127.0.0.1:{listener.getsockname()[1]}"
        env = without_proxies(HTTPS_PROXY=proxy, NO_PROXY="127.0.0.1", BARYMESH_USE_PROXY="1")
        flags = ["--coordinator", f"hub.localhost:{port}", "--certs", mesh.certs / "operator"]
        done = barymesh("status", *flags, "--agent", "a", env=env)
    assert done.returncode == 0, done.stderr
    assert asked[0].startswith(f"CONNECT hub.localhost:{port}".encode())


def test_a_certificate_from_the_future_points_to_the_clock(mesh, tmp_path, monkeypatch):
    class NextWeek(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=7)

    monkeypatch.setattr(authority, "datetime", NextWeek)
    authority.Authority(mesh.certs / "authority").issue(tmp_path, agent_identity("b"), 30)
    flags = ["--coordinator", mesh.coordinator_address, "--certs", tmp_path]
    done = barymesh("agent", mesh.folder / "b.yaml", "--state", tmp_path / "state", *flags)
    assert "not yet valid, by this machine's clock, which reads" in done.stderr


def test_a_server_that_refuses_the_caller_s_certificate_is_said_to(mesh, tmp_path):
    authority.Authority().issue(tmp_path, OPERATOR, 30)
    trusted = (tmp_path / "ca.crt").read_text() + (mesh.certs / "operator/ca.crt").read_text()
    (tmp_path / "ca.crt").write_text(trusted)
    said = call("status", "--coordinator", mesh.coordinator_address, "--certs", tmp_path).err
    assert "the coordinator refuses the certificate" in said
    assert "clocks" in said


def test_check_refuses_a_certificate_that_is_not_the_key_s(mesh, tmp_path):
    shutil.copytree(mesh.certs / "agents/a", tmp_path, dirs_exist_ok=True)
    shutil.copy(mesh.folder / "a.yaml", tmp_path / "site.yaml")
    assert call("check", tmp_path / "site.yaml").code == 0
    shutil.copy(mesh.certs / "agents/b/tls.key", tmp_path)
    assert "issued for another key" in refusal("check", tmp_path / "site.yaml")
