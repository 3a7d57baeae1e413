"""Fetching a mesh's answer, and making sure that it is whole and not stale."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barymesh.formats.files import listing
from barymesh.job.fingerprint import job_name
from barymesh.job.load import Job
from barymesh.results.result import MixedResultsError, RunResult, merge
from barymesh.solvers.families import restored
from barymesh_cli import console, troubles
from barymesh_cli.exits import CommandError
from barymesh_cli.remote import NotYetError, Remote
from barymesh_proto.network.channels import CALLS_ONLY, one_line
from barymesh_proto.standing import OUTDATED, UNKNOWN, advice
from barymesh_proto.v1.agent_pb2 import Status

_PATIENCE_SECONDS = 10.0
"""How long to wait in silence before saying what for."""

_NEW_FILES = "Give the agents their new site files, and restart those that do not --watch."


class Collector:
    def __init__(self, agents: Remote, job: Job | None, *, everyone: bool) -> None:
        """The result must be of `job`, if one is given."""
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
        causes = troubles.of_standing(self._agents.listed, OUTDATED)
        causes += troubles.mismatches(statuses.values())
        if not sources:
            raise NotYetError(causes[0]) if causes else _why_none(statuses, silent)
        try:
            return await self._current_answer(addresses, statuses, silent, sources)
        except NotYetError as error:
            raise NotYetError(causes[0]) if causes else error from None

    async def _current_answer(
        self,
        addresses: dict[str, str],
        statuses: dict[str, Status],
        silent: dict[str, NotYetError],
        sources: list[Status],
    ) -> RunResult:
        latest = max(sources, key=lambda status: status.epoch)
        first = await self._fetch(latest.name, addresses[latest.name])
        self._check_job(first)
        present = [name for name in addresses if _took_part(name, first, statuses.get(name))]
        for name in present:
            self._check_request(name, statuses.get(name))
            if name in silent and self._everyone:
                raise silent[name]
            if name in statuses:
                _check_current(statuses[name], first)
        heard = [statuses[name] for name in present if name in statuses]
        warnings = self._warnings(heard, [name for name in present if name in silent])
        result = await self._merged(first, present, addresses) if self._everyone else first
        for warning in warnings:
            console.warn(warning)
        return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *warnings])))

    def _warnings(self, heard: Sequence[Status], unheard: Sequence[str]) -> list[str]:
        # An agent that has finished has a problem only if it refuses its changed files.
        found = [one_line(f"{s.name}: {s.problem}") for s in heard if s.problem]
        found += troubles.qualifications(heard)
        if not self._job:
            found += troubles.of_standing(self._agents.listed, UNKNOWN)[:1]
        if unheard:
            found.append(f"{listing(unheard)} could not be asked whether this answer is current.")
        return found

    async def _merged(
        self, first: RunResult, present: Sequence[str], addresses: dict[str, str]
    ) -> RunResult:
        reachable = [name for name in present if addresses[name] != CALLS_ONLY]
        try:
            return merge(
                [
                    first if name in first.agents else await self._fetch(name, addresses[name])
                    for name in reachable
                ]
            )
        except MixedResultsError as error:
            raise NotYetError(str(error)) from None

    def _check_job(self, result: RunResult) -> None:
        name, graph = result.origin.job, self._agents.graph
        if self._job and name != (wanted := job_name(self._job.fingerprint)):
            raise NotYetError(
                f"the agents' result is of {name or 'an unnamed job'}, and --job is {wanted}. "
                f"{_NEW_FILES}"
            )
        if graph and name and name.partition(".")[0] != graph:
            raise NotYetError(
                f"the agents' result is of {name}, and the coordinator's graph is now {graph}. "
                f"{_NEW_FILES}"
            )
        if result.origin.question and self._question not in ("", result.origin.question):
            raise NotYetError(
                "the agents' result answers another version of the job, in which some site reads "
                f"other data or has another weight. {_NEW_FILES}"
            )

    @property
    def _question(self) -> str:
        """The question that is to be answered, or nothing if that is not known."""
        if self._job:
            return self._job.question.identity
        may_be_stale = any(agent.standing == UNKNOWN for agent in self._agents.listed.values())
        return "" if may_be_stale else self._agents.question

    def _check_request(self, name: str, status: Status | None) -> None:
        """Raise unless this member was asked what the job asks. Masks hide some of a question."""
        listed = self._agents.listed.get(name)
        if listed and listed.standing == OUTDATED:
            raise NotYetError(advice(OUTDATED, name))
        if self._job is None:
            return
        wanted = self._job.question.requests.get(name, "")
        # Either may hold only the first part of the request, or nothing.
        if not all(wanted.startswith(reply.request) for reply in (listed, status) if reply):
            raise NotYetError(
                f"the site file of {name} asks for other data or another weight than --job does. "
                f"{_NEW_FILES}"
            )
        if status and status.edited:
            raise NotYetError(
                f"{name} has edited the measure or weight in its site file, so the answer is not "
                f"known to be that of --job. Put the change in the job. {_NEW_FILES}"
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
    """The membership does not list relays, so a relay counts if it is in the result's epoch."""
    origin = result.origin
    if name in origin.data_versions or not origin.data_versions:
        return True
    return name not in origin.absent and status is not None and status.epoch == origin.epoch


def _check_current(status: Status, result: RunResult) -> None:
    """Raise unless this member of the result's epoch still stands by it."""
    if status.phase == "failed":
        raise _failure(status)
    for link in status.links:
        if link.mismatch and link.name in result.origin.data_versions:
            raise NotYetError(f"{link.name} now has another job than {status.name}.")
    if status.outdated:
        raise NotYetError(
            f"{status.name}: its files or the graph have changed since this answer. Use --wait; "
            "an agent without --watch needs a restart with it."
        )
    origin = result.origin
    if (status.epoch, status.job, status.question) != (origin.epoch, origin.job, origin.question):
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
    if blocked := [status for status in statuses.values() if status.phase == "blocked"]:
        # An agent that has lost its state cannot name the site that changed.
        status = min(blocked, key=lambda status: status.problem.startswith("the members"))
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
