"""Listening on a port, and copying bytes between two connections."""

import asyncio
import socket
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels

CHUNK_BYTES = 1 << 17
Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def until_one_ends(*works: Coroutine[Any, Any, object]) -> None:
    """Run them together. The first to end stops the others, and its error is raised."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        if not task.cancelled():
            task.result()


async def splice(one: Stream, other: Stream) -> None:
    """Copy both ways until either side ends, and then close both."""
    try:
        with suppress(OSError):
            await until_one_ends(_copy(one[0], other[1]), _copy(other[0], one[1]))
    finally:
        one[1].close()
        other[1].close()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(CHUNK_BYTES):
        writer.write(data)
        await writer.drain()


def listen(address: str) -> socket.socket:
    """As in gRPC, either wildcard means every address of both families."""
    host, port = channels.split_address(address)
    try:
        if host in ("0.0.0.0", "[::]") and socket.has_dualstack_ipv6():
            return socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        return socket.create_server((host.strip("[]"), port), family=family)
    except PermissionError:
        raise SetupError(
            f"cannot listen at {address}: a port below 1024 needs CAP_NET_BIND_SERVICE, which "
            "the unit from `barymesh deploy hub` grants. Or give --listen a higher port."
        ) from None
    except (OSError, ValueError):
        raise channels.cannot_listen(address) from None


def send_at_once(connection: Any) -> None:
    """Turn off Nagle's algorithm, which asyncio does only for sockets that it has opened."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
