"""A member's gRPC connection to the hub."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

from grpc import StatusCode, aio

from barymesh_federation import joining
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.keys import HUB
from barymesh_federation.member import Member
from barymesh_proto.network import channels
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.v1 import hub_pb2 as pb
from barymesh_proto.v1.hub_pb2_grpc import HubStub

CALL_SECONDS = 60.0
_GREETING_SECONDS = 15.0
_LARGEST_RECORD = 1 << 28
_REFUSALS = (
    StatusCode.PERMISSION_DENIED,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.RESOURCE_EXHAUSTED,
    StatusCode.UNIMPLEMENTED,
)


@dataclass(frozen=True)
class Connection:
    stub: HubStub
    directory: pb.Directory
    """As it was when the connection was made."""


@asynccontextmanager
async def connect(member: Member) -> AsyncIterator[Connection]:
    """Renew the certificate if it is due, and call the hub."""
    if joining.is_due(member):
        await asyncio.to_thread(joining.renew, member)
    keyring = Keyring(member.keys_folder)
    async with channels.open_channel(member.hub, keyring, HUB, _LARGEST_RECORD) as channel:
        stub = HubStub(channel)
        try:
            with explained():
                directory = await stub.Greet(pb.Nothing(), timeout=_GREETING_SECONDS)
        except HubAwayError:
            # gRPC says only that the socket closed. This call says why: revoked, or out of reach.
            await asyncio.to_thread(joining.renew, member)
            raise
        with explained():
            yield Connection(stub, directory)


async def snapshot(hub: Connection, ids: list[str]) -> tuple[list[pb.Record], pb.Directory]:
    """The named questions as they are now, and for a site also the open ones that invite it."""
    records: list[pb.Record] = []
    call = hub.stub.Watch(pb.WatchRequest(ids=ids, once=True), timeout=CALL_SECONDS)
    async for update in call:
        records += [update.record] if update.HasField("record") else []
    return records, update.directory


@contextmanager
def explained() -> Iterator[None]:
    """Turn the ways in which a gRPC call fails into `RefusedError` and `HubAwayError`."""
    broken = HubAwayError("the connection to the hub broke.")
    try:
        yield
    except aio.AioRpcError as error:
        detail = channels.one_line(error.details())
        if error.code() in _REFUSALS:
            raise RefusedError(f"the hub refused: {detail}") from None
        raise HubAwayError(f"the connection to the hub broke ({detail}).") from None
    except (aio.UsageError, aio.InternalError, asyncio.InvalidStateError):
        raise broken from None
    except asyncio.CancelledError:
        # gRPC cancels the calls on a channel that closes, though nobody cancelled their tasks.
        if (task := asyncio.current_task()) and not task.cancelling():
            raise broken from None
        raise
