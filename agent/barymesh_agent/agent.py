"""One agent from start to end: it listens, joins, solves, and may stay up for changes."""

import asyncio
import gc
import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress

from barymesh.errors import InputError
from barymesh.results.result import RunResult
from barymesh.results.saving import check_folder
from barymesh_agent import streams
from barymesh_agent.audit import Audit
from barymesh_agent.directory import Place
from barymesh_agent.errors import PeerLostError
from barymesh_agent.locking import locked
from barymesh_agent.options import Options
from barymesh_agent.ports import open_ports
from barymesh_agent.progress import Progress
from barymesh_agent.registration import Registration
from barymesh_agent.rounds import Rounds
from barymesh_agent.service import AgentService
from barymesh_agent.session import Session
from barymesh_agent.source import Reading, Source
from barymesh_agent.state import StateFolder
from barymesh_proto.errors import SetupError
from barymesh_proto.stamps import Stamp

log = logging.getLogger("barymesh.agent")

_TICK_SECONDS = 0.25
_STOP_SECONDS = 5.0
_RETRY_SECONDS = 30.0
"""How long a watching agent that has failed waits, unless its files change."""

_EXPECTED = (InputError, SetupError, PeerLostError)


async def run_agent(source: Source, options: Options, stop: asyncio.Event) -> RunResult | None:
    """The agent's result, or None if `stop` was set before it had one."""
    _adopt(source, *source.read())
    if source.problem and not options.watch:
        raise source.problem
    support = source.reading.site.support if source.reading else None
    check_folder(options.out, [source.name], support, source.files())
    with locked(options.state, "agent"):
        agent = _Agent(source, options, stop)
        try:
            await agent.run()
        # Not `except*`: Python 3.11.2 wraps what is raised there in a group again.
        except ExceptionGroup as group:
            if all(isinstance(error, _EXPECTED) for error in group.exceptions):
                raise group.exceptions[0] from None
            raise
        return agent.last_result


def _adopt(source: Source, stamp: Stamp, outcome: Reading | InputError) -> bool:
    """Take a reading, log its warnings, and return whether the job or the data have changed."""
    is_changed = source.adopt(stamp, outcome)
    if is_changed and source.reading:
        for note in source.reading.notes:
            log.warning("%s", note)
    elif source.problem is outcome and source.reading:
        log.warning("%s The last good files and result stand.", outcome)
    return is_changed


class _Agent:
    def __init__(self, source: Source, options: Options, stop: asyncio.Event) -> None:
        self._source = source
        self._options = options
        self._stop = stop
        self._instance = os.urandom(8).hex()
        self._folder = StateFolder(options.state)
        self._audit = Audit(options.audit)
        self._progress = Progress(source, self._folder.hints.starts, options.keyring, options.watch)
        self._service = AgentService(self._progress, options.keyring, self._audit)
        self._registration = Registration(
            self._progress, self._folder, options, self._audit, self._hear_coordinator
        )
        self._worker = ThreadPoolExecutor(1)
        self._woken = asyncio.Event()
        self._is_stale = False
        """The files or the graph have changed since the session began."""
        self._seconds_down: dict[str, float] = {}
        """How long each missing neighbour had been away when the last session ended."""
        self.last_result: RunResult | None = None

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            stack.callback(self._worker.shutdown, wait=False)
            address = await open_ports(
                stack, self._service, self._progress, self._folder, self._options, self._audit
            )
            if self._options.on_listening:
                self._options.on_listening(address, self._progress)
            async with asyncio.TaskGroup() as group:
                work = group.create_task(self._work())
                helpers = [
                    group.create_task(self._registration.keep(address, self._instance)),
                    group.create_task(self._tick(work)),
                    group.create_task(self._follow_files()),
                ]
                await asyncio.wait([work])
                for task in helpers:
                    task.cancel()

    async def _tick(self, work: asyncio.Task[None]) -> None:
        """Wake the waits that have a deadline, and see that a stop is prompt."""
        while not self._stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _TICK_SECONDS)
            if self._options.keyring:
                self._options.keyring.refresh()
            self._wake()
        await asyncio.sleep(_STOP_SECONDS)
        log.warning("stopping in the middle of a long step; the last checkpoint stands")
        work.cancel()

    def _wake(self) -> None:
        self._woken.set()
        if self._progress.mesh:
            self._progress.mesh.changed.set()

    async def _follow_files(self) -> None:
        """An agent under --stay also checks its files, so that it never serves a stale answer."""
        source = self._source
        first = source.reading
        while self._options.stay:
            await asyncio.sleep(_TICK_SECONDS)
            if not source.is_due() or not _adopt(source, *await asyncio.to_thread(source.read)):
                continue
            if self._options.watch:
                self._end_session("the site's files have changed")
            elif first and source.reading:
                self._progress.is_outdated = source.reading.meaning != first.meaning
                log.warning("the site's files have changed, and only --watch follows changes")

    def _end_session(self, reason: str) -> None:
        log.info("%s", reason)
        self._is_stale = self._progress.is_outdated = True
        self._wake()

    def _hear_coordinator(self, change: str | None) -> None:
        if change:
            self._end_session(change)
        self._wake()

    async def _work(self) -> None:
        while not self._stop.is_set():
            try:
                await self._one_session()
            except _EXPECTED as error:
                if not self._options.watch:
                    raise
                await self._report_failure(error)
            if not self._options.watch:
                return
            # Ended calls lie in reference cycles, and keep their connections until collected.
            gc.collect()

    async def _report_failure(self, error: Exception) -> None:
        """Stay up to say what is wrong, which an agent that restarts in a loop cannot."""
        if str(error) != str(self._progress.failure):
            log.error("%s", error)
        self._progress.failure = error
        self._is_stale = False
        place = self._registration.place
        end = time.monotonic() + _RETRY_SECONDS
        while not (self._stop.is_set() or self._is_stale or self._registration.place != place):
            if time.monotonic() > end:
                return
            self._woken.clear()
            await self._woken.wait()

    async def _one_session(self) -> None:
        if (found := await self._join()) is None:
            return
        progress, options = self._progress, self._options
        self._is_stale = False
        session = await asyncio.get_running_loop().run_in_executor(
            self._worker, Session, *found, self._folder, progress, options
        )
        progress.mesh = mesh = session.open(self._instance, self._audit)
        # Otherwise data that changes more often than the deadline keeps a quorum waiting for ever.
        for name, link in mesh.links.items():
            link.down_since -= self._seconds_down.get(name, 0.0)
        progress.job = session.job
        progress.assignment = session.site.assignment
        progress.failure = None
        if options.watch:
            progress.is_outdated = self._is_stale
        self._registration.share_addresses()
        self._service.joined.set()
        diallers = [
            asyncio.create_task(streams.keep_dialling(mesh, link, options.keyring))
            for link in mesh.links.values()
        ]
        rounds = Rounds(
            mesh,
            progress,
            session,
            self._worker,
            options,
            should_end=lambda: self._stop.is_set() or self._is_stale,
            has_quorum=session.site.quorum is not None,
        )
        try:
            await rounds.run()
        finally:
            self.last_result = progress.result
            self._service.joined.clear()
            progress.end_session()
            down = (link for link in mesh.links.values() if not link.connected)
            self._seconds_down = {link.name: time.monotonic() - link.down_since for link in down}
            await mesh.close()
            for task in diallers:
                await _end(task)
        if self._stop.is_set() and not self.last_result and (exchange := mesh.node.current):
            log.info("stopped at round %d, with state saved", exchange.engine.round)

    async def _join(self) -> tuple[Reading, Place] | None:
        """Wait until the agent has its data and knows its neighbours."""
        end = time.monotonic() + self._options.peer_deadline
        while not self._stop.is_set():
            reading, directory = self._source.reading, self._registration.directory
            if reading is None:
                assert self._source.problem is not None
                raise self._source.problem
            if place := self._registration.place_for(reading):
                return reading, place
            if directory.refusal:
                raise directory.refusal
            if time.monotonic() > end:
                raise PeerLostError(directory.problem)
            self._woken.clear()
            await self._woken.wait()
        return None


async def _end(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
