"""A job's coordinator and agents, started one by one, as they would be on their own machines."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from barymesh.job.load import load_job
from barymesh_coordinator.graph import graph_text
from barymesh_proto.network.authority import issue_all

_LAUNCH = "{prelude}\nfrom barymesh_cli.main import main\nmain()"


def until(condition: Callable[[], object], seconds: float = 60) -> None:
    """Wait for something that is bound to happen soon."""
    end = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError(f"gave up after {seconds} s")
        time.sleep(0.01)


def free_address() -> str:
    """On loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Parties:
    """Their files lie beside the job file, and their processes end with `stack`."""

    def __init__(self, job_path: Path, address: str, stack: ExitStack) -> None:
        job = load_job(job_path)
        self.names = job.names
        self.folder = job_path.parent
        self._address = address
        self._stack = stack
        issue_all(self.folder / "certs", job.names)
        (self.folder / "graph.json").write_text(graph_text(job.identity, job.names, job.edges))
        for k, name in enumerate(job.names):
            (self.folder / f"{name}.yaml").write_text(job.site_text(k))

    def coordinator(self, prefix: Sequence[str] = ()) -> None:
        """`prefix` is a command that runs another, as `ip netns exec` does."""
        words = ["graph.json", "--certs", "certs/coordinator", "--listen", self._address]
        self._start("coordinator", ["coordinator", *words], prefix, "")

    def agent(
        self, name: str, *flags: str, prefix: Sequence[str] = (), prelude: str = ""
    ) -> subprocess.Popen[bytes]:
        """`prelude` is Python that runs first."""
        words = ["agent", f"{name}.yaml", "--state", name, "--certs", f"certs/agents/{name}"]
        return self._start(name, [*words, "--coordinator", self._address, *flags], prefix, prelude)

    def _start(
        self, name: str, words: list[str], prefix: Sequence[str], prelude: str
    ) -> subprocess.Popen[bytes]:
        command = [*prefix, sys.executable, "-c", _LAUNCH.format(prelude=prelude), *words]
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process
