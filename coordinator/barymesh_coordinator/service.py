"""The gRPC service. All that it holds is relearnt from the agents after a restart."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from grpc import StatusCode

from barymesh_coordinator.graph import Graph, load_graph
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels
from barymesh_proto.network.channels import Context
from barymesh_proto.network.health import add_health, health_port
from barymesh_proto.network.identity import OPERATOR, agent_identity
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.stamps import stamp_of
from barymesh_proto.standing import OUTDATED, UNKNOWN
from barymesh_proto.v1 import coordinator_pb2 as pb
from barymesh_proto.v1 import coordinator_pb2_grpc as rpc

log = logging.getLogger("barymesh.coordinator")

_POLL_SECONDS = 0.5


@dataclass
class _Registration:
    instance: str
    changed: asyncio.Event = field(default_factory=asyncio.Event)


class AddressBook(rpc.CoordinatorServicer):
    def __init__(self, path: Path, keyring: Keyring | None) -> None:
        self._path = path
        self._keyring = keyring
        self._stamp = stamp_of([path])
        self._known: set[str] = set()
        """The present job and question, and all that they have replaced."""
        self._joined: dict[str, pb.JoinRequest] = {}
        """Each agent's latest request to join, even if it has gone since."""
        self._addresses: dict[str, str] = {}
        self._live: dict[str, _Registration] = {}
        self._adopt(load_graph(path))

    def _adopt(self, graph: Graph) -> None:
        self._graph = graph
        self._known |= {graph.job, graph.question, *graph.earlier} - {""}
        self._neighbours = graph.neighbours()
        self._addresses = {name: self._addresses.get(name, "") for name in graph.agents}
        for registration in self._live.values():
            registration.changed.set()
        log.info("%s has %d agents", graph.job, len(graph.agents))

    def reread(self) -> None:
        """Take up the graph file if it has changed. A bad one leaves the last good graph."""
        if (stamp := stamp_of([self._path])) != self._stamp:
            self._stamp = stamp
            try:
                self._adopt(load_graph(self._path))
            except SetupError as error:
                log.warning("%s The last good graph stands.", error)

    async def Join(self, request: pb.JoinRequest, context: Context) -> AsyncIterator[pb.Addresses]:
        await self._admit(request, context)
        name, earlier = request.name, self._live.get(request.name)
        mine = self._live[name] = _Registration(request.instance)
        self._joined[name] = request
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
                await self._require_member(name, context)
                yield self._reply_to(request)
                await mine.changed.wait()
        finally:
            if self._live.get(name) is mine:
                del self._live[name]

    async def ListAgents(self, request: pb.ListRequest, context: Context) -> pb.Addresses:
        await channels.require_caller(context, self._keyring, OPERATOR)
        self.reread()
        listing = self._listing(self._addresses)
        listing.question = self._graph.question
        for agent in listing.agents:
            if joined := self._joined.get(agent.name):
                agent.request = joined.request
                agent.standing = self._standing(joined)
        return listing

    def _reply_to(self, joined: pb.JoinRequest) -> pb.Addresses:
        """A site whose own request still holds may solve the new question with its old file."""
        reply = self._listing(self._neighbours[joined.name])
        reply.standing = self._standing(joined)
        reply.question = joined.question
        if self._graph.question and reply.standing != UNKNOWN:
            reply.question = self._graph.question
            reply.request = self._graph.requests.get(joined.name, "")
        return reply

    def _standing(self, joined: pb.JoinRequest) -> str:
        graph = self._graph
        if not graph.question:
            return ""
        if joined.question and joined.question not in self._known and joined.job == graph.job:
            return UNKNOWN
        # An agent may show only the first part of its request.
        return "" if graph.requests.get(joined.name, "").startswith(joined.request) else OUTDATED

    async def _admit(self, request: pb.JoinRequest, context: Context) -> None:
        name = request.name
        await channels.require_caller(context, self._keyring, agent_identity(name))
        self.reread()
        if request.job not in self._known:
            ours, theirs = self._graph.job, request.job[:80]
            detail = f"job differs: {ours} at the coordinator, {theirs} at the agent"
            await context.abort(StatusCode.FAILED_PRECONDITION, detail)
        await self._require_member(name, context)
        try:
            if request.address != channels.CALLS_ONLY:
                channels.split_address(request.address)
        except SetupError as error:
            await context.abort(StatusCode.INVALID_ARGUMENT, str(error))
        if name in self._live and self._live[name].instance != request.instance:
            detail = f"another live process is {name}, at {self._addresses[name]}"
            await context.abort(StatusCode.ALREADY_EXISTS, detail)

    async def _require_member(self, name: str, context: Context) -> None:
        if name not in self._addresses:
            await context.abort(StatusCode.NOT_FOUND, f"the graph has no agent {name[:80]}")

    def _listing(self, names: Iterable[str]) -> pb.Addresses:
        agents = [pb.Address(name=name, address=self._addresses[name]) for name in names]
        return pb.Addresses(agents=agents, job=self._graph.job)


async def serve(
    book: AddressBook, keyring: Keyring | None, listen: str, health: str | None, stop: asyncio.Event
) -> None:
    """Serve until `stop` is set."""
    server = channels.new_server(channels.SMALL_MESSAGE)
    rpc.add_CoordinatorServicer_to_server(book, server)
    add_health(server)
    address = channels.bind(server, listen, keyring)
    async with channels.serving(server), health_port(health):
        log.info("coordinating at %s", address)
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _POLL_SECONDS)
            book.reread()
            if keyring:
                keyring.refresh()
