"""One agent's life: listen, join, solve, and stay for the neighbours."""

import asyncio
import logging
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

from grpc import aio

from barymesh.errors import InputError
from barymesh.job.load import Site
from barymesh.methods.choice import largest_payload
from barymesh.model.problem import Problem
from barymesh.protocol.exchange import Exchange
from barymesh.results.result import Result, caveats, gather
from barymesh.results.saving import save_result
from barymesh_agent import streams
from barymesh_agent.directory import Directory
from barymesh_agent.frames import terms_of
from barymesh_agent.locking import locked
from barymesh_agent.mesh import Mesh
from barymesh_agent.metrics_port import open_metrics_port
from barymesh_agent.options import Options, PeerLostError
from barymesh_agent.progress import Progress, Timings
from barymesh_agent.rounds import Rounds
from barymesh_agent.service import AgentService
from barymesh_agent.state import StateFolder
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels
from barymesh_proto.network.health import add_health, health_port
from barymesh_proto.v1.coordinator_pb2 import JoinRequest

log = logging.getLogger("barymesh.agent")

_TICK_SECONDS = 0.25
_STOP_SECONDS = 5.0


async def run_agent(site: Site, options: Options, stop: asyncio.Event) -> Result | None:
    """The agent's result, or None if `stop` was set before the job ended."""
    with locked(options.state, "agent"):
        agent = _Agent(site, options, stop)
        try:
            await agent.run()
        except* (InputError, SetupError, PeerLostError) as errors:
            raise errors.exceptions[0] from None
        return agent.progress.result


class _Agent:
    def __init__(self, site: Site, options: Options, stop: asyncio.Event) -> None:
        self._site, self._options, self._stop = site, options, stop
        self._name, self._instance = site.member.name, os.urandom(8).hex()
        self._folder = StateFolder(options.state, site)
        self._memo = self._folder.memo
        self._saved = self._folder.load()
        # Without a checkpoint the memo may be another job's, so only the coordinator is believed.
        self._neighbours: list[str] | None = self._saved[0]["neighbours"] if self._saved else None
        if not self._saved:
            self._memo.addresses, self._memo.released = {}, False
        self.progress = Progress(site, restarts=self._memo.starts)
        self._directory = Directory(options.coordinator, options.keys)
        self._worker = ThreadPoolExecutor(1)
        self._heard, self._joined = asyncio.Event(), asyncio.Event()
        self._max_receive = largest_payload(site.support, site.settings, 0) + channels.SMALL_MESSAGE

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            stack.callback(self._worker.shutdown, wait=False)
            address = await self._listen(stack)
            request = JoinRequest(
                job=self._site.job, name=self._name, address=address, instance=self._instance
            )
            async with asyncio.TaskGroup() as group:
                work = group.create_task(self._work())
                helpers = [
                    group.create_task(self._directory.follow(request, self._hear)),
                    group.create_task(self._tick(work)),
                ]
                await asyncio.wait([work])
                for task in helpers:
                    task.cancel()

    async def _listen(self, stack: AsyncExitStack) -> str:
        """Open the ports, and return the address for neighbours."""
        options, memo = self._options, self._memo
        server = channels.new_server(self._max_receive)
        service = AgentService(self.progress, options.keys, self._joined)
        server.add_generic_rpc_handlers([service.handler()])
        add_health(server)
        memo.listen, memo.metrics = self._bind(server), None
        # The grace lets a refusal reach the caller even if it ends this agent too.
        await stack.enter_async_context(channels.serving(server, grace=0.5))
        await stack.enter_async_context(health_port(options.health))
        if options.metrics:
            memo.metrics = open_metrics_port(options.metrics, self.progress)
        memo.starts, memo.pid = memo.starts + 1, os.getpid()
        self._folder.save_memo()
        host, port = channels.split_address(memo.listen)
        host = socket.gethostname() if host in ("0.0.0.0", "[::]") else host
        address = options.advertise or f"{host}:{port}"
        channels.split_address(address)
        log.info("%s listens at %s, and is reached at %s", self._name, memo.listen, address)
        return address

    def _bind(self, server: aio.Server) -> str:
        host, port = channels.split_address(self._options.listen)
        if port == 0 and self._memo.listen:
            # At its old port, neighbours find the agent without the coordinator.
            with suppress(SetupError):
                _, earlier = channels.split_address(self._memo.listen)
                return channels.bind(server, f"{host}:{earlier}", self._options.keys)
        return channels.bind(server, self._options.listen, self._options.keys)

    async def _tick(self, work: asyncio.Task[None]) -> None:
        """Wake the waits that have a deadline, and see that a stop is prompt."""
        while not self._stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _TICK_SECONDS)
            self._heard.set()
            if self.progress.mesh:
                self.progress.mesh.changed.set()
        await asyncio.sleep(_STOP_SECONDS)
        log.warning("stopping in the middle of a long step; the last checkpoint stands")
        work.cancel()

    def _hear(self, addresses: dict[str, str]) -> None:
        if self._neighbours is None:
            self._neighbours = sorted(addresses)
            self._heard.set()
        known = self._memo.addresses
        news = {n: a for n in self._neighbours if (a := addresses.get(n)) and a != known.get(n)}
        if news:
            known.update(news)
            self._folder.save_memo()
            self._share_addresses()

    def _share_addresses(self) -> None:
        for name, link in self.progress.mesh.links.items() if self.progress.mesh else ():
            if link.address != (address := self._memo.addresses.get(name, "")):
                link.address = address
                link.moved.set()

    async def _work(self) -> None:
        if (mesh := await self._join()) is None:
            return
        options = self._options
        async with AsyncExitStack() as stack:
            for link in mesh.links.values():
                link.done = link.settled = self._memo.released
                if mesh.dials(link.name):
                    dial = streams.keep_dialling(mesh, link, options.keys, self._max_receive)
                    stack.push_async_callback(_end, asyncio.create_task(dial))
            rounds = Rounds(
                mesh, self.progress, self._folder, self._worker, options.peer_deadline, self._stop
            )
            await rounds.run()
            if not mesh.exchange.engine.finished:
                log.info("stopped at round %d, with state saved", mesh.exchange.engine.round)
                return
            loop = asyncio.get_running_loop()
            self.progress.result = await loop.run_in_executor(self._worker, self._conclude, mesh)
            if await rounds.release_neighbours():
                self._memo.released = True
                self._folder.save_memo()
            elif not self._stop.is_set():
                silent = ", ".join(link.name for link in mesh.links.values() if not link.done)
                log.warning("%s never confirmed a result; this agent's own is complete", silent)
            if options.stay:
                await self._stop.wait()

    async def _join(self) -> Mesh | None:
        end = time.monotonic() + self._options.peer_deadline
        while self._neighbours is None:
            if self._stop.is_set():
                return None
            if self._directory.refusal:
                raise self._directory.refusal
            if time.monotonic() > end:
                raise PeerLostError(self._directory.problem)
            self._heard.clear()
            await self._heard.wait()
        edges = tuple((self._name, other) for other in self._neighbours)
        problem = Problem(self._site.support, self._site.settings, (self._site.member,), edges)
        loop = asyncio.get_running_loop()
        exchange = await loop.run_in_executor(self._worker, Exchange, problem)
        mesh = Mesh(self._name, self._instance, terms_of(self._site), exchange)
        if self._saved:
            (facts, state), self._saved = self._saved, None
            await loop.run_in_executor(self._worker, exchange.restore, state)
            mesh.bytes_sent, mesh.bytes_received = facts["bytes"]
            self.progress.timings = Timings(**facts["timings"])
            log.info("resumed at round %d", exchange.engine.round)
        self.progress.mesh = mesh
        self._share_addresses()
        self._joined.set()
        return mesh

    def _conclude(self, mesh: Mesh) -> Result:
        site, [outcome] = self._site, mesh.exchange.engine.outcomes()
        outcome = replace(
            outcome, pid=os.getpid(), bytes_sent=mesh.bytes_sent, restarts=self.progress.restarts
        )
        edges = [(min(self._name, other), max(self._name, other)) for other in mesh.links]
        result = gather([outcome], site.support, site.settings, edges, self.progress.timings.total)
        save_result(result, self._options.out)
        log.info("%s after %d rounds", "converged" if result.converged else "ended", result.rounds)
        for caveat in caveats(result):
            log.warning("%s", caveat)
        return result


async def _end(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
