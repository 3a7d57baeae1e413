"""The agent's stream to the coordinator."""

import asyncio
import logging
from collections.abc import Callable
from typing import NamedTuple

from grpc import StatusCode, aio

from barymesh.errors import InputError
from barymesh_agent.audit import Audit
from barymesh_proto.network import channels, diagnosis
from barymesh_proto.network.identity import COORDINATOR
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.v1 import coordinator_pb2 as pb
from barymesh_proto.v1 import coordinator_pb2_grpc as rpc

log = logging.getLogger("barymesh.agent")

_FINAL = (
    StatusCode.PERMISSION_DENIED,
    StatusCode.NOT_FOUND,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
)


class Place(NamedTuple):
    """An agent's place in the graph."""

    job: str
    """The graph's identity."""
    neighbours: list[str]
    asked: str
    """The identity in the site file when the agent joined. The graph's may be later."""
    question: str = ""
    """The question to solve, if it is known. It may be later than the site file's."""
    asked_question: str | None = None
    """The question in the site file at the time. None suits any site file."""
    request: str = ""
    """What the job asks of this site, if the coordinator knows."""
    asked_request: str = ""
    standing: str = ""
    """See `barymesh_proto.standing`."""


def _place_in(reply: pb.Addresses, asked: pb.JoinRequest) -> Place:
    return Place(
        job=reply.job or asked.job,
        neighbours=sorted(agent.name for agent in reply.agents),
        asked=asked.job,
        question=reply.question or asked.question,
        asked_question=asked.question,
        request=reply.request,
        asked_request=asked.request,
        standing=reply.standing,
    )


class Directory:
    """Stays registered, so that a restarted coordinator relearns the address."""

    def __init__(self, address: str, keyring: Keyring | None, audit: Audit) -> None:
        channels.split_address(address)
        self._address = address
        self._keyring = keyring
        self._audit = audit
        self.problem = f"the coordinator at {address} has not answered"
        self.refusal: InputError | None = None
        self.is_removed = False
        """Whether the graph no longer has this agent."""

    async def follow(
        self, request: pb.JoinRequest, heard: Callable[[Place, dict[str, str]], None]
    ) -> None:
        self.refusal = None
        self._audit.note("coordinator", "join", request.SerializeToString())
        pause = 0.05
        while True:
            try:
                async with channels.open_channel(
                    self._address, self._keyring, COORDINATOR, channels.LARGE_REPLY
                ) as channel:
                    async for reply in rpc.CoordinatorStub(channel).Join(request):
                        pause = 0.05
                        self.refusal = None
                        self.is_removed = False
                        addresses = {agent.name: agent.address for agent in reply.agents}
                        heard(_place_in(reply, request), addresses)
            except aio.AioRpcError as error:
                await self._note(error)
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 2.0)

    async def _note(self, error: aio.AioRpcError) -> None:
        refused = error.code() in (*_FINAL, StatusCode.ALREADY_EXISTS)
        verb = "refused" if refused else "cannot be reached"
        cause = await diagnosis.cause_of(error, self._address, self._keyring, COORDINATOR)
        detail = cause or channels.one_line(error.details())
        problem = f"the coordinator at {self._address} {verb}: {detail}"
        if problem != self.problem:
            log.log(logging.WARNING if refused or cause else logging.INFO, "%s", problem)
        self.problem = problem
        if error.code() in _FINAL:
            self.refusal = InputError(f"{problem}. Check --coordinator and the site file.")
            self.is_removed = error.code() == StatusCode.NOT_FOUND
