"""What an agent knows of its own run. Status replies and metrics are views of it."""

import bisect
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from barymesh.errors import InputError
from barymesh.job.question import Assignment, public_part
from barymesh.protocol.engine import Engine
from barymesh.results.history import Check
from barymesh.results.result import RunResult
from barymesh_agent.errors import OutdatedError
from barymesh_agent.mesh import Mesh
from barymesh_agent.source import Source
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.v1 import agent_pb2 as pb

ROUND_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

_SEE_LOG = "its own files cannot be used; its log says why."
_LAST_GOOD = "Its last good files stand."


@dataclass
class Timings:
    """Seconds spent from the first round on."""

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
        """Count an exchange. One all-reduce takes several, and counts as one round."""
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
    is_watching: bool = False
    mesh: Mesh | None = None
    job: str = ""
    assignment: Assignment = field(default_factory=Assignment)
    """What the site was asked in the latest session."""
    timings: Timings = field(default_factory=Timings)
    """Of the whole job, over restarts."""
    process_timings: Timings = field(default_factory=Timings)
    """Of this process alone. Prometheus needs counters that start from 0 and never fall."""
    waiting_since: float | None = None
    answer: RunResult | None = None
    """The latest answer, which may be of an earlier epoch."""
    answered_at: float | None = None
    failure: Exception | None = None
    """Why an agent that stays up cannot take part."""
    is_outdated: bool = False
    """The site's files mean something else than those that are being solved for."""
    _bytes_of_ended_sessions: tuple[int, int] = (0, 0)
    _bytes_before_start: tuple[int, int] = (0, 0)
    _has_had_session: bool = False

    @property
    def process_bytes(self) -> tuple[int, int]:
        """Sent and received by this process."""
        mesh = self.mesh
        return (mesh.bytes_sent, mesh.bytes_received) if mesh else self._bytes_of_ended_sessions

    @property
    def job_bytes(self) -> tuple[int, int]:
        """Sent and received over the whole job, with what earlier processes saved."""
        sent, received = self.process_bytes
        return self._bytes_before_start[0] + sent, self._bytes_before_start[1] + received

    def restore_totals(self, traffic: Sequence[int], timings: Timings) -> None:
        """Take a checkpoint's totals, unless this process wrote it and so knows later ones."""
        if not self._has_had_session:
            self._bytes_before_start = (traffic[0], traffic[1])
            self.timings = timings

    def end_session(self) -> None:
        self._bytes_of_ended_sessions = self.process_bytes
        self._has_had_session = True
        self.mesh = None

    def count_exchange(self, wait: float, compute: float, *, ends_round: bool) -> None:
        for timings in (self.timings, self.process_timings):
            timings.add(wait, compute, ends_round=ends_round)

    def count_checkpoint(self, seconds: float) -> None:
        for timings in (self.timings, self.process_timings):
            timings.checkpoint += seconds

    @property
    def result(self) -> RunResult | None:
        """The present epoch's answer, once there is one."""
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
        """What is wrong, in words fit for others. An error's own text may quote the site's data."""
        engine = self._engine
        if engine and engine.obstacle:
            return engine.obstacle.reason
        error = self.failure or self.source.problem
        if error is None:
            return ""
        may_quote_data = isinstance(error, InputError) and not isinstance(error, OutdatedError)
        words = _SEE_LOG if may_quote_data and self.source.is_private else str(error)
        return words if self.failure else f"{words} {_LAST_GOOD}"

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
            question=self.assignment.question,
            request=self.assignment.for_operator(masked=self.source.is_masked),
            edited=self.assignment.is_edited,
            problem=self.problem,
            outdated=self.is_outdated or (fresh and self.source.has_changed),
        )
        status.bytes_sent, status.bytes_received = self.job_bytes
        if checks := self.checks:
            status.disagreement = checks[-1].error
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
        """The status for an operator who asks through a neighbour, which can read it too."""
        status = self.status(fresh=True)
        for link in status.links:
            link.address = link.problem = ""
        if status.problem and status.phase != "blocked":
            status.problem = _SEE_LOG if self.failure else f"{_SEE_LOG} {_LAST_GOOD}"
        if self.source.is_masked:
            status.request = public_part(status.request)
        return status


def _add_links(status: pb.Status, mesh: Mesh) -> None:
    exchange = mesh.node.current
    status.epoch = (mesh.node.wanted or mesh.node.epoch).number
    membership = exchange.engine.membership if exchange else None
    dead = membership.dead_links if membership else []
    awaited = set(exchange.waiting_for if exchange else ())
    for link in mesh.links.values():
        status.links.add(
            name=link.name,
            address=link.address,
            connected=link.connected,
            waited_for=link.name in awaited,
            done=link.done,
            problem=""
            if link.connected or (link.done and not link.is_mismatched)
            else link.problem,
            left_out=link.name in mesh.node.away,
            mismatch=link.is_mismatched and not link.connected,
            bypassed=tuple(sorted((mesh.name, link.name))) in dead,
        )
