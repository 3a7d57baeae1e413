"""An agent's links to its neighbours: meeting, and carrying frames both ways."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from barymesh.errors import InputError, PeerError
from barymesh.protocol.exchange import Exchange, Message, Position
from barymesh_agent import frames
from barymesh_agent.options import PeerLostError
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")

Read = Callable[[], Awaitable[Any]]
"""Gives a frame's bytes, or something else at the end of the stream."""
Write = Callable[[bytes], Awaitable[None]]


class MismatchError(PeerError):
    """The two ends were given different jobs."""


@dataclass
class Link:
    name: str
    address: str = ""
    connected: bool = False
    instance: str = ""
    problem: str = "it has not been heard from"
    down_since: float = field(default_factory=time.monotonic)
    excused_at: float = 0.0
    """When the neighbour last said that it is itself waiting for another."""
    excuse_due: bool = False
    done: bool = False
    """The neighbour has its result."""
    settled: bool = False
    """Both ends have heard that from each other."""
    owner: asyncio.Task[Any] | None = None
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    moved: asyncio.Event = field(default_factory=asyncio.Event)


class Mesh:
    def __init__(self, name: str, instance: str, terms: dict[str, str], exchange: Exchange) -> None:
        self.name, self._instance, self._terms, self.exchange = name, instance, terms, exchange
        self.links = {other: Link(other) for other in exchange.neighbours}
        self.changed = asyncio.Event()
        """Set when the agent may have something to do."""
        self.failure: Exception | None = None
        self.farewell: bytes | None = None
        """The last frame for every neighbour, once there is one."""
        self.bytes_sent = self.bytes_received = 0
        self._encoded: tuple[Message | None, bytes] = (None, b"")

    def dials(self, other: str) -> bool:
        return self.name < other

    def wake_links(self) -> None:
        for link in self.links.values():
            link.wake.set()

    def send_excuses(self) -> None:
        awaited = set(self.exchange.waiting_for)
        for link in self.links.values():
            link.excuse_due = link.name not in awaited
        self.wake_links()

    def fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self.changed.set()

    def hello(self, link: Link) -> pb.Hello:
        position = self.exchange.position(link.name)
        return pb.Hello(
            protocol=frames.PROTOCOL,
            name=self.name,
            peer=link.name,
            instance=self._instance,
            terms=self._terms,
            expected=position.expected,
            digest=position.digest,
        )

    def compare(self, link: Link, theirs: pb.Hello) -> None:
        if (theirs.name, theirs.peer) != (link.name, self.name):
            raise PeerError(f"the party that should be {link.name} introduced itself otherwise.")
        if difference := frames.mismatch(self.hello(link), theirs, list(self._terms)):
            raise MismatchError(difference)

    def report(self, link: Link, error: Exception) -> None:
        """Note why a link failed. Only a fault of this agent, or of the job, ends the agent."""
        problem = one_line(str(error))
        if isinstance(error, InputError):
            self.fail(error)
        elif isinstance(error, MismatchError) and self.exchange.engine.exchange == 0:
            # Once the job is under way, it is the newcomer that is wrong.
            self.fail(InputError(f"{problem}. Give both the same job."))
        elif problem != link.problem:
            level = logging.WARNING if isinstance(error, PeerError) else logging.INFO
            log.log(level, "link to %s: %s", link.name, problem)
        link.problem = problem

    async def carry(self, link: Link, theirs: pb.Hello, read: Read, write: Write) -> None:
        """Run a link until both ends have said Done. Raises if it breaks before."""
        self.exchange.connect(link.name, Position(theirs.expected, theirs.digest))
        link.connected, link.instance, link.problem = True, theirs.instance, ""
        log.info("linked to %s", link.name)
        tasks = [
            asyncio.create_task(self._receive(link, read)),
            asyncio.create_task(self._send(link, write)),
        ]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            link.connected, link.down_since = False, time.monotonic()
            self.exchange.disconnect(link.name)
            self.changed.set()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _receive(self, link: Link, read: Read) -> None:
        while isinstance(data := await read(), bytes):
            self.bytes_received += len(data)
            frame = frames.decode(link.name, data)
            match frame.WhichOneof("body"):
                case "message":
                    self.exchange.receive(link.name, frames.message_in(frame))
                    if self.exchange.ready:
                        self.changed.set()
                case "waiting":
                    # Excuses lead to ever earlier exchanges, so they cannot go round in a circle.
                    if frame.waiting.exchange < self.exchange.engine.exchange:
                        link.excused_at = time.monotonic()
                case "done":
                    link.done = True
                    return
                case "abort":
                    self.fail(PeerLostError(one_line(frame.abort.reason)))
                    return
                case _:
                    raise PeerError(f"{link.name} sent a frame that has no place after Hello.")
        raise ConnectionError("the stream ended")

    async def _send(self, link: Link, write: Write) -> None:
        while True:
            if message := self.exchange.next_for(link.name):
                if self._encoded[0] is not message:
                    self._encoded = message, frames.encode(message)
                await self.write_counted(write, self._encoded[1])
            elif self.farewell:
                await self.write_counted(write, self.farewell)
                return
            elif link.excuse_due:
                link.excuse_due = False
                waiting = pb.Waiting(exchange=self.exchange.engine.exchange)
                await self.write_counted(write, pb.Frame(waiting=waiting).SerializeToString())
            else:
                link.wake.clear()
                await link.wake.wait()

    async def write_counted(self, write: Write, data: bytes) -> None:
        await write(data)
        self.bytes_sent += len(data)

    def settle(self, link: Link) -> None:
        link.settled = link.done and self.farewell is frames.DONE
        self.changed.set()
