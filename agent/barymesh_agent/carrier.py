"""Carrying frames both ways on one live stream."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

from barymesh.protocol.epochs import Announcement
from barymesh.protocol.exchange import Message
from barymesh_agent import frames
from barymesh_agent.errors import PeerLostError
from barymesh_agent.link import Link
from barymesh_agent.mesh import Mesh
from barymesh_proto.network.channels import SMALL_MESSAGE, one_line
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")

Read = Callable[[], Awaitable[Any]]
"""Gives a frame's bytes, or something else at the end of the stream."""
Write = Callable[[bytes], Awaitable[None]]

_STUCK_SECONDS = 8.0
"""A stream that ends after hearing nothing for this long probably lost a ping in its queue."""


class Carrier:
    def __init__(self, mesh: Mesh, link: Link, read: Read, write: Write) -> None:
        self._mesh = mesh
        self._node = mesh.node
        self._link = link
        self._read = read
        self._write = write
        self._heard_at = time.monotonic()
        self._greeting_bytes = 0
        self._their_announcement: Announcement | None = None

    async def greet(self) -> None:
        data = pb.Frame(hello=self._mesh.hello(self._link)).SerializeToString()
        self._mesh.audit.note_frame(self._link.name, data)
        await self._write(data)
        # It counts once it is answered: a call that fails takes it without a word.
        self._greeting_bytes = len(data)

    async def run(self, theirs: pb.Hello) -> None:
        """Go on until the stream breaks, which raises, or until either end gives up."""
        link = self._link
        self._mesh.bytes_sent += self._greeting_bytes
        link.connected = True
        link.instance = theirs.instance
        link.problem = ""
        link.told_done = None
        self._node.link_up(link.name)
        log.info("linked to %s", link.name)
        tasks = [asyncio.create_task(self._receive()), asyncio.create_task(self._send())]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            self._hang_up()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _hang_up(self) -> None:
        link = self._link
        link.connected = False
        link.down_since = time.monotonic()
        # A neighbour that is done leaves as soon as it hears that this agent is.
        link.settled = link.settled or (link.done and link.told_done is not None)
        link.outbox.clear()
        link.upload.abandon(was_stuck=link.down_since - self._heard_at > _STUCK_SECONDS)
        self._node.link_down(link.name)
        self._mesh.changed.set()

    async def _receive(self) -> None:
        while isinstance(data := await self._read(), bytes):
            self._mesh.bytes_received += len(data)
            self._heard_at = time.monotonic()
            frame = frames.decode(self._link.name, data)
            if frame.HasField("abort"):
                self._hear_abort(one_line(frame.abort.reason))
                return
            self._take(frame)
        raise ConnectionError("the stream ended")

    def _hear_abort(self, reason: str) -> None:
        if self._mesh.watching:
            raise ConnectionError(f"it gave up: {reason}")
        self._mesh.fail(PeerLostError(reason))

    def _take(self, frame: pb.Frame) -> None:
        link, node = self._link, self._node
        match frame.WhichOneof("body"):
            case "message":
                node.receive(link.name, frames.message_in(frame))
                if node.ready:
                    self._mesh.changed.set()
                return
            case "stance":
                self._their_announcement = frames.announcement_in(link.name, frame)
                link.upload.resume_from(frame.stance.partial)
                node.hear(link.name, self._their_announcement)
            case "piece":
                self._take_piece(frame.piece)
            case "receipt":
                link.upload.acknowledge(frame.receipt)
                link.busy_at = time.monotonic()
            case "waiting":
                # Excuses lead to ever earlier exchanges, so they cannot go round in a circle.
                if node.current and frame.waiting.exchange < node.current.engine.exchange:
                    link.busy_at = time.monotonic()
            case "done" if self._their_announcement:
                if self._their_announcement.epoch == node.epoch:
                    link.done = True
                    link.settled = link.settled or frame.done.heard
            case "ask" if self._mesh.calls_only:
                link.post(pb.Frame(status=self._mesh.status_for_neighbours()))
            case "status":
                for question in link.questions:
                    if not question.done():
                        question.set_result(frame.status)
            case _:
                self._mesh.take(link, frame)
        link.wake.set()
        self._mesh.changed.set()

    def _take_piece(self, piece: pb.Piece) -> None:
        link, exchange = self._link, self._node.current
        # While a new epoch is being prepared, what comes is of the old one, and is dropped.
        largest = exchange.engine.largest + SMALL_MESSAGE if exchange else piece.size
        receipt, whole = link.download.take(piece, largest)
        link.post(pb.Frame(receipt=receipt))
        link.busy_at = time.monotonic()
        if whole:
            self._node.receive(link.name, frames.message_in(frames.decode(link.name, whole)))

    async def _send(self) -> None:
        link, mesh = self._link, self._mesh
        while True:
            link.wake.clear()
            if link.outbox:
                await self._send_frame(link.outbox.popleft())
            elif link.upload.is_busy:
                piece = link.upload.next_piece()
                await (self._send_piece(piece) if piece else link.wake.wait())
            elif item := self._node.next_for(link.name):
                await self._send_item(item)
            elif mesh.abort_frame:
                await self._send_frame(mesh.abort_frame)
                return
            elif mesh.is_done and self._node.is_met(link.name) and link.told_done != link.done:
                heard = link.done
                link.told_done = heard
                await self._send_frame(pb.Frame(done=pb.Done(heard=heard)))
                mesh.changed.set()
            else:
                await link.wake.wait()

    async def _send_item(self, item: Announcement | Message) -> None:
        link = self._link
        if isinstance(item, Announcement):
            await self._send_frame(frames.announcement_frame(item, link.download.partial))
            return
        data = self._mesh.encoded(item)
        self._mesh.audit.note_frame(link.name, data)
        if len(data) > link.upload.window:
            link.upload.begin(data, item.digest)
        else:
            await self._send_bytes(data)

    async def _send_piece(self, piece: pb.Piece) -> None:
        """The audit has the message whole."""
        await self._send_bytes(pb.Frame(piece=piece).SerializeToString())

    async def _send_frame(self, frame: pb.Frame) -> None:
        data = frame.SerializeToString()
        self._mesh.audit.note_frame(self._link.name, data)
        await self._send_bytes(data)

    async def _send_bytes(self, data: bytes) -> None:
        await self._write(data)
        self._mesh.bytes_sent += len(data)
