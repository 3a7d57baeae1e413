"""What an agent knows of its own run. Status replies and metrics are views of it."""

import bisect
import time
from dataclasses import dataclass, field

from barymesh.errors import InputError
from barymesh.protocol.engine import Engine
from barymesh.results.history import Check
from barymesh.results.result import RunResult
from barymesh_agent.mesh import Mesh
from barymesh_agent.source import Source
from barymesh_proto.network.keyring import Keyring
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
    unfinished: float = 0.0
    """Spent on the round that is under way."""
    epoch_began: float = 0.0
    """The `total` when this epoch began."""

    @property
    def total(self) -> float:
        return self.compute + self.wait + self.checkpoint

    def add(self, wait: float, compute: float, *, ends_round: bool) -> None:
        """Count an exchange. A sum over the tree is one round of several."""
        self.wait += wait
        self.compute += compute
        self.unfinished += wait + compute
        if ends_round:
            self.rounds[bisect.bisect_left(ROUND_BUCKETS, self.unfinished)] += 1
            self.unfinished = 0.0


@dataclass
class Progress:
    source: Source
    restarts: int
    keyring: Keyring | None = None
    mesh: Mesh | None = None
    job: str = ""
    timings: Timings = field(default_factory=Timings)
    waiting_since: float | None = None
    answer: RunResult | None = None
    """The latest, which may be of an earlier epoch."""
    answered_at: float | None = None
    failure: Exception | None = None
    """Why an agent that stays up cannot take part."""
    is_outdated: bool = False
    """The site's files mean something else than those that are being solved for."""

    @property
    def result(self) -> RunResult | None:
        """The present epoch's."""
        mesh = self.mesh
        return self.answer if mesh and mesh.is_done and not mesh.node.wanted else None

    @property
    def _engine(self) -> Engine | None:
        exchange = self.mesh.node.current if self.mesh else None
        return exchange.engine if exchange else None

    @property
    def checks(self) -> list[Check]:
        return list(engine.checks) if (engine := self._engine) else []

    @property
    def phase(self) -> str:
        engine = self._engine
        if self.failure:
            return "failed"
        if result := self.result:
            return "converged" if result.converged else "unconverged"
        if self.mesh is None:
            return "joining"
        if engine and engine.obstacle:
            return "blocked"
        return "solving" if engine and engine.route else "surveying"

    @property
    def problem(self) -> str:
        """For others to read. The words of an error may quote the site's data."""
        engine = self._engine
        if engine and engine.obstacle:
            return engine.obstacle.reason
        error = self.failure or self.source.problem
        if error is None:
            return ""
        is_telling = isinstance(error, InputError) and self.source.is_private
        words = "its own files cannot be used; its log says why." if is_telling else str(error)
        return words if self.failure else f"{words} Its last good files stand."

    def status(self, *, fresh: bool = False) -> pb.Status:
        """With `fresh`, the site's files are looked at."""
        spec, since = self.source.spec, self.waiting_since
        status = pb.Status(
            name=self.source.name,
            phase=self.phase,
            max_rounds=spec.max_rounds,
            tolerance=spec.tolerance,
            restarts=self.restarts,
            waiting_seconds=0 if since is None else time.monotonic() - since,
            job=self.job,
            problem=self.problem,
            outdated=self.is_outdated or (fresh and self.source.has_changed),
        )
        if checks := self.checks:
            status.disagreement = checks[-1].disagreement
            status.consensus = checks[-1].consensus
        if engine := self._engine:
            status.round = engine.round
            if membership := engine.membership:
                status.sites_present = len(membership.entries)
                status.absent.extend(membership.absent)
        if mesh := self.mesh:
            _add_links(status, mesh)
        return status

    def status_for_neighbours(self) -> pb.Status:
        """For an operator who cannot call this agent, through a neighbour who reads it too."""
        status = self.status(fresh=True)
        for link in status.links:
            link.address = link.problem = ""
        if status.problem and status.phase != "blocked":
            status.problem = "its own files cannot be used; its log says why."
        return status


def _add_links(status: pb.Status, mesh: Mesh) -> None:
    exchange = mesh.node.current
    status.epoch = (mesh.node.wanted or mesh.node.epoch).number
    status.bytes_sent = mesh.bytes_sent
    status.bytes_received = mesh.bytes_received
    awaited = set(exchange.waiting_for if exchange else ())
    for link in mesh.links.values():
        status.links.add(
            name=link.name,
            address=link.address,
            connected=link.connected,
            waited_for=link.name in awaited,
            done=link.done,
            problem="" if link.connected or link.done else link.problem,
            left_out=link.name in mesh.node.away,
        )
