"""What a user waits for on slow links, between network namespaces on this machine.

It needs root, iproute2, vde-switch and vde-wirefilter. The delay is wirefilter's, since not every
kernel has netem.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from barymesh import load_result
from benchmarks import known_answers
from benchmarks.masked import MASKED, mri_job
from benchmarks.parties import Parties, until
from benchmarks.tools import Row, scratch, write_job

_TOOLS = ("ip", "tc", "vde_switch", "wirefilter")
_ONE_WAY_MS = 50
_RATE = "20mbit"
_SITES = 4
_HUB = "hub"


def _inside(host: int | str) -> list[str]:
    return ["ip", "netns", "exec", f"bmb{os.getpid()}-{host}"]


def _shell(host: int | str, *commands: str) -> None:
    for command in commands:
        subprocess.run([*_inside(host), *command.split()], check=True)


def _address(site: int) -> str:
    return f"10.78.0.{site + 2}"


def _build_network(stack: ExitStack) -> None:
    """Each site has a line to the hub's bridge, with half the delay, and the rate each way."""
    hosts: list[int | str] = [_HUB, *range(_SITES)]
    for host in hosts:
        subprocess.run(["ip", "netns", "add", _inside(host)[-1]], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", _inside(host)[-1]])
        _shell(host, "ip link set lo up")
    _shell(_HUB, "ip link add main up type bridge", "ip address add 10.78.0.1/24 dev main")
    folder = stack.enter_context(scratch())
    limit = f"root tbf rate {_RATE} burst 32kb latency 400ms"
    for k in range(_SITES):
        _shell(
            _HUB,
            f"ip link add side{k} up type bridge",
            f"ip link add to{k} type veth peer name eth0 netns {_inside(k)[-1]}",
            f"ip link set to{k} up master side{k}",
            f"tc qdisc add dev to{k} {limit}",
        )
        for tap, bridge in ((f"near{k}", f"side{k}"), (f"far{k}", "main")):
            _shell(_HUB, f"ip tuntap add {tap} mode tap", f"ip link set {tap} up master {bridge}")
        _shell(
            k,
            f"ip address add {_address(k)}/24 dev eth0",
            "ip link set eth0 up",
            f"tc qdisc add dev eth0 {limit}",
        )
        switch = folder / str(k)
        for command in (
            ["vde_switch", "--hub", "--tap", f"near{k}", "--sock", str(switch)],
            ["wirefilter", "-v", f"{switch}:tap://far{k}", "-d", str(_ONE_WAY_MS // 2)],
        ):
            words = [*_inside(_HUB), *command]
            process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            until((switch / "ctl").exists)


def _table_job(folder: Path, **keys: object) -> Path:
    for k, site in enumerate(known_answers.case("skewed", 10).sites):
        np.save(folder / f"{k}.npy", site)
    measures = [{"kind": "samples", "path": f"{k}.npy"} for k in range(_SITES)]
    return write_job(folder, {"kind": "free"}, measures, **keys)


def _timed(job: Path) -> str:
    with ExitStack() as stack:
        parties = Parties(job, "10.78.0.1:7400", stack)
        started = time.perf_counter()
        parties.coordinator(_inside(_HUB))
        agents = {
            name: parties.agent(name, "--listen", f"{_address(k)}:7401", prefix=_inside(k))
            for k, name in enumerate(parties.names)
        }
        for name, agent in agents.items():
            if agent.wait(600):
                raise RuntimeError((parties.folder / f"{name}.log").read_text())
        seconds = time.perf_counter() - started
    results = {name: load_result(parties.folder / name / "result") for name in agents}
    sent = max(result.agents[name].bytes_sent for name, result in results.items())
    slowest = max(results.values(), key=lambda result: result.solve_seconds)
    return (
        f"{seconds:.1f} s in all, {slowest.solve_seconds:.1f} s for {slowest.rounds} rounds; "
        f"the busiest site sends {sent / 1e6:.1f} MB"
    )


def slow_links() -> Iterator[Row]:
    """From starting the processes until the last agent has left."""
    if os.geteuid() != 0 or not all(map(shutil.which, _TOOLS)):
        yield Row("slow links", f"not run: it needs root and {', '.join(_TOOLS)}")
        return
    jobs: dict[str, Callable[..., Path]] = {"mri-4": mri_job, "a ten-column table": _table_job}
    with ExitStack() as stack:
        _build_network(stack)
        for name, make in jobs.items():
            for kind, keys in (("plain", {}), ("masked", MASKED)):
                with scratch() as folder:
                    workload = f"{name}, {kind}, {_ONE_WAY_MS} ms each way and 20 Mbit/s a site"
                    yield Row(workload, _timed(make(folder, **keys)))
