"""The agent's line to the coordinator."""

import asyncio
import logging
from collections.abc import Callable

from grpc import StatusCode, aio

from barymesh.errors import InputError
from barymesh_proto.network import channels
from barymesh_proto.network.identity import COORDINATOR, Keys
from barymesh_proto.v1 import coordinator_pb2 as pb
from barymesh_proto.v1 import coordinator_pb2_grpc as rpc

log = logging.getLogger("barymesh.agent")

_FINAL = (
    StatusCode.PERMISSION_DENIED,
    StatusCode.NOT_FOUND,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
)


class Directory:
    """Stays registered, so that a restarted coordinator relearns the address."""

    def __init__(self, address: str, keys: Keys | None) -> None:
        channels.split_address(address)
        self._address, self._keys = address, keys
        self.problem = f"the coordinator at {address} has not answered"
        self.refusal: InputError | None = None

    async def follow(
        self, request: pb.JoinRequest, heard: Callable[[dict[str, str]], None]
    ) -> None:
        pause = 0.05
        while True:
            try:
                async with channels.open_channel(
                    self._address, self._keys, COORDINATOR, channels.LARGE_REPLY
                ) as channel:
                    async for reply in rpc.CoordinatorStub(channel).Join(request):
                        pause = 0.05
                        heard({agent.name: agent.address for agent in reply.agents})
            except aio.AioRpcError as error:
                self._note(error)
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 2.0)

    def _note(self, error: aio.AioRpcError) -> None:
        refused = error.code() in (*_FINAL, StatusCode.ALREADY_EXISTS)
        verb = "refused" if refused else "cannot be reached"
        problem = f"the coordinator at {self._address} {verb}: {channels.one_line(error.details())}"
        if problem != self.problem:
            log.log(logging.WARNING if refused else logging.INFO, "%s", problem)
        self.problem = problem
        if error.code() in _FINAL:
            self.refusal = InputError(f"{problem}. Check --coordinator and the site file.")
