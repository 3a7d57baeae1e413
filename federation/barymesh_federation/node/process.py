"""A node's life: stay connected to the hub, and give each question a task of its own."""

import asyncio
import logging
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from barymesh_federation import joining, keys, memory, piping, stored
from barymesh_federation.connection import connect
from barymesh_federation.errors import RefusedError
from barymesh_federation.member import Member
from barymesh_federation.node.inbox import OPEN, Entry
from barymesh_federation.node.participation import Participation
from barymesh_federation.node.site import Site
from barymesh_federation.node.tunnels import ID_BYTES
from barymesh_federation.question import is_awaited
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.health import health_port
from barymesh_proto.v1 import hub_pb2 as pb

log = logging.getLogger("barymesh.node")

RENEWAL_CHECK_SECONDS = 3600.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_DIRECT_SECONDS = 5.0


@dataclass(frozen=True)
class NodeOptions:
    listen: str | None = None
    """Where to accept direct calls from other sites. By default no port is opened."""
    advertise: str | None = None
    metrics: str | None = None
    health: str | None = None
    audit: bool = False
    frames: Mapping[str, Any] = field(default_factory=dict)


async def run_node(folder: Path, options: NodeOptions, stop: asyncio.Event) -> None:
    """Serve until `stop` is set. Raises `RefusedError` once the site is revoked."""
    member = Member.site(folder)
    async with AsyncExitStack() as stack:
        taken = f"a node is running on {folder} already. Stop that one first."
        stack.enter_context(stored.locked(folder / "node.lock", if_taken=taken))
        node = Node(Site(member, options.frames, address=_address(options), audit=options.audit))
        stack.push_async_callback(node.close)
        if options.listen:
            server = await asyncio.start_server(node.on_call, sock=piping.listen(options.listen))
            stack.callback(server.close)
        if options.metrics:
            from barymesh_federation.metrics import serving

            stack.enter_context(serving(options.metrics, node.samples))
        await stack.enter_async_context(health_port(options.health))
        await piping.until_one_ends(node.stay_connected(), node.keep_house(), stop.wait())


class Node:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._open: dict[str, Participation] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._closed = Counter[str]()
        for entry in site.inbox.entries():
            if (state := entry.status().state) in OPEN:
                self._follow(entry)
            else:
                self._closed[state] += 1
                shutil.rmtree(entry.work, ignore_errors=True)

    async def stay_connected(self) -> None:
        pause, problem = _FIRST_PAUSE, ""
        while True:
            try:
                async with connect(self._site.member) as hub:
                    log.info("connected to the hub at %s", self._site.member.hub)
                    pause, problem = _FIRST_PAUSE, ""
                    self._site.stub = hub.stub
                    self._hear_members(hub.directory)
                    await self._listen(hub.stub.Watch(pb.WatchRequest(ids=self._open)))
            except RefusedError:
                raise
            except SetupError as error:
                # A clock that is not yet set, as after a boot, makes the certificate look wrong.
                if str(error) != problem:
                    log.warning("%s The node keeps trying.", problem := str(error))
            finally:
                self._site.stub = None
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def keep_house(self) -> None:
        """Free memory, report faults of node.yaml as they are made, and renew the certificate."""
        loop = asyncio.get_running_loop()
        checked_at = loop.time()
        ended = self._closed.total()
        while True:
            await asyncio.sleep(1)
            if ended != (ended := self._closed.total()):
                memory.release()
            self._site.config()
            if loop.time() - checked_at > RENEWAL_CHECK_SECONDS:
                checked_at = loop.time()
                if joining.is_due(self._site.member):
                    with suppress(SetupError):
                        await asyncio.to_thread(joining.renew, self._site.member)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def on_call(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._start(self._answer(reader, writer))

    def samples(self) -> Iterator[Any]:
        from barymesh_federation.metrics import family

        is_connected = self._site.stub is not None
        yield family("barymesh_node_connected", "1 if the hub is in reach.", is_connected)
        is_valid = self._site.config() is not None
        yield family("barymesh_node_config_valid", "1 if node.yaml has no fault.", is_valid)
        states = Counter(each.status.state for each in self._open.values())
        counts = {state: states[state] for state in OPEN}  # type: ignore[index]
        yield family(
            "barymesh_node_open_questions", "Questions that have not ended.", counts, "state"
        )
        ended = {"answered": 0, "failed": 0} | dict(self._closed)
        yield family("barymesh_node_questions_total", "Questions that have ended.", ended, "state")

    async def _listen(self, updates: Any) -> None:
        records = []
        async for update in updates:
            if update.HasField("record"):
                records.append(update.record)
                continue
            # A question may be from an analyst who has only just joined, so members come first.
            self._hear_members(update.directory)
            while records:
                self._hear_record(records.pop(0))

    def _hear_members(self, directory: pb.Directory) -> None:
        if list(directory.members) != self._site.members:
            self._site.members = list(directory.members)
            for participation in self._open.values():
                participation.hear()

    def _hear_record(self, record: pb.Record) -> None:
        if record.id not in self._open and is_awaited(record, self._site.member.name):
            try:
                self._follow(self._site.inbox.take(record))
            except keys.ForgedError as error:
                log.error("question %r is ignored: %s", record.id[:12], error)
        if participation := self._open.get(record.id):
            participation.hear(record)

    def _follow(self, entry: Entry) -> None:
        participation = self._open[entry.question.id] = Participation(entry, self._site)
        was_open = participation.status.state in OPEN

        async def follow() -> None:
            await participation.run()
            del self._open[entry.question.id]
            self._closed[participation.status.state] += was_open

        self._start(follow())

    def _start(self, work: Any) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Pass a direct call on to the question's agent, which demands its own certificates."""
        try:
            with suppress(OSError, EOFError):
                piping.send_at_once(writer.get_extra_info("socket"))
                async with asyncio.timeout(_DIRECT_SECONDS):
                    named = await reader.readexactly(ID_BYTES)
                    participation = self._open.get(named.decode(errors="replace"))
                    while participation and not participation.running:
                        await asyncio.sleep(0.02)
                if participation and participation.running:
                    writer.write(named)
                    await participation.running.tunnels.answer_directly((reader, writer))
        finally:
            writer.close()


def _address(options: NodeOptions) -> str:
    if not options.listen:
        if options.advertise:
            raise SetupError("--advertise matters only with --listen. Add that, or drop it.")
        return ""
    host, port = split_address(address := options.advertise or options.listen)
    if port == 0 or host in ("0.0.0.0", "[::]"):
        raise SetupError(f"other sites cannot call {address}. Give --advertise HOST:PORT.")
    return address
