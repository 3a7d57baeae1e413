"""The two ends of an edge's gRPC stream: the one that dials, and the one that answers."""

import asyncio
from contextlib import suppress

import grpc
from grpc import StatusCode, aio

from barymesh.errors import InputError, PeerError
from barymesh_agent import frames
from barymesh_agent.mesh import Link, Mesh, MismatchError, Read
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels
from barymesh_proto.network.identity import Keys, agent_identity
from barymesh_proto.v1 import agent_pb2 as pb

EXCHANGE = "/barymesh.v1.Agent/Exchange"
MEETING_SECONDS = 30.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_REFUSALS = (StatusCode.PERMISSION_DENIED, StatusCode.ALREADY_EXISTS, StatusCode.INVALID_ARGUMENT)
_BROKEN = (OSError, aio.BaseError, grpc.RpcError, asyncio.InvalidStateError)


async def read_hello(read: Read, sender: str) -> pb.Hello:
    data = await read()
    if not isinstance(data, bytes):
        raise ConnectionError("the stream ended before Hello")
    frame = frames.decode(sender, data)
    if not frame.HasField("hello"):
        raise PeerError(f"{sender} did not begin with Hello.")
    return frame.hello


async def keep_dialling(mesh: Mesh, link: Link, keys: Keys | None, max_receive: int) -> None:
    pause = _FIRST_PAUSE
    while not link.settled and not mesh.failure:
        link.moved.clear()
        if link.address:
            before = mesh.exchange.engine.exchange
            try:
                await _dial(mesh, link, keys, max_receive)
                continue
            except aio.AioRpcError as error:
                mesh.report(link, _meaning(link, error))
            except (PeerError, InputError, SetupError, *_BROKEN) as error:
                mesh.report(link, error if str(error) else TimeoutError("it does not answer"))
            progressed = mesh.exchange.engine.exchange > before
            pause = _FIRST_PAUSE if progressed else min(2 * pause, _LONGEST_PAUSE)
        with suppress(TimeoutError):
            async with asyncio.timeout(pause if link.address else None):
                await link.moved.wait()


async def _dial(mesh: Mesh, link: Link, keys: Keys | None, max_receive: int) -> None:
    # A new channel for each attempt has no backoff and no cached DNS answer from the last.
    peer = agent_identity(link.name)
    async with channels.open_channel(link.address, keys, peer, max_receive) as channel:
        # Without serialisers, one encoding of a message serves all neighbours.
        call: aio.StreamStreamCall[bytes, bytes] = channel.stream_stream(EXCHANGE)()

        async def write(data: bytes) -> None:
            # If the call has ended, reading tells why, which writing does not.
            with suppress(*_BROKEN):
                await call.write(data)

        hello = pb.Frame(hello=mesh.hello(link)).SerializeToString()
        async with asyncio.timeout(MEETING_SECONDS):
            await write(hello)
            theirs = await read_hello(call.read, link.name)
        mesh.bytes_sent += len(hello)
        mesh.compare(link, theirs)
        await mesh.carry(link, theirs, call.read, write)
        # Closing at once could lose the last frame on its way out.
        with suppress(*_BROKEN):
            async with asyncio.timeout(MEETING_SECONDS):
                await call.done_writing()
                await call.code()
        mesh.settle(link)


def _meaning(link: Link, error: aio.AioRpcError) -> Exception:
    if error.code() == StatusCode.FAILED_PRECONDITION:
        return MismatchError(error.details())
    if error.code() == StatusCode.RESOURCE_EXHAUSTED:
        return PeerError(f"a message to or from {link.name} was too long: {error.details()}")
    if error.code() in _REFUSALS:
        return PeerError(f"{link.name} refused: {error.details()}")
    return ConnectionError(error.details())


async def answer(mesh: Mesh, theirs: pb.Hello, context: channels.Context) -> None:
    """Serve a caller that has proved the name in its Hello."""
    link = mesh.links.get(theirs.name)
    if link is None or mesh.dials(theirs.name):
        detail = f"{theirs.name[:80]} is not a neighbour that may call {mesh.name}"
        await context.abort(StatusCode.PERMISSION_DENIED, detail)
    assert link is not None
    if link.owner and link.instance != theirs.instance:
        detail = f"another live process is linked to {mesh.name} as {link.name}"
        await context.abort(StatusCode.ALREADY_EXISTS, detail)
    try:
        mesh.compare(link, theirs)
        await _serve(mesh, link, theirs, context)
    except (PeerError, InputError) as error:
        mesh.report(link, error)
        differs = isinstance(error, MismatchError)
        code = StatusCode.FAILED_PRECONDITION if differs else StatusCode.INVALID_ARGUMENT
        await context.abort(code, str(error))
    except _BROKEN:
        mesh.report(link, ConnectionError("the stream broke, or carried too long a message"))


async def _serve(mesh: Mesh, link: Link, theirs: pb.Hello, context: channels.Context) -> None:
    # The same process calls again only if it has given up the earlier stream.
    while earlier := link.owner:
        earlier.cancel()
        await asyncio.wait([earlier])
    link.owner, link.instance = asyncio.current_task(), theirs.instance
    try:
        hello = pb.Frame(hello=mesh.hello(link)).SerializeToString()
        await mesh.write_counted(context.write, hello)
        await mesh.carry(link, theirs, context.read, context.write)
        # The caller ends its half once it has read the last frame.
        async with asyncio.timeout(MEETING_SECONDS):
            await context.read()
        mesh.settle(link)
    finally:
        link.owner = None
        link.problem = link.problem or "the stream ended"
