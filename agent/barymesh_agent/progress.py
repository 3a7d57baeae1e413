"""What an agent knows of its own run. Status replies and metrics are views of it."""

import bisect
import time
from dataclasses import dataclass, field

from barymesh.job.load import Site
from barymesh.results.history import Check
from barymesh.results.result import Result
from barymesh_agent.mesh import Mesh
from barymesh_proto.v1 import agent_pb2 as pb

ROUND_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


@dataclass
class Timings:
    """Seconds from the first round on, carried over restarts in the checkpoint."""

    compute: float = 0.0
    wait: float = 0.0
    checkpoint: float = 0.0
    rounds: list[int] = field(default_factory=lambda: [0] * (len(ROUND_BUCKETS) + 1))
    """How many rounds took up to each of `ROUND_BUCKETS`, and longer."""

    @property
    def total(self) -> float:
        return self.compute + self.wait + self.checkpoint

    def add_round(self, wait: float, compute: float) -> None:
        self.wait += wait
        self.compute += compute
        self.rounds[bisect.bisect_left(ROUND_BUCKETS, wait + compute)] += 1


@dataclass
class Progress:
    site: Site
    restarts: int
    mesh: Mesh | None = None
    result: Result | None = None
    timings: Timings = field(default_factory=Timings)
    waiting_since: float | None = None

    @property
    def checks(self) -> list[Check]:
        return list(self.mesh.exchange.engine.checks) if self.mesh else []

    @property
    def phase(self) -> str:
        if self.result:
            return "converged" if self.result.converged else "unconverged"
        if self.mesh is None:
            return "joining"
        return "solving" if self.mesh.exchange.engine.survey_length else "surveying"

    def status(self) -> pb.Status:
        settings, since = self.site.settings, self.waiting_since
        status = pb.Status(
            name=self.site.member.name,
            phase=self.phase,
            max_rounds=settings.max_rounds,
            tolerance=settings.tolerance,
            restarts=self.restarts,
            waiting_seconds=0 if since is None else time.monotonic() - since,
        )
        if checks := self.checks:
            status.disagreement, status.consensus = checks[-1].disagreement, checks[-1].consensus
        if mesh := self.mesh:
            status.round = mesh.exchange.engine.round
            status.bytes_sent, status.bytes_received = mesh.bytes_sent, mesh.bytes_received
            awaited = set(mesh.exchange.waiting_for)
            for link in mesh.links.values():
                status.links.add(
                    name=link.name,
                    address=link.address,
                    connected=link.connected,
                    waited_for=link.name in awaited,
                    done=link.done,
                    problem="" if link.connected or link.done else link.problem,
                )
        return status
