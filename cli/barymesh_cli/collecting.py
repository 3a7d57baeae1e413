"""Fetching a mesh's answer, and making sure that it is whole and not stale."""

import asyncio
import time

import numpy as np

from barymesh.formats.files import listing
from barymesh.results.result import MixedResultsError, RunResult, merge
from barymesh.solvers.families import restored
from barymesh_cli import console
from barymesh_cli.exits import CommandError
from barymesh_cli.remote import NotYetError, Remote
from barymesh_proto.network.channels import CALLS_ONLY, one_line
from barymesh_proto.v1.agent_pb2 import Status

_PATIENCE_SECONDS = 10.0
"""How long to wait in silence before saying what for."""


class Collector:
    def __init__(self, agents: Remote, job: str | None, *, everyone: bool) -> None:
        """`job` is the name that the result must have."""
        self._agents = agents
        self._job = job
        self._everyone = everyone

    async def collect(self, seconds: float) -> RunResult:
        began = said_at = time.monotonic()
        pause = 0.2
        said = ""
        while True:
            try:
                return await self._attempt()
            except NotYetError as error:
                now = time.monotonic()
                if now >= began + seconds:
                    raise
                if now - said_at > _PATIENCE_SECONDS and str(error) != said:
                    said_at = now
                    said = str(error)
                    console.warn(f"still waiting: {said.partition(' Ask again later')[0]}")
            await asyncio.sleep(min(pause, began + seconds - time.monotonic()))
            pause = min(1.5 * pause, 3.0)

    async def _attempt(self) -> RunResult:
        addresses = await self._agents.addresses()
        asked = (self._agents.status(name, address) for name, address in addresses.items())
        replies = dict(
            zip(addresses, await asyncio.gather(*asked, return_exceptions=True), strict=True)
        )
        silent = {name: e for name, e in replies.items() if isinstance(e, NotYetError)}
        for reply in replies.values():
            if isinstance(reply, BaseException) and not isinstance(reply, NotYetError):
                raise reply
        statuses = {name: s for name, s in replies.items() if isinstance(s, Status)}
        finished = [s for s in statuses.values() if s.phase.endswith("converged")]
        sources = [s for s in finished if addresses[s.name] != CALLS_ONLY]
        if not sources:
            raise _why_none(statuses, silent)
        latest = max(sources, key=lambda status: status.epoch)
        first = await self._fetch(latest.name, addresses[latest.name])
        self._check_job(first)
        present = [name for name in addresses if _took_part(name, first, statuses.get(name))]
        for name in present:
            if name in silent and self._everyone:
                raise silent[name]
            if name in statuses:
                _check_current(statuses[name], first)
        if not self._everyone:
            if unheard := [name for name in present if name in silent]:
                console.warn(
                    f"{listing(unheard)} could not be asked whether the data is still this."
                )
            return first
        reachable = [name for name in present if addresses[name] != CALLS_ONLY]
        try:
            return merge(
                [
                    first if name == latest.name else await self._fetch(name, addresses[name])
                    for name in reachable
                ]
            )
        except MixedResultsError as error:
            raise NotYetError(str(error)) from None

    def _check_job(self, result: RunResult) -> None:
        name, graph = result.origin.job, self._agents.graph
        if self._job and name != self._job:
            raise NotYetError(
                f"the agents' result is of {name or 'an unnamed job'}, and --job is {self._job}. "
                "Give the agents that job's site files, and restart those that do not --watch."
            )
        if graph and name and name.partition(".")[0] != graph:
            raise NotYetError(
                f"the agents' result is of {name}, and the coordinator's graph is now {graph}. "
                "Give the agents their new site files, and restart those that do not --watch."
            )

    async def _fetch(self, name: str, address: str) -> RunResult:
        try:
            summary, arrays = await self._agents.result(name, address)
            return restored(
                summary, lambda k: np.frombuffer(arrays[k], "<f8") if k in arrays else None
            )
        except (ValueError, LookupError, TypeError) as error:
            raise CommandError(f"{name} sent a result that cannot be read: {error}") from None


def _took_part(name: str, result: RunResult, status: Status | None) -> bool:
    """A relay is in no roster, so one that is not in the result's epoch is passed over."""
    origin = result.origin
    if name in origin.data_versions or not origin.data_versions:
        return True
    return name not in origin.absent and status is not None and status.epoch == origin.epoch


def _check_current(status: Status, result: RunResult) -> None:
    """Raise unless this member of the result's epoch still stands by it."""
    if status.phase == "failed":
        raise _failure(status)
    if status.outdated:
        raise NotYetError(
            f"{status.name}: its files or the graph have changed since this answer. Use --wait; "
            "an agent without --watch needs a restart with it."
        )
    if (status.epoch, status.job) != (result.epoch, result.origin.job):
        raise NotYetError(
            f"{status.name} is in another epoch or job than this answer. Ask again later, or use "
            "--wait."
        )


def _failure(status: Status) -> NotYetError:
    return NotYetError(f"{status.name} has failed: {one_line(status.problem)}")


def _why_none(statuses: dict[str, Status], silent: dict[str, NotYetError]) -> NotYetError:
    """The likeliest cause first: a failure, then an obstacle, then whoever is waited for."""
    for status in statuses.values():
        if status.phase == "failed":
            return _failure(status)
    for status in statuses.values():
        if status.phase == "blocked":
            return NotYetError(f"epoch {status.epoch} has no answer: {one_line(status.problem)}.")
    if not statuses:
        return next(iter(silent.values()))
    if all(status.phase.endswith("converged") for status in statuses.values()):
        return NotYetError(f"{min(statuses)} only calls out. Ask for another agent's result.")
    away = next((f" {error}" for error in silent.values()), "")
    reached = min(status.round for status in statuses.values())
    return NotYetError(
        f"the job has not ended: it is at round {reached}.{away} Ask again later, or use --wait."
    )
