"""The hub's RPCs, and who may call each."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version

from google.protobuf.message import DecodeError
from grpc import StatusCode

from barymesh_federation import keys, stored
from barymesh_federation.errors import RefusedError
from barymesh_federation.hub.board import Board
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.hub.gate import Gate
from barymesh_federation.hub.relay import Relay
from barymesh_federation.piping import CHUNK_BYTES
from barymesh_federation.question import MOST_RESULT_BYTES, Question
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import Context, one_line
from barymesh_proto.v1 import hub_pb2 as pb
from barymesh_proto.v1 import hub_pb2_grpc as rpc

log = logging.getLogger("barymesh.hub")


class HubService(rpc.HubServicer):
    def __init__(self, folder: HubFolder, gate: Gate, board: Board, relay: Relay) -> None:
        self._folder = folder
        self._gate = gate
        self._board = board
        self._relay = relay
        self._release = version("barymesh")

    def catch_up(self) -> None:
        """Follow the list of members, and take each question as far as it can go."""
        self._follow_members()
        self._board.advance()
        self._relay.keep_only({record.id for _, record in self._board.open_questions()})

    async def Greet(self, request: pb.Nothing, context: Context) -> pb.Directory:
        async with self._caller(context):
            return self._directory()

    async def Ask(self, request: pb.Signed, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=True) as analyst:
            question = Question.verified(request)
            if question.terms.analyst != analyst:
                raise RefusedError(f"the question is not {analyst.name}'s own.")
            self._board.post(question)
        return pb.Nothing()

    async def Watch(self, request: pb.WatchRequest, context: Context) -> None:
        async with self._caller(context) as member:
            if request.once:
                for question in self._board.concerning(member, list(request.ids)):
                    await context.write(pb.Update(record=self._view(question, member)))
                await context.write(pb.Update(directory=self._directory()))
                return
            with self._board.watching(member, list(request.ids)) as watcher:
                while True:
                    watcher.wake.clear()
                    while watcher.unsent:
                        del watcher.unsent[question := next(iter(watcher.unsent))]
                        await context.write(pb.Update(record=self._view(question, member)))
                    await context.write(pb.Update(directory=self._directory()))
                    await watcher.wake.wait()

    async def Steer(self, request: pb.SteerRequest, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=True) as analyst:
            record = self._board.find(request.id, analyst)
            if request.action == request.GO_ON:
                self._board.go_on(record.id)
            elif request.action == request.WITHDRAW:
                self._board.withdraw(record.id)
            elif request.action == request.FORGET and record.state == record.ANSWERED:
                self._board.records.delete_results(record.id)
        return pb.Nothing()

    async def Approve(self, request: pb.Signed, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=False) as site:
            question = keys.verified(request, pb.Consent, site).question.hex()[:12]
            self._board.approve(self._board.find(question, site).id, site.name, request)
        return pb.Nothing()

    async def Decline(self, request: pb.Refusal, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=False) as site:
            record = self._board.find(request.id, site)
            self._board.decline(record.id, site.name, one_line(request.reason))
        return pb.Nothing()

    async def Report(self, request: pb.Headway, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=False) as site:
            self._board.report(self._running(request.id, site).id, request.round)
        return pb.Nothing()

    async def Relay(self, _: object, context: Context) -> None:
        async with self._caller(context, analyst=False) as site:
            named = {key: str(value) for key, value in context.invocation_metadata() or ()}
            record = self._running(named.get("question", ""), site)
            if (peer := named.get("peer", "")) not in record.roster or peer == site.name:
                raise RefusedError(f"{peer!r:.70} is no other site of question {record.id}.")
            await self._relay.carry(record.id, site.name, peer, context)

    async def Deliver(self, _: object, context: Context) -> pb.Nothing:
        async with self._caller(context, analyst=False) as site:
            if not isinstance(first := await context.read(), pb.Chunk):
                raise RefusedError("the delivery is empty.")
            question = self._running(first.id, site).id
            with stored.replacing(self._board.records.result_path(question, site.name)) as file:
                # gRPC also ends the reading of a stream that broke, so an empty chunk is the end.
                while isinstance(chunk := await context.read(), pb.Chunk) and chunk.data:
                    if file.write(chunk.data) and file.tell() > MOST_RESULT_BYTES:
                        raise RefusedError("a result may take at most 1 GiB.")
                if not isinstance(chunk, pb.Chunk):
                    raise RefusedError("the delivery was cut short.")
                self._running(question, site)
            self._board.deliver(question, site.name, first.delivery)
        return pb.Nothing()

    async def Collect(self, request: pb.CollectRequest, context: Context) -> None:
        async with self._caller(context, analyst=True) as analyst:
            record = self._board.find(request.id, analyst)
            path = self._board.records.result_path(record.id, request.site)
            is_held = request.site in record.deliveries and path.exists()
            if record.state != record.ANSWERED or not is_held:
                raise RefusedError(f"no result of question {record.id} is here. Ask it again.")
            with path.open("rb") as file:
                while data := file.read(CHUNK_BYTES):
                    await context.write(pb.Chunk(data=data))

    @asynccontextmanager
    async def _caller(
        self, context: Context, *, analyst: bool | None = None
    ) -> AsyncIterator[pb.Party]:
        """The member that calls, if it has this role. Errors in the block end the call."""
        try:
            self._follow_members()
            member = self._gate.member_at(context.peer())
            if member is None or member not in self._board.members:
                raise RefusedError("the caller is not a member.")
            if analyst is not None and member.is_analyst != analyst:
                role = "an analyst" if analyst else "a site"
                raise RefusedError(f"this call is for {role}, and {member.name} is not one.")
            yield member
            self.catch_up()
        except RefusedError as error:
            await context.abort(StatusCode.PERMISSION_DENIED, str(error))
        except (keys.ForgedError, DecodeError) as error:
            await context.abort(StatusCode.INVALID_ARGUMENT, str(error))
        except SetupError as error:
            log.error("%s", error)
            await context.abort(StatusCode.UNAVAILABLE, "the hub cannot use its folder")

    def _follow_members(self) -> None:
        members = self._folder.members()
        self._gate.keep_only(members)
        self._board.set_members(members)

    def _running(self, question: str, site: pb.Party) -> pb.Record:
        record = self._board.find(question, site)
        if record.state != record.RUNNING or site.name not in record.roster:
            raise RefusedError(f"question {record.id} is not running with {site.name}.")
        return record

    def _directory(self) -> pb.Directory:
        online = sorted(self._board.online)
        return pb.Directory(members=self._board.members, online=online, release=self._release)

    def _view(self, question: str, member: pb.Party) -> pb.Record:
        view = pb.Record(id=question, state=pb.Record.FAILED, reason="the hub does not have it")
        with suppress(RefusedError):
            view.CopyFrom(self._board.find(question, member))
        if member.is_analyst:
            view.ClearField("question")
            for consent in view.consents.values():
                consent.Clear()
        return view
