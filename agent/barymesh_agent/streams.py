"""The two ends of an edge's gRPC stream: the one that dials, and the one that answers."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress

import grpc
from grpc import StatusCode, aio

from barymesh.errors import InputError, PeerError
from barymesh_agent import frames
from barymesh_agent.carrier import Carrier, Read
from barymesh_agent.link import Link
from barymesh_agent.mesh import Mesh, MismatchError
from barymesh_agent.pieces import LARGEST_PIECE
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels, diagnosis
from barymesh_proto.network.identity import agent_identity
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.v1 import agent_pb2 as pb

EXCHANGE = "/barymesh.v1.Agent/Exchange"
MEETING_SECONDS = 30.0
LARGEST_FRAME = LARGEST_PIECE + channels.SMALL_MESSAGE
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_REFUSALS = (
    StatusCode.PERMISSION_DENIED,
    StatusCode.ALREADY_EXISTS,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.ABORTED,
)
_BROKEN = (OSError, aio.BaseError, grpc.RpcError, asyncio.InvalidStateError)


async def read_hello(read: Read, sender: str) -> pb.Hello:
    data = await read()
    if not isinstance(data, bytes):
        raise ConnectionError("the stream ended before Hello")
    frame = frames.decode(sender, data)
    if not frame.HasField("hello"):
        raise PeerError(f"{sender} did not begin with Hello.")
    return frame.hello


async def keep_dialling(mesh: Mesh, link: Link, keyring: Keyring | None) -> None:
    """Redial a link whenever it is down. Both ends run this, since which one dials can change."""
    pause = _FIRST_PAUSE
    while not mesh.failure:
        link.moved.clear()
        is_callable = bool(link.address) and mesh.dials(link)
        if is_callable and not link.connected and mesh.node.admits(link.name):
            before = _position(mesh)
            await _own(link, _try(mesh, link, keyring))
            pause = _FIRST_PAUSE if _position(mesh) > before else min(2 * pause, _LONGEST_PAUSE)
        with suppress(TimeoutError):
            async with asyncio.timeout(pause if is_callable else None):
                await link.moved.wait()


def _position(mesh: Mesh) -> tuple[int, int]:
    exchange = mesh.node.exchange
    return mesh.node.epoch.number, exchange.engine.exchange if exchange else 0


async def _try(mesh: Mesh, link: Link, keyring: Keyring | None) -> None:
    try:
        await _dial(mesh, link, keyring)
    except aio.AioRpcError as error:
        peer = agent_identity(link.name)
        cause = await diagnosis.cause_of(error, link.address, keyring, peer)
        mesh.report(link, PeerError(cause) if cause else _as_error(link, error))
    except (PeerError, InputError, SetupError, *_BROKEN) as error:
        mesh.report(link, error if str(error) else TimeoutError("it does not answer"))


async def _dial(mesh: Mesh, link: Link, keyring: Keyring | None) -> None:
    # A new channel for each attempt has no backoff and no cached DNS answer from the last.
    peer = agent_identity(link.name)
    async with channels.open_channel(link.address, keyring, peer, LARGEST_FRAME) as channel:
        # Without serialisers, one encoding of a message serves all neighbours.
        call: aio.StreamStreamCall[bytes, bytes] = channel.stream_stream(EXCHANGE)()

        async def write(data: bytes) -> None:
            # If the call has ended, reading tells why, which writing does not.
            with suppress(*_BROKEN):
                await call.write(data)

        carrier = Carrier(mesh, link, call.read, write)
        async with asyncio.timeout(MEETING_SECONDS):
            await call.wait_for_connection()
            await carrier.greet()
            theirs = await read_hello(call.read, link.name)
        mesh.compare(link, theirs)
        await carrier.run(theirs)


def _as_error(link: Link, error: aio.AioRpcError) -> Exception:
    if error.code() == StatusCode.FAILED_PRECONDITION:
        return MismatchError(frames.with_remedy(error.details() or ""))
    if error.code() == StatusCode.RESOURCE_EXHAUSTED:
        return PeerError(f"a message to or from {link.name} was too long: {error.details()}")
    if error.code() in _REFUSALS:
        return PeerError(f"{link.name} refused: {error.details()}")
    return ConnectionError(error.details())


async def send_headers(context: channels.Context) -> None:
    """Call it before `answer`, whose writes can be cancelled.

    If a first write carries the headers and is cancelled, gRPC tries to send them again at the
    end, fails, and never tells the caller that the stream is over.
    """
    # If the stream has broken, the first write will tell.
    with suppress(*_BROKEN):
        await context.send_initial_metadata(())


async def answer(mesh: Mesh, theirs: pb.Hello, context: channels.Context) -> None:
    """Serve a caller that has proved the name in its Hello."""
    if not mesh.answers(theirs):
        detail = f"{theirs.name[:80]} is not a neighbour that may call {mesh.name}"
        await context.abort(StatusCode.PERMISSION_DENIED, detail)
    link = mesh.links[theirs.name]
    if link.connected and link.instance != theirs.instance:
        detail = f"another live process is linked to {mesh.name} as {link.name}"
        await context.abort(StatusCode.ALREADY_EXISTS, detail)
    if not mesh.node.admits(link.name):
        await context.abort(StatusCode.ABORTED, f"the others went on without {link.name}")
    try:
        mesh.compare(link, theirs)
        await _serve(mesh, link, theirs, context)
    except (PeerError, InputError) as error:
        mesh.report(link, error)
        if isinstance(error, InputError):
            # This agent's own troubles may tell of its data.
            await context.abort(StatusCode.UNAVAILABLE, f"{mesh.name} has failed")
        differs = isinstance(error, MismatchError)
        code = StatusCode.FAILED_PRECONDITION if differs else StatusCode.INVALID_ARGUMENT
        await context.abort(code, str(error))
    except _BROKEN:
        mesh.report(link, ConnectionError("the stream broke, or carried too long a message"))


async def _serve(mesh: Mesh, link: Link, theirs: pb.Hello, context: channels.Context) -> None:
    # The same process calls again only if it has given up the earlier stream.
    while (earlier := link.owner) and not earlier.done():
        earlier.cancel()
        await asyncio.wait([earlier])
    if mesh.is_closed:
        return
    link.instance = theirs.instance
    carrier = Carrier(mesh, link, context.read, context.write)

    async def carry() -> None:
        await carrier.greet()
        await carrier.run(theirs)

    # Cancelling gRPC's own task would leave the caller with a stream that never ends.
    await _own(link, carry())


async def _own(link: Link, work: Coroutine[None, None, None]) -> None:
    """Carry a stream in a task of its own, which others cancel to drop the link."""
    link.owner = task = asyncio.create_task(work)
    # gRPC cancels a handler whose stream has broken, so the task's own error is not logged.
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    try:
        await asyncio.wait([task])
    finally:
        task.cancel()
        link.problem = link.problem or "the stream ended"
    if not task.cancelled():
        task.result()
