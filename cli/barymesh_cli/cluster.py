"""A job as a coordinator and one agent process each, on loopback."""

import math
import os
import shutil
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from barymesh.job.load import Job
from barymesh.results.result import RunResult
from barymesh_agent.checkpoint import write_atomically
from barymesh_cli import forking
from barymesh_cli.children import Child, share_cores, stop_all
from barymesh_cli.console import ProgressBar
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.local_results import LocalResults
from barymesh_deploy.conventions import graph_file
from barymesh_proto.network.identity import COORDINATOR, agent_identity

if TYPE_CHECKING:
    from barymesh_proto.network.authority import Authority

STATE_FOLDER = ".barymesh-state"

_POLL_SECONDS = 0.02
_MOST_RESTARTS = 20
_MOST_EARLIER = 16
_CERTIFICATE_DAYS = 3650


@dataclass(frozen=True)
class Launch:
    """How a local run starts its agents."""

    state: Path
    ledgers: Path
    audits: Path | None
    peer_deadline: float
    insecure: bool
    watch: bool


class LocalCluster:
    def __init__(self, job: Job, launch: Launch) -> None:
        self.job = job
        self._launch = launch
        self._state = launch.state.absolute()
        self._certs = self._state / "certs"
        self._authority: Authority | None = None
        self._coordinator: Child | None = None
        self._versions: list[str] = []
        """The latest jobs and questions, whose agents a restarted coordinator must admit."""
        self.agents: dict[str, Child] = {}
        self._lost: set[str] = set()
        """Agents that ended without an answer, in a job that can do without some."""
        self._results = LocalResults(lambda name: self._folder(name) / "result")

    @contextmanager
    def running(self) -> Iterator[None]:
        """With the coordinator up and the agents ready to start. At its end, no child is left."""
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._certs, ignore_errors=True)
            try:
                self._start(stack)
                yield
            except BaseException as error:
                stop_all(self._children().values(), save=True)
                if isinstance(error, OSError):
                    raise CommandError(f"cannot run the agents in {self._state}: {error}") from None
                raise
            stop_all(self._children().values(), save=False)

    def _children(self) -> dict[str, Child]:
        coordinator = {"the coordinator": self._coordinator} if self._coordinator else {}
        return coordinator | self.agents

    def _folder(self, name: str) -> Path:
        return self._state / "agents" / name

    def _security(self, party: str, identity: str) -> list[object]:
        if self._authority is None:
            return ["--insecure"]
        if not (self._certs / party).exists():
            self._authority.issue(self._certs / party, identity, _CERTIFICATE_DAYS)
        return ["--certs", self._certs / party]

    def _start(self, stack: ExitStack) -> None:
        shutil.rmtree(self._certs, ignore_errors=True)
        if not self._launch.insecure:
            from barymesh_proto.network import authority

            self._authority = authority.Authority()
        self._lifeline, held = os.pipe()
        stack.callback(os.close, self._lifeline)
        stack.callback(os.close, held)
        self._address = f"127.0.0.1:{_reserve_port(stack)}"
        self._env = share_cores(len(self.job.names))
        self._write_graph()
        command = ["coordinator", self._state / "graph.json", "--listen", self._address]
        command += self._security("coordinator", COORDINATOR)
        log = self._state / "coordinator.log"
        self._coordinator = Child(command, log, self._env, self._lifeline)
        self._coordinator.start()
        self._prepare(self.job)

    def _write_graph(self) -> None:
        job = self.job
        _put(self._state / "graph.json", graph_file(job, self._versions))
        self._versions = [*self._versions[-_MOST_EARLIER:], job.identity, job.question.identity]

    def follow(self, job: Job) -> None:
        """Make the agents those of this job. Running ones notice their new site files."""
        self._prepare(job)
        self.start_agents()

    def start_agents(self) -> None:
        """Those that have never been started."""
        forking.start([agent for agent in self.agents.values() if agent.process is None])

    def _prepare(self, job: Job) -> None:
        texts = {name: job.site_text(k) for k, name in enumerate(job.names)}
        self.job = job
        for name in [name for name in self.agents if name not in texts]:
            stop_all([self.agents.pop(name)], save=False)
            shutil.rmtree(self._folder(name))
        for name, text in texts.items():
            self._folder(name).mkdir(parents=True, exist_ok=True)
            _put(self._folder(name) / "site.yaml", text)
        self._write_graph()
        self.agents |= {name: self._agent(name) for name in texts if name not in self.agents}

    def _agent(self, name: str) -> Child:
        launch, folder = self._launch, self._folder(name)
        # A resumed agent writes its result again, once it has accepted its checkpoint.
        shutil.rmtree(folder / "result", ignore_errors=True)
        command = ["agent", folder / "site.yaml", "--state", folder, "--coordinator", self._address]
        command += ["--metrics", "127.0.0.1:0", "--peer-deadline", launch.peer_deadline]
        command += ["--ledger", launch.ledgers.absolute() / name]
        command.append("--watch" if launch.watch else "--stay")
        if launch.audits:
            command += ["--audit", "--audit-folder", launch.audits.absolute() / name]
        command += self._security(f"agents/{name}", agent_identity(name))
        return Child(command, folder / "log", self._env, self._lifeline)

    def solve(self, bar: ProgressBar) -> RunResult:
        shown = 0.0
        while (result := self.poll()) is None:
            time.sleep(_POLL_SECONDS)
            if bar.shown and time.monotonic() - shown > 0.2:
                shown = time.monotonic()
                bar.update(*self._progress())
        return result

    def poll(self) -> RunResult | None:
        """Restart what has died. Gives each epoch's result once, when it is whole."""
        if result := self._results.newest(self.job):
            agents = {
                name: replace(outcome, restarts=self.agents[name].restarts)
                for name, outcome in result.agents.items()
            }
            return replace(result, agents=agents)
        # A running job needs no coordinator, but an agent that starts again may.
        for name, child in self._children().items():
            if name not in self._lost and (code := child.exit_code()) is not None:
                self._handle_exit(name, child, code)
        return None

    def _handle_exit(self, name: str, child: Child, code: int) -> None:
        is_lost = code == Exit.PEER_LOST or child.restarts == _MOST_RESTARTS
        left = len(set(self.job.sites) - self._lost - {name})
        if is_lost and name in self.agents and left >= (self.job.spec.quorum or math.inf):
            self._lost.add(name)
        elif code in (Exit.BAD_INPUT, Exit.PEER_LOST, Exit.CRASHED):
            raise CommandError(f"{name}: {child.last_error()}", Exit(code))
        elif is_lost:
            raise CommandError(
                f"{name} died {_MOST_RESTARTS + 1} times, perhaps for lack of memory. See "
                f"{child.log}, then use --resume.",
                Exit.PEER_LOST,
            )
        else:
            child.start()

    def _progress(self) -> tuple[int, float | None]:
        """The round and the disagreement, from the first agent's metrics."""
        from barymesh_cli.scrape import scrape_local

        values = scrape_local(self._folder(self.job.names[0]))
        return int(values.get("barymesh_round", 0)), values.get("barymesh_disagreement")


def _put(path: Path, text: str) -> None:
    """Replace the file whole, and only if it differs, since a running child may be watching it."""
    if not path.exists() or path.read_bytes() != text.encode():
        write_atomically(path, [text.encode()], sync=False)


def _reserve_port(stack: ExitStack) -> int:
    """A free port, so that agents can start without waiting for the coordinator."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    # Linux lets a server bind a port that is held but not listened at, and gives it to no other.
    if sys.platform != "linux":
        holder.close()
    return port
