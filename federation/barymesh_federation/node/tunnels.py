"""How agents reach each other though neither has an open port.

For each neighbour that an agent dials, the node opens a port on loopback, and carries what arrives
there through the hub. The agents' own TLS runs inside, so the hub carries only encrypted bytes.
Two sites that both accept calls link directly instead.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any

from grpc import aio

from barymesh_federation import piping
from barymesh_federation.connection import explained
from barymesh_federation.piping import Stream
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import split_address
from barymesh_proto.v1 import hub_pb2 as pb
from barymesh_proto.v1.hub_pb2_grpc import HubStub

log = logging.getLogger("barymesh.node")

ID_BYTES = 12
"""A direct call begins with the question's id."""

_DIRECT_SECONDS = 2.0
_RETRY_SECONDS = 0.25
Call = aio.StreamStreamCall[Any, Any]


class Tunnels:
    """Those of one question."""

    def __init__(self, question: str, site: str, hub: Callable[[], HubStub]) -> None:
        """`hub` gives the present connection, or raises `HubAwayError`."""
        self._question = question
        self._site = site
        self._hub = hub
        self._tasks: set[asyncio.Task[None]] = set()
        self._agent = ""
        self._is_listening = asyncio.Event()

    def lead_to(self, agent: str) -> None:
        """Say where this site's own agent listens."""
        self._agent = agent
        self._is_listening.set()

    @asynccontextmanager
    async def opened(self, neighbours: Mapping[str, str]) -> AsyncIterator[dict[str, str]]:
        """Takes each neighbour's direct address, if any, and gives the address for the agent."""
        addresses = {}
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._end_tasks)
            for name, direct in neighbours.items():
                called = partial(self._on_dialled, name, direct)
                server = await asyncio.start_server(called, "127.0.0.1", 0)
                stack.callback(server.close)
                # Calls to `localhost` never go through a proxy.
                addresses[name] = f"localhost:{server.sockets[0].getsockname()[1]}"
                if name < self._site:
                    self._start(self._keep_answering(name))
            yield addresses

    async def answer_directly(self, outer: Stream) -> None:
        await piping.splice(outer, await self._own_agent())

    def _on_dialled(self, name: str, direct: str, *inner: Any) -> None:
        self._start(self._dial(name, direct, inner))

    def _start(self, work: Any) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _end_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _dial(self, name: str, direct: str, inner: Stream) -> None:
        try:
            if direct and (outer := await self._call_directly(name, direct)):
                await piping.splice(inner, outer)
                return
            with suppress(SetupError, OSError):
                async with self._relayed(name) as call:
                    await _carry(inner, call)
        finally:
            inner[1].close()

    async def _call_directly(self, name: str, address: str) -> Stream | None:
        """The other node repeats the id once it is ready for this question."""
        writer = None
        try:
            host, port = split_address(address)
            async with asyncio.timeout(_DIRECT_SECONDS):
                reader, writer = await asyncio.open_connection(host.strip("[]"), port)
                writer.write(self._question.encode())
                if await reader.readexactly(ID_BYTES) == self._question.encode():
                    stream, writer = (reader, writer), None
                    return stream
        except (OSError, EOFError, SetupError, UnicodeError):
            log.info("%s does not answer directly, so the hub carries the link", name)
        finally:
            if writer:
                writer.close()
        return None

    async def _keep_answering(self, name: str) -> None:
        """Keep one stream waiting at the hub for the neighbour's next connection."""
        while True:
            try:
                async with self._relayed(name) as call:
                    if isinstance(first := await call.read(), pb.Chunk):
                        inner = await self._own_agent()
                        inner[1].write(first.data)
                        await _carry(inner, call)
                        continue
            except (SetupError, OSError):
                pass
            await asyncio.sleep(_RETRY_SECONDS)

    async def _own_agent(self) -> Stream:
        await self._is_listening.wait()
        return await asyncio.open_connection(*split_address(self._agent))

    @asynccontextmanager
    async def _relayed(self, name: str) -> AsyncIterator[Call]:
        with explained():
            call = self._hub().Relay(metadata=(("question", self._question), ("peer", name)))
            try:
                await call.wait_for_connection()
                yield call
            finally:
                call.cancel()


async def _carry(inner: Stream, call: Call) -> None:
    reader, writer = inner

    async def outwards() -> None:
        while data := await reader.read(piping.CHUNK_BYTES):
            await call.write(pb.Chunk(data=data))

    async def inwards() -> None:
        while isinstance(chunk := await call.read(), pb.Chunk):
            writer.write(chunk.data)
            await writer.drain()

    try:
        await piping.until_one_ends(outwards(), inwards())
    finally:
        writer.close()
