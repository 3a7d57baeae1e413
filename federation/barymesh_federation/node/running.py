"""Running the agent on one question, and sending its result to the analyst."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from barymesh.errors import InputError
from barymesh.results.result import RunResult
from barymesh_agent.agent import run_agent
from barymesh_agent.errors import PeerLostError
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress
from barymesh_agent.source import Reading, Source
from barymesh_federation import sealed_result
from barymesh_federation.connection import CALL_SECONDS, explained
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.member import Member
from barymesh_federation.node.inbox import Entry
from barymesh_federation.node.preparing import Run
from barymesh_federation.node.tunnels import Tunnels
from barymesh_federation.piping import CHUNK_BYTES
from barymesh_federation.question import LIFETIME_DAYS, MOST_RESULT_BYTES
from barymesh_proto.network.identity import agent_identity
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.stamps import Stamp
from barymesh_proto.v1 import hub_pb2 as pb
from barymesh_proto.v1.hub_pb2_grpc import HubStub

log = logging.getLogger("barymesh.node")

QUORUM_DEADLINE_SECONDS = 30.0
"""In a question with a quorum: how long the others wait for a site that has dropped out."""

_REPORT_SECONDS = 1.0
_POLL_SECONDS = 0.02
_AGAIN_SECONDS = 1.0


class _ReadOnce(Source):
    """A question is about the data as it was, so later changes of the files are of no interest."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.site_file)
        self._first = run.reading

    def read(self) -> tuple[Stamp, Reading | InputError]:
        return (), self._first

    def is_due(self) -> bool:
        return False


class Running:
    def __init__(
        self, entry: Entry, member: Member, run: Run, hub: Callable[[], HubStub], *, audit: bool
    ) -> None:
        self._entry = entry
        self._member = member
        self._run = run
        self._hub = hub
        self._audit = entry.folder / "audit" if audit else None
        self._progress: Progress | None = None
        self.tunnels = Tunnels(entry.question.id, member.name, hub)
        self.stop = asyncio.Event()

    async def until_stopped(self, neighbours: dict[str, str]) -> None:
        """The agent stays after it has its result, since a neighbour that crashed may need it."""
        reporting = asyncio.create_task(self._report())
        reporting.add_done_callback(lambda _: self.stop.set())
        try:
            async with self.tunnels.opened(neighbours) as addresses:
                while not self.stop.is_set():
                    await self._run_agent(addresses)
        finally:
            reporting.cancel()
            with suppress(asyncio.CancelledError):
                await reporting

    async def _run_agent(self, addresses: dict[str, str]) -> None:
        has_quorum = bool(self._entry.question.terms.quorum)
        options = Options(
            coordinator=self._member.hub,
            neighbours=addresses,
            listen="127.0.0.1:0",
            advertise=None,
            metrics=None,
            health=None,
            keyring=Keyring(self._run.keys_folder, agent_identity(self._member.name)),
            state=self._entry.work / "state",
            out=self._entry.result,
            ledger=self._run.ledger,
            peer_deadline=QUORUM_DEADLINE_SECONDS if has_quorum else LIFETIME_DAYS * 86400,
            stay=True,
            audit=self._audit,
            on_listening=self._on_listening,
        )
        try:
            await run_agent(_ReadOnce(self._run), options, self.stop)
        except PeerLostError as error:
            if not has_quorum:
                raise InputError(f"{error}.") from None
            log.warning("question %s: %s. It will try again.", self._entry.question.id, error)
            await asyncio.sleep(_AGAIN_SECONDS)

    def _on_listening(self, address: str, progress: Progress) -> None:
        self._progress = progress
        self.tunnels.lead_to(address)

    async def _report(self) -> None:
        delivered = None
        told_at = time.monotonic()
        while True:
            await asyncio.sleep(_POLL_SECONDS if delivered is None else _AGAIN_SECONDS)
            if (progress := self._progress) is None:
                continue
            try:
                if (result := progress.result) and result is not delivered:
                    await self._deliver(result)
                    delivered = result
                elif not result and time.monotonic() - told_at > _REPORT_SECONDS:
                    told_at = time.monotonic()
                    headway = pb.Headway(id=self._entry.question.id, round=progress.status().round)
                    with explained():
                        await self._hub().Report(headway, timeout=CALL_SECONDS)
            except (HubAwayError, RefusedError):
                await asyncio.sleep(_AGAIN_SECONDS)

    async def _deliver(self, result: RunResult) -> None:
        question = self._entry.question
        present = [name for name in self._run.roster if name not in result.absent]
        hub = self._hub()
        key = self._member.key
        sealed = await asyncio.to_thread(sealed_result.seal, result, question, key, present)
        if len(sealed) > MOST_RESULT_BYTES:
            raise InputError("the result takes over 1 GiB, which the hub does not carry.")

        def chunks() -> Iterator[pb.Chunk]:
            yield pb.Chunk(
                id=question.id, delivery=pb.Delivery(epoch=result.epoch, present=present)
            )
            for start in range(0, len(sealed), CHUNK_BYTES):
                yield pb.Chunk(data=sealed[start : start + CHUNK_BYTES])
            yield pb.Chunk()

        with explained():
            await hub.Deliver(chunks())
