"""A job as a coordinator and one agent process each, on loopback."""

import os
import shutil
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from barymesh.job.load import Job
from barymesh.results.result import Outcome, Result, gather
from barymesh.results.store import load_result
from barymesh_cli.children import Child, share_cores, stop_all
from barymesh_cli.console import ProgressBar
from barymesh_cli.exits import CommandError, Exit
from barymesh_coordinator.graph import graph_text

STATE_FOLDER = ".barymesh-state"

_POLL_SECONDS = 0.02
_MOST_RESTARTS = 20


class LocalCluster:
    def __init__(self, job: Job, state: Path, peer_deadline: float, *, insecure: bool) -> None:
        self._job, self._state = job, state.absolute()
        self._deadline, self._insecure = peer_deadline, insecure
        self._certs = self._state / "certs"
        self._agents: dict[str, Child] = {}

    def solve(self, bar: ProgressBar) -> Result:
        children: list[Child] = []
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, self._certs, ignore_errors=True)
            try:
                self._prepare(stack)
                children = [self._coordinator, *self._agents.values()]
                for child in children:
                    child.start()
                self._supervise(bar)
            except BaseException as error:
                stop_all(children, save=True)
                if isinstance(error, OSError):
                    raise CommandError(f"cannot run the agents in {self._state}: {error}") from None
                raise
            stop_all(children, save=False)
        return self._collect()

    def _folder(self, name: str) -> Path:
        return self._state / "agents" / name

    def _security(self, party: str) -> list[object]:
        return ["--insecure"] if self._insecure else ["--certs", self._certs / party]

    def _prepare(self, stack: ExitStack) -> None:
        job, env = self._job, share_cores(len(self._job.names))
        if not self._insecure:
            from barymesh_proto.network.authority import issue_all

            issue_all(self._certs, job.names, keep_authority=False)
        lifeline, held = os.pipe()
        stack.callback(os.close, lifeline)
        stack.callback(os.close, held)
        address = f"127.0.0.1:{_reserve_port(stack)}"
        graph = self._state / "graph.json"
        graph.write_text(graph_text(job.identity, job.names, job.edges))
        command = ["coordinator", graph, "--listen", address, *self._security("coordinator")]
        self._coordinator = Child(command, self._state / "coordinator.log", env, lifeline)
        for k, name in enumerate(job.names):
            folder = self._folder(name)
            folder.mkdir(parents=True, exist_ok=True)
            # A resumed agent writes its result again, once it has accepted its checkpoint.
            shutil.rmtree(folder / "result", ignore_errors=True)
            (folder / "site.yaml").write_text(job.site_text(k), encoding="utf-8")
            command = ["agent", folder / "site.yaml", "--state", folder, "--coordinator", address]
            command += ["--metrics", "127.0.0.1:0", "--peer-deadline", self._deadline, "--stay"]
            command += self._security(f"agents/{name}")
            self._agents[name] = Child(command, folder / "log", env, lifeline)

    def _supervise(self, bar: ProgressBar) -> None:
        pending, shown = list(self._agents), 0.0
        while pending:
            time.sleep(_POLL_SECONDS)
            while pending and (self._folder(pending[-1]) / "result/summary.json").exists():
                pending.pop()
            # A running job needs no coordinator, but an agent that starts again may.
            for name, child in [("the coordinator", self._coordinator), *self._agents.items()]:
                if (code := child.exit_code()) is not None:
                    self._handle_exit(name, child, code)
            if bar.shown and time.monotonic() - shown > 0.2:
                shown = time.monotonic()
                bar.update(*self._progress())

    def _handle_exit(self, name: str, child: Child, code: int) -> None:
        if code in (Exit.BAD_INPUT, Exit.PEER_LOST, Exit.CRASHED):
            raise CommandError(f"{name}: {child.last_error()}", Exit(code))
        if child.restarts == _MOST_RESTARTS:
            raise CommandError(
                f"{name} died {_MOST_RESTARTS + 1} times, perhaps for lack of memory. See "
                f"{child.log}, then use --resume.",
                Exit.PEER_LOST,
            )
        child.start()

    def _progress(self) -> tuple[int, float | None]:
        """The round and the disagreement, from the first agent's metrics."""
        from barymesh_cli.scrape import scrape_local

        values = scrape_local(self._folder(self._job.names[0]))
        return int(values.get("barymesh_round", 0)), values.get("barymesh_disagreement")

    def _collect(self) -> Result:
        outcomes: list[Outcome] = []
        seconds = 0.0
        for name, agent in self._agents.items():
            own = load_result(self._folder(name) / "result")
            outcomes.append(replace(own.agents[name], restarts=agent.restarts))
            seconds = max(seconds, own.solve_seconds)
        return gather(outcomes, self._job.support, self._job.settings, self._job.edges, seconds)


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
