"""Driving the exchange: when to compute, when to save, and how long to wait."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict

from barymesh.errors import PeerError
from barymesh_agent import frames
from barymesh_agent.mesh import Mesh
from barymesh_agent.options import PeerLostError
from barymesh_agent.progress import Progress
from barymesh_agent.state import StateFolder
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")

_INLINE_SECONDS = 0.002
"""A round this short runs on the event loop: handing it to a thread would cost as much again."""

_SAVE_SECONDS = 60.0
_LOG_SECONDS = 10.0
_PATIENCE_WHILE_LINKED = 3
"""Deadlines granted to a neighbour that is linked but silent, and so probably computing."""

_EXCUSE_SECONDS = 1.0


class Rounds:
    def __init__(
        self,
        mesh: Mesh,
        progress: Progress,
        folder: StateFolder,
        worker: Executor,
        deadline: float,
        stop: asyncio.Event,
    ) -> None:
        self._mesh, self._progress, self._folder = mesh, progress, folder
        self._worker, self._deadline, self._stop = worker, deadline, stop
        self._exchange, self._engine = mesh.exchange, mesh.exchange.engine
        self._saved_at = self._logged_at = time.monotonic()
        self._is_quick = False

    async def run(self) -> None:
        """Go on until the job ends or `stop` is set. The state is on disk when this ends."""
        try:
            while not self._engine.finished and not self._stop.is_set():
                await self._one_exchange()
        except PeerLostError as error:
            await self._save()
            await self._tell_neighbours(error)
            raise
        if not self._engine.finished:
            await self._save()

    async def _one_exchange(self) -> None:
        began = self._progress.waiting_since = time.monotonic()
        ready = await self._wait(began)
        self._progress.waiting_since = None
        if not ready:
            return
        heard, solving = time.monotonic(), self._engine.survey_length > 0
        try:
            self._exchange.load()
        except PeerError as error:
            raise PeerLostError(str(error)) from None
        if self._is_quick:
            self._compute()
        else:
            await self._in_worker(self._compute)
        self._exchange.publish()
        self._mesh.wake_links()
        now = time.monotonic()
        if solving:
            self._progress.timings.add_round(wait=heard - began, compute=now - heard)
        elif self._engine.survey_length:
            self._progress.timings.compute += now - heard
        if self._exchange.checkpoint_due or now - self._saved_at > _SAVE_SECONDS:
            await self._save()
        elif self._is_quick and self._exchange.ready:
            # An agent that never has to wait must still let messages and signals in and out.
            await asyncio.sleep(0)
        if now - self._logged_at > _LOG_SECONDS and (checks := self._progress.checks):
            self._logged_at = now
            log.info("round %d, disagreement %.2g", self._engine.round, checks[-1].disagreement)

    def _compute(self) -> None:
        started = time.thread_time()
        self._engine.advance()
        self._is_quick = self._engine.round > 0 and time.thread_time() - started < _INLINE_SECONDS

    async def _in_worker(self, work: Callable[[], None]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._worker, work)

    async def _wait(self, since: float) -> bool:
        """Whether every neighbour's message came before `stop` was set."""
        mesh, excused = self._mesh, since
        while not self._stop.is_set():
            if mesh.failure:
                raise mesh.failure
            if self._exchange.ready:
                return True
            now = time.monotonic()
            if now - excused > _EXCUSE_SECONDS:
                excused = now
                mesh.send_excuses()
            if now - since > self._deadline:
                self._check_deadline(since)
            mesh.changed.clear()
            await mesh.changed.wait()
        return False

    def _check_deadline(self, since: float) -> None:
        now = time.monotonic()
        links = [self._mesh.links[name] for name in self._exchange.waiting_for]
        for link in sorted(links, key=lambda link: link.connected):
            gone = not link.connected and now - link.down_since > self._deadline
            silence = now - max(since, link.excused_at)
            if gone or silence > _PATIENCE_WHILE_LINKED * self._deadline:
                raise PeerLostError(
                    f"{link.name} stayed away from {self._mesh.name} for {now - since:.0f} s, at "
                    f"round {self._engine.round} ({link.problem or 'linked, but silent'})"
                )

    async def _save(self) -> None:
        started = time.monotonic()
        facts = {
            "neighbours": self._exchange.neighbours,
            "bytes": (self._mesh.bytes_sent, self._mesh.bytes_received),
            "timings": asdict(self._progress.timings),
        }
        await self._in_worker(lambda: self._folder.save(facts, self._exchange.state()))
        self._saved_at = time.monotonic()
        self._progress.timings.checkpoint += self._saved_at - started

    async def _tell_neighbours(self, error: PeerLostError) -> None:
        """Pass the news on, so that the whole job ends within moments and names the same agent."""
        self._mesh.fail(error)
        self._mesh.farewell = pb.Frame(abort=pb.Abort(reason=str(error))).SerializeToString()
        self._mesh.wake_links()
        await self._until(lambda: not any(k.connected for k in self._mesh.links.values()), 2.0)

    async def release_neighbours(self) -> bool:
        """Stay until every neighbour has its result too. False if one never said so."""
        self._mesh.farewell = frames.DONE
        self._mesh.wake_links()
        links = self._mesh.links.values()
        await self._until(lambda: all(link.settled for link in links), self._deadline)
        return all(link.done for link in links)

    async def _until(self, condition: Callable[[], bool], seconds: float) -> None:
        end = time.monotonic() + seconds
        while not condition() and not self._stop.is_set() and time.monotonic() < end:
            self._mesh.changed.clear()
            await self._mesh.changed.wait()
