"""The agent's main loop: when to begin an epoch, compute, save, and give up on a link."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Protocol, TypeVar

from barymesh.errors import DivergedError, InputError, PeerError
from barymesh.privacy.membership import Obstacle, dead_link_warning
from barymesh.protocol.exchange import Exchange
from barymesh_agent import deadlines
from barymesh_agent.errors import PeerLostError
from barymesh_agent.mesh import Mesh
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")

T = TypeVar("T")

_INLINE_SECONDS = 0.002
"""A round this short runs on the event loop: handing it to a thread would cost as much again."""

_SAVE_SECONDS = 60.0
_LOG_SECONDS = 10.0
_WAITING_SECONDS = 1.0
_ABORT_SECONDS = 2.0


class Storage(Protocol):
    """What the rounds write to disk. `save` and `conclude` run in the worker thread."""

    def save(self) -> None: ...

    def conclude(self, exchange: Exchange) -> None: ...

    def set_released(self, released: bool) -> None: ...


class Rounds:
    def __init__(
        self,
        mesh: Mesh,
        progress: Progress,
        storage: Storage,
        worker: Executor,
        options: Options,
        should_end: Callable[[], bool],
        *,
        has_quorum: bool,
    ) -> None:
        self._mesh = mesh
        self._node = mesh.node
        self._progress = progress
        self._storage = storage
        self._worker = worker
        self._options = options
        self._should_end = should_end
        self._has_quorum = has_quorum
        self._saved_at = self._logged_at = self._waiting_sent_at = self._done_at = time.monotonic()
        self._is_quick = False
        self._is_released = False
        self._warned: set[str] = set()
        """What has been warned of in this epoch."""

    async def run(self) -> None:
        """Go on until the agent may leave, or should end. The state is on disk by then."""
        try:
            while not self._should_end() and not (self._is_released and not self._options.stay):
                await self._next_step()
        except PeerLostError as error:
            await self._save_if_unfinished()
            await self._tell_neighbours(error)
            raise
        finally:
            self._progress.waiting_since = None
        await self._save_if_unfinished()

    async def _next_step(self) -> None:
        mesh, exchange = self._mesh, self._node.current
        if exchange is None:
            await self._enter_epoch()
        elif self._node.ready:
            await self._one_exchange(exchange)
        elif exchange.engine.finished and not mesh.is_done:
            await self._conclude(exchange)
        elif mesh.failure and not (mesh.is_done and isinstance(mesh.failure, PeerLostError)):
            raise mesh.failure
        else:
            mesh.changed.clear()
            await self._while_idle(exchange)

    async def _enter_epoch(self) -> None:
        node, mesh = self._node, self._mesh
        mesh.is_done = self._is_released = self._is_quick = False
        self._progress.waiting_since = None
        self._storage.set_released(False)
        node.enter(*await self._in_worker(node.builder()))
        if node.wanted:
            return
        self._warned.clear()
        for link in mesh.links.values():
            link.forget_epoch()
        if node.epoch.number:
            log.info("epoch %d begins: %s", node.epoch.number, node.reason)
        await self._save()

    async def _one_exchange(self, exchange: Exchange) -> None:
        heard = time.monotonic()
        began = self._progress.waiting_since or heard
        self._progress.waiting_since = None
        self._node.is_stalled = False
        engine = exchange.engine
        was_solving = engine.route is not None
        rounds_before = engine.round
        try:
            exchange.load()
            if self._is_quick:
                self._compute(exchange)
            else:
                await self._in_worker(lambda: self._compute(exchange))
            self._node.publish()
        except DivergedError as error:
            self._node.call(str(error))
            return
        except PeerError as error:
            # The engine stopped half way, and must not be saved.
            self._node.call(str(error))
            raise PeerLostError(str(error).rstrip(".")) from None
        self._mesh.wake_links()
        now = time.monotonic()
        if engine.route:
            wait = heard - began if was_solving else 0.0
            self._progress.count_exchange(
                wait, now - heard, ends_round=engine.round > rounds_before
            )
        if self._node.must_save or exchange.checkpoint_due or now - self._saved_at > _SAVE_SECONDS:
            await self._save()
        elif self._is_quick and exchange.ready:
            # An agent that never has to wait must still let messages and signals in and out.
            await asyncio.sleep(0)
        if now - self._logged_at > _LOG_SECONDS and engine.checks:
            self._logged_at = now
            log.info("round %d, disagreement %.2g", engine.round, engine.checks[-1].error)

    def _compute(self, exchange: Exchange) -> None:
        started = time.thread_time()
        exchange.compute()
        is_short = time.thread_time() - started < _INLINE_SECONDS
        self._is_quick = is_short and exchange.engine.has_even_steps and exchange.engine.round > 0

    async def _conclude(self, exchange: Exchange) -> None:
        await self._in_worker(lambda: self._storage.conclude(exchange))
        self._done_at = time.monotonic()
        self._mesh.is_done = True
        self._mesh.wake_links()

    async def _while_idle(self, exchange: Exchange) -> None:
        now = time.monotonic()
        if obstacle := exchange.engine.obstacle:
            await self._handle_obstacle(obstacle)
        elif self._mesh.is_done:
            if not self._is_released and self._release_neighbours(exchange):
                return
        elif self._progress.waiting_since is None:
            self._progress.waiting_since = self._waiting_sent_at = now
        if now - self._waiting_sent_at > _WAITING_SECONDS / 4:
            self._check_links(exchange)
        if now - self._waiting_sent_at > _WAITING_SECONDS:
            self._waiting_sent_at = now
            self._send_waiting(exchange)
        if not self._node.wanted:
            await self._mesh.changed.wait()

    def _send_waiting(self, exchange: Exchange) -> None:
        """Tell the neighbours that this agent is itself waiting, so that their deadlines pause."""
        if awaited := set(exchange.waiting_for):
            for name in set(exchange.neighbours) - awaited:
                waiting = pb.Waiting(exchange=exchange.engine.exchange)
                self._mesh.links[name].post(pb.Frame(waiting=waiting))

    def _check_links(self, exchange: Exchange) -> None:
        mesh, deadline = self._mesh, self._options.peer_deadline
        since = self._progress.waiting_since
        awaited = [mesh.links[name] for name in exchange.waiting_for]
        mesh.probes.ask_for(awaited)
        if dead := [link for link in awaited if mesh.probes.is_link_dead(link)]:
            for link in dead:
                log.warning("%s (%s)", dead_link_warning(mesh.name, link.name), link.problem)
                self._node.give_up(link.name, f"the link to {link.name} is dead")
            return
        waited = time.monotonic() - since if since else 0.0
        self._node.is_stalled = not self._has_quorum and waited > deadline / 2
        for link in deadlines.silent(awaited, since, deadline) if mesh.watching else ():
            self._warn_once(
                f"{link.name} is silent", f"{link.name} is linked but silent; redialling"
            )
            link.redialled_at = time.monotonic()
            link.drop()
        self._check_deadlines()

    def _check_deadlines(self) -> None:
        since = self._progress.waiting_since
        link = deadlines.overdue(self._mesh, since, self._options.peer_deadline)
        if link is None:
            return
        warning = deadlines.absence(self._mesh, link, since)
        if self._has_quorum:
            log.warning("%s; going on without it", warning)
            link.drop()
            self._node.give_up(link.name, f"{link.name} stayed away")
        elif self._options.watch:
            self._warn_once(link.name, f"{warning}; waiting for it")
        else:
            raise PeerLostError(warning)

    async def _handle_obstacle(self, obstacle: Obstacle) -> None:
        if self._options.watch:
            self._warn_once("", f"epoch {self._node.epoch.number} has no answer: {obstacle.reason}")
            return
        problems = [self._mesh.links[name].problem for name in sorted(self._node.away)]
        # The neighbours come to the same finding, once they have this agent's last messages.
        await self._tell_neighbours(PeerLostError(obstacle.reason))
        if not obstacle.is_shortage:
            raise InputError(f"privacy.masked: {obstacle.reason}.")
        raise PeerLostError(obstacle.reason + (f" ({problems[0]})" if problems else ""))

    def _warn_once(self, key: str, warning: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            log.warning("%s", warning)

    def _release_neighbours(self, exchange: Exchange) -> bool:
        """Whether no neighbour needs this agent any longer, or the deadline has passed."""
        links = [self._mesh.links[name] for name in exchange.neighbours]
        # A linked neighbour must also be told that its own Done has arrived.
        is_settled = all(k.settled and (k.told_done or not k.connected) for k in links)
        is_late = time.monotonic() - self._done_at > self._options.peer_deadline
        if not is_settled and not is_late and not self._mesh.failure:
            return False
        self._is_released = True
        if silent := ", ".join(link.name for link in links if not link.done):
            log.warning("%s never confirmed a result; this agent's own is complete", silent)
        else:
            self._storage.set_released(True)
        return True

    async def _in_worker(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work)

    async def _save_if_unfinished(self) -> None:
        exchange = self._node.current
        if exchange and not exchange.is_over:
            await self._save()

    async def _save(self) -> None:
        started = time.monotonic()
        await self._in_worker(self._storage.save)
        self._saved_at = time.monotonic()
        if (exchange := self._node.exchange) and exchange.engine.route:
            self._progress.count_checkpoint(self._saved_at - started)
        self._node.saved()
        self._mesh.wake_links()

    async def _tell_neighbours(self, error: PeerLostError) -> None:
        """Send an Abort, so that the whole job ends within moments and names the same cause."""
        mesh = self._mesh
        if mesh.abort_frame:
            return
        mesh.fail(error)
        mesh.abort_frame = pb.Frame(abort=pb.Abort(reason=str(error)))
        mesh.wake_links()
        end = time.monotonic() + _ABORT_SECONDS
        while any(link.connected for link in mesh.links.values()) and time.monotonic() < end:
            mesh.changed.clear()
            await mesh.changed.wait()
