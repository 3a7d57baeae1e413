"""The gRPC service. All that it holds is relearnt from the agents after a restart."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field

from grpc import StatusCode

from barymesh_coordinator.graph import Graph
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels
from barymesh_proto.network.channels import Context
from barymesh_proto.network.health import add_health, health_port
from barymesh_proto.network.identity import OPERATOR, Keys, agent_identity
from barymesh_proto.v1 import coordinator_pb2 as pb
from barymesh_proto.v1 import coordinator_pb2_grpc as rpc

log = logging.getLogger("barymesh.coordinator")


@dataclass
class _Registration:
    instance: str
    changed: asyncio.Event = field(default_factory=asyncio.Event)


class AddressBook(rpc.CoordinatorServicer):
    def __init__(self, graph: Graph, keys: Keys | None) -> None:
        self._job, self._neighbours, self._keys = graph.job, graph.neighbours(), keys
        self._addresses = dict.fromkeys(graph.agents, "")
        self._live: dict[str, _Registration] = {}

    async def Join(self, request: pb.JoinRequest, context: Context) -> AsyncIterator[pb.Addresses]:
        await self._admit(request, context)
        name, earlier = request.name, self._live.get(request.name)
        mine = self._live[name] = _Registration(request.instance)
        if earlier:
            earlier.changed.set()
        if self._addresses[name] != request.address:
            self._addresses[name] = request.address
            for other in self._live.keys() & self._neighbours[name]:
                self._live[other].changed.set()
        log.info("%s joined at %s", name, request.address)
        try:
            while self._live.get(name) is mine:
                mine.changed.clear()
                yield self._listing(self._neighbours[name])
                await mine.changed.wait()
        finally:
            if self._live.get(name) is mine:
                del self._live[name]

    async def ListAgents(self, request: pb.ListRequest, context: Context) -> pb.Addresses:
        await channels.require_caller(context, self._keys, OPERATOR)
        return self._listing(self._addresses)

    async def _admit(self, request: pb.JoinRequest, context: Context) -> None:
        name = request.name
        await channels.require_caller(context, self._keys, agent_identity(name))
        if request.job != self._job:
            detail = f"job differs: {self._job} at the coordinator, {request.job[:80]} at the agent"
            await context.abort(StatusCode.FAILED_PRECONDITION, detail)
        if name not in self._addresses:
            await context.abort(StatusCode.NOT_FOUND, f"the graph has no agent {name[:80]}")
        try:
            channels.split_address(request.address)
        except SetupError as error:
            await context.abort(StatusCode.INVALID_ARGUMENT, str(error))
        if name in self._live and self._live[name].instance != request.instance:
            detail = f"another live process is {name}, at {self._addresses[name]}"
            await context.abort(StatusCode.ALREADY_EXISTS, detail)

    def _listing(self, names: Iterable[str]) -> pb.Addresses:
        return pb.Addresses(agents=[pb.Address(name=n, address=self._addresses[n]) for n in names])


async def serve(
    graph: Graph, keys: Keys | None, listen: str, health: str | None, stop: asyncio.Event
) -> None:
    """Serve until `stop` is set."""
    server = channels.new_server(channels.SMALL_MESSAGE)
    rpc.add_CoordinatorServicer_to_server(AddressBook(graph, keys), server)
    add_health(server)
    address = channels.bind(server, listen, keys)
    async with channels.serving(server), health_port(health):
        log.info("coordinating %d agents at %s", len(graph.agents), address)
        await stop.wait()
