"""Slow links, ingresses, firewalls, expiring certificates and IPv6."""

import asyncio
import datetime
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection

import pytest
import yaml

from barymesh import load_result
from barymesh.model.graphs import KINDS, named_edges
from barymesh.simulation import solve
from barymesh_proto.network.authority import Authority
from barymesh_proto.network.identity import agent_identity
from tests.commandline import call, refusal
from tests.known import l1
from tests.namespaces import bridged_hosts, inside, shell
from tests.processes import Rig, free_address, small_job, until

pytestmark = pytest.mark.slow


@contextmanager
def relay(route, *, bytes_a_second=None, cut_after=None):
    """A TCP relay on loopback that buffers without limit. `route` picks by the first bytes."""
    loop, carried = asyncio.new_event_loop(), []

    async def pump(reader, writer, data):
        queue, count = asyncio.Queue(), 0

        async def soak_up():
            with suppress(OSError):
                while more := await reader.read(16384):
                    queue.put_nowait(more)
            queue.put_nowait(None)

        soaking = asyncio.create_task(soak_up())
        while data is not None and count < (cut_after or count + 1):
            writer.write(data)
            count += len(data)
            carried.append(len(data))
            await asyncio.sleep(len(data) / bytes_a_second if bytes_a_second else 0)
            data = await queue.get()
        soaking.cancel()
        writer.close()

    async def serve(reader, writer):
        with suppress(OSError, LookupError, asyncio.CancelledError):
            first = await reader.read(16384)
            theirs = await asyncio.open_connection(*route(first).split(":"))
            await asyncio.gather(pump(reader, theirs[1], first), pump(theirs[0], writer, b""))
        writer.close()

    async def close():
        server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    server = loop.run_until_complete(asyncio.start_server(serve, "127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield server.sockets[0].getsockname()[1], carried
    finally:
        asyncio.run_coroutine_threadsafe(close(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_a_long_vector_crosses_a_slow_link_that_keeps_breaking(tmp_path):
    """4 MiB each way at 1 Mbit/s, on connections that last 1.5 MB."""
    agents = [{"name": n, "measure": {"kind": "gaussian", "mean": 500, "std": 90}} for n in "ab"]
    job = {"support": {"kind": "image", "shape": [1024, 2048]}, "gamma": 1000, "max_rounds": 1}
    # The first round takes two bytes a point.
    job |= {"method": "accelerated", "batch": "exact"}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job | {"agents": agents}))
    listen = free_address()
    slow = relay(lambda _: listen, bytes_a_second=125_000, cut_after=1_500_000)
    with Rig(tmp_path / "job.yaml", tmp_path) as mesh, slow as (port, carried):
        mesh.coordinator()
        mesh.agent("a")
        mesh.agent("b", "--listen", listen, "--advertise", f"127.0.0.1:{port}")
        assert [ending[0] for ending in mesh.ending().values()] == [0, 0]
    assert mesh.log("a").count("linked to b") >= 3
    assert 8 << 20 < sum(carried) < 11 << 20


def test_an_ingress_can_route_on_the_advertised_host(tmp_path, undisturbed):
    hosts = {name: f"{name}.mesh.localhost" for name in "abc"}
    listen = {name: free_address() for name in hosts}

    def by_server_name(hello):
        return {host.encode() in hello: listen[name] for name, host in hosts.items()}[True]

    with Rig(small_job(tmp_path), tmp_path) as mesh, relay(by_server_name) as (port, carried):
        flags = [flag for name, host in hosts.items() for flag in ("--host", f"{name}={host}")]
        assert call("certs", mesh.job.path, "--out", mesh.certs, *flags).code == 0
        mesh.coordinator()
        for name, host in hosts.items():
            mesh.agent(name, "--listen", listen[name], "--advertise", f"{host}:{port}", fault=DNS)
        assert mesh.ending() == undisturbed(mesh)
    assert sum(carried) > 10_000
    flags = ["--host", "a=x.example", "--host", "b=x.example"]
    assert "two parties" in refusal("certs", mesh.job.path, "--out", mesh.certs, *flags)


# gRPC's resolver takes names under .localhost for loopback, as RFC 6761 asks. glibc's does not.
DNS = """
import socket
resolve = socket.getaddrinfo
socket.getaddrinfo = lambda host, *rest, **options: resolve(
    "127.0.0.1" if str(host).endswith(".localhost") else host, *rest, **options
)
"""


def scrape(host, port):
    connection = HTTPConnection(host, port, timeout=30)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    connection.close()
    return {line.split("{")[0]: float(line.split()[-1]) for line in lines if line[0] != "#"}


def test_an_expired_certificate_is_named_and_a_renewed_one_is_picked_up(make_mesh, undisturbed):
    mesh = make_mesh(names="ab")
    authority, own = Authority(mesh.certs / "authority"), mesh.certs / "agents/b"
    mesh.coordinator()
    mesh.agent("b", "--metrics", "127.0.0.1:0")
    until(lambda: mesh.status("b").links)
    authority.issue(own, agent_identity("b"), datetime.timedelta(seconds=4) / datetime.timedelta(1))
    until(lambda: "tls.crt expired at" in mesh.log("b"))
    address = mesh.memo("b")["metrics"].split(":")
    expiry = scrape(*address)["barymesh_certificate_expiry_timestamp_seconds"]
    assert time.time() - 60 < expiry < time.time()
    mesh.agent("a")
    until(lambda: "is refused: certificate has expired" in mesh.log("a"))
    authority.issue(own, agent_identity("b"), 30)
    assert mesh.ending() == undisturbed(mesh)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_metrics_on_every_interface_answer_on_ipv6_too(mesh):
    mesh.agent("a", "--metrics", "0.0.0.0:0")
    port = mesh.memo("a")["metrics"].split(":")[1]
    for host in ("::1", "127.0.0.1"):
        assert scrape(host, port)["barymesh_round"] == 0


@pytest.mark.parametrize("kind", [None, *KINDS])
def test_generated_graphs_never_join_two_sites_that_only_call_out(kind):
    names = [f"s{k}" for k in range(11)]
    for callers in (names[:3], names[1:], names[::2]):
        edges = named_edges(kind, names, callers=callers)
        assert {end for edge in edges for end in edge} == set(names)
        assert not any(a in callers and b in callers for a, b in edges)


@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "nft"))),
    reason="needs root, iproute2 and nftables",
)
def test_three_sites_behind_firewalls_get_a_masked_answer_through_a_relay(tmp_path):
    # Two of them sort after the relay, which would otherwise be the one to call.
    sites = ["a", "x", "y"]
    job = yaml.safe_load(small_job(tmp_path, sites, privacy={"masked": True}).read_text())
    job["agents"] = [*(agent | {"inbound": False} for agent in job["agents"]), {"name": "hub"}]
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    with ExitStack() as stack:
        hosts = stack.enter_context(bridged_hosts(sites))
        mesh = stack.enter_context(Rig(tmp_path / "job.yaml", tmp_path))
        mesh.coordinator_address = f"{hosts['hub']}:7400"
        mesh.coordinator(prefix=inside("hub"))
        for name in sites:
            shell(
                name,
                "nft add table ip wall",
                "nft add chain ip wall input { type filter hook input priority 0 ; }",
                "nft add rule ip wall input tcp flags & (syn|ack) == syn counter drop",
            )
        for name, host in hosts.items():
            mesh.agent(name, "--stay", "--listen", f"{host}:7401", prefix=inside(name))

        def operator(*arguments):
            flags = ["--coordinator", mesh.coordinator_address, "--certs", mesh.certs / "operator"]
            command = [*inside("hub"), sys.executable, "-m", "barymesh_cli", *arguments, *flags]
            return subprocess.check_output(command, timeout=120)

        operator("result", "--all", "--wait", "90", "--out", tmp_path / "out")
        agents = json.loads(operator("status", "--json"))["agents"]
        assert {name: row["phase"] for name, row in agents.items()} == dict.fromkeys(
            hosts, "converged"
        )
        knock = f"import socket; socket.create_connection(({hosts['x']!r}, 7401), 0.5)"
        knocked = subprocess.run([*inside("hub"), sys.executable, "-c", knock], capture_output=True)
        assert b"timed out" in knocked.stderr
    result = load_result(tmp_path / "out")
    assert result.masked
    assert l1(result.barycenter, solve(mesh.job.problem()).barycenter) < 1e-9
