"""An operator's calls to running agents, and the flags that say whom to call."""

import argparse
import asyncio
import json
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from grpc import StatusCode, aio

from barymesh_cli import flags
from barymesh_cli.exits import CommandError, Exit
from barymesh_proto.network import channels, diagnosis
from barymesh_proto.network.identity import COORDINATOR, agent_identity
from barymesh_proto.v1 import agent_pb2, agent_pb2_grpc, coordinator_pb2, coordinator_pb2_grpc

_CALL_SECONDS = 10.0
_AT_ONCE = 64


class NotYetError(CommandError):
    """A party is out of reach or has no result. Asking again may help."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--coordinator", metavar="HOST:PORT", help="Ask this coordinator where the agents are."
    )
    parser.add_argument(
        "--agent",
        action="append",
        default=[],
        metavar="NAME[=HOST:PORT]",
        help="Ask only this agent. With an address, no coordinator is needed. It may be repeated.",
    )
    flags.add_security(parser)


class Remote:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._coordinator: str | None = arguments.coordinator
        self._chosen: dict[str, str] = {}
        for text in arguments.agent:
            name, has_address, address = text.partition("=")
            if has_address:
                channels.split_address(address)
            self._chosen[name] = address
        self._is_direct = bool(self._chosen) and all(self._chosen.values())
        if not self._is_direct and not self._coordinator:
            raise CommandError(
                "say whom to ask: --coordinator HOST:PORT or --agent NAME=HOST:PORT."
            )
        self._keyring = flags.keys_from(arguments)
        self.graph = ""
        """The identity of the coordinator's job, once it has been asked."""
        self.question = ""
        """The question of the coordinator's job, likewise. An old graph file has none."""
        self.listed: dict[str, coordinator_pb2.Address] = {}
        """What the coordinator knows of each agent, likewise."""
        self._everyone = dict(self._chosen)
        self._room = asyncio.Semaphore(_AT_ONCE)

    @asynccontextmanager
    async def _channel(self, who: str, address: str, peer: str) -> AsyncIterator[aio.Channel]:
        if not address:
            raise NotYetError(f"{who} has not joined the coordinator.", Exit.PEER_LOST)
        opening = channels.open_channel(address, self._keyring, peer, channels.LARGE_REPLY)
        try:
            async with self._room, opening as channel:
                yield channel
        except aio.AioRpcError as error:
            cause = await diagnosis.cause_of(error, address, self._keyring, peer)
            raise _explain(f"{who} at {address}", error, cause) from None

    async def addresses(self) -> dict[str, str]:
        """By agent. An address is empty if the coordinator has not heard from that agent."""
        if self._is_direct:
            return self._chosen
        async with self._channel("the coordinator", str(self._coordinator), COORDINATOR) as channel:
            reply = await coordinator_pb2_grpc.CoordinatorStub(channel).ListAgents(
                coordinator_pb2.ListRequest(), timeout=_CALL_SECONDS
            )
        known = {agent.name: agent.address for agent in reply.agents}
        self.graph = reply.job
        self.question = reply.question
        self.listed = {agent.name: agent for agent in reply.agents}
        self._everyone = known
        for name in self._chosen.keys() - known.keys():
            raise CommandError(f"--agent: the job has no agent {name!r}. Check the name.")
        return {name: address or known[name] for name, address in self._chosen.items()} or known

    async def status(self, name: str, address: str) -> agent_pb2.Status:
        if address == channels.CALLS_ONLY:
            return await self._status_through_others(name)
        status = await self._ask(name, address, "")
        if status.name != name:
            raise CommandError(f"the agent at {address} is {status.name!r}, not {name}.")
        return status

    async def _ask(self, name: str, address: str, about: str) -> agent_pb2.Status:
        async with self._channel(name, address, agent_identity(name)) as channel:
            status: agent_pb2.Status = await agent_pb2_grpc.AgentStub(channel).GetStatus(
                agent_pb2.StatusRequest(name=about), timeout=_CALL_SECONDS
            )
        return status

    async def _status_through_others(self, name: str) -> agent_pb2.Status:
        for other, address in self._everyone.items():
            if address != channels.CALLS_ONLY:
                with suppress(NotYetError):
                    if (status := await self._ask(other, address, name)).name == name:
                        return status
        raise NotYetError(
            f"{name} only calls out, and is linked to no agent that answers. See its own log.",
            Exit.PEER_LOST,
        )

    async def result(self, name: str, address: str) -> tuple[Any, dict[str, bytearray]]:
        """The summary, and each array's bytes. Keepalive ends the call if the agent dies."""
        await self.status(name, address)
        summary, arrays = "", defaultdict[str, bytearray](bytearray)
        async with self._channel(name, address, agent_identity(name)) as channel:
            stub = agent_pb2_grpc.AgentStub(channel)
            async for part in stub.GetResult(agent_pb2.ResultRequest()):
                summary += part.summary
                if part.array:
                    arrays[part.array] += part.data
        return json.loads(summary), dict(arrays)


def _explain(who: str, error: aio.AioRpcError, cause: str | None) -> CommandError:
    detail = cause or channels.one_line(error.details())
    if error.code() == StatusCode.FAILED_PRECONDITION:
        return NotYetError(f"{who}: {detail}. Ask again later, or use --wait.")
    if error.code() == StatusCode.PERMISSION_DENIED:
        return CommandError(f"{who} refused: {detail}. Use the operator's certificates.")
    if error.code() == StatusCode.UNIMPLEMENTED:
        return CommandError(f"{detail}.")
    if cause:
        return NotYetError(f"{who} cannot be called: {cause}.", Exit.PEER_LOST)
    reason = detail.rpartition("last error: ")[2]
    return NotYetError(
        f"{who} does not answer ({reason}). Check that it runs, its name and the certificates.",
        Exit.PEER_LOST,
    )
