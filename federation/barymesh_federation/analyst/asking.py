"""Posting a question, following it through any restart of the hub, and opening its answer."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from grpc import aio

from barymesh.errors import InputError
from barymesh.notices import warn
from barymesh.result import load_result
from barymesh.results.result import RunResult, merge
from barymesh.results.saving import save_result
from barymesh_federation import keys, sealed_result, stored
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.analyst.outbox import Outbox, Sent
from barymesh_federation.connection import CALL_SECONDS, Connection, connect, snapshot
from barymesh_federation.errors import HubAwayError, RefusedError, StillOpenError, UnansweredError
from barymesh_federation.member import Member
from barymesh_federation.question import OPEN, Question, standing
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import hub_pb2 as pb

FIRST_CALL_SECONDS = 10.0
"""How long a hub that has not answered yet is tried. One that has is tried for the whole wait."""

LEAST_RUN_SECONDS = 60.0
"""The time that a question gets to run, if it begins only as the wait ends."""

_RETRY_SECONDS = 0.5
_RECENT_SECONDS = 86400.0


@dataclass(frozen=True)
class Standing:
    """A question's state, as its analyst may know it."""

    question: Question
    record: pb.Record
    online: frozenset[str]

    def sites(self) -> dict[str, str]:
        return {name: standing(self.record, name) for name in self.question.sites}

    def in_words(self) -> str:
        """Such as: "Approved: a, b. Not answered: c (not connected)." """
        groups: dict[str, list[str]] = {"approved": [], "declined": [], "not answered": []}
        for name, said in self.sites().items():
            remark = one_line(self.record.refusals.get(name))
            if said != "declined" and name not in self.online and self.record.state in OPEN:
                remark = "not connected"
            groups[said].append(f"{name} ({remark})" if remark else name)
        return " ".join(f"{said.capitalize()}: {', '.join(n)}." for said, n in groups.items() if n)


class Asking:
    def __init__(self, member: Member, draft: Draft, tell: Callable[[Standing], None]) -> None:
        """`tell` is called whenever there is news."""
        self._member = member
        self._outbox = Outbox(member)
        self._draft = draft
        self._tell = tell
        self._standing: Standing | None = None
        self._is_posted = asyncio.Event()
        self._trouble = ""
        self.sent: Sent | None = self._outbox.pending(draft)
        """Not None from the start if an earlier call left this question open."""

    async def post(self) -> str:
        """Send the question without waiting for it, and return its id."""
        async with connect(self._member) as hub:
            return (await self._post(hub)).question.id

    async def answer(self, seconds: float | None) -> RunResult:
        """Once the result is safe with the user, call `settle`."""
        if self.sent and time.time() - self.sent.question.terms.asked > _RECENT_SECONDS:
            warn(
                f"this takes up the question as it was asked at {self.sent.question.date}. For "
                "today's data and members, ask once more afterwards."
            )
        if self.sent and self.sent.has_result:
            return load_result(self.sent.result)
        following = asyncio.create_task(self._follow())
        following.add_done_callback(lambda _: self._is_posted.set())
        try:
            # The wait is for the sites, so it begins once the hub has the question.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_posted.wait(), 2 * FIRST_CALL_SECONDS)
            await asyncio.wait([following], timeout=seconds)
            if not following.done() and await self._go_on():
                await asyncio.wait([following], timeout=max(seconds or 0, LEAST_RUN_SECONDS))
            if not following.done():
                raise StillOpenError(self._why_open())
            return following.result()
        finally:
            following.cancel()
            await asyncio.gather(following, return_exceptions=True)

    def settle(self) -> None:
        if self.sent:
            self._outbox.settle(self.sent.question.id)

    async def _follow(self) -> RunResult:
        began = time.monotonic()
        while True:
            try:
                async with connect(self._member) as hub:
                    self._trouble = ""
                    sent = await self._post(hub)
                    return await self._collect(hub, sent, await self._watch(hub, sent.question))
            except HubAwayError as error:
                self._trouble = str(error)
                if self.sent is None and time.monotonic() - began > FIRST_CALL_SECONDS:
                    raise
            except (UnansweredError, RefusedError):
                self.settle()
                raise
            await asyncio.sleep(_RETRY_SECONDS)

    async def _post(self, hub: Connection) -> Sent:
        self.sent = self.sent or self._outbox.write(self._draft, hub.directory)
        await hub.stub.Ask(self.sent.question.signed, timeout=CALL_SECONDS)
        return self.sent

    async def _watch(self, hub: Connection, question: Question) -> Standing:
        record = pb.Record()
        async for update in hub.stub.Watch(pb.WatchRequest(ids=[question.id])):
            if update.HasField("record"):
                record = update.record
                continue
            self._standing = news = Standing(question, record, frozenset(update.directory.online))
            self._is_posted.set()
            self._tell(news)
            if record.state == record.ANSWERED:
                return news
            if record.state == record.FAILED:
                raise UnansweredError(
                    f"question {question.id} has no answer: {one_line(record.reason)}. "
                    f"{news.in_words()} A site's own `barymesh questions` says why it stayed out."
                )
        raise HubAwayError("the hub has stopped.")

    async def _collect(self, hub: Connection, sent: Sent, news: Standing) -> RunResult:
        parts = []
        try:
            for site in sorted(news.record.deliveries):
                request = pb.CollectRequest(id=sent.question.id, site=site)
                sealed = b"".join([chunk.data async for chunk in hub.stub.Collect(request)])
                parts.append(sealed_result.unseal(sealed, sent.question, self._member.key, site))
            result = merge(parts)
        except (InputError, keys.ForgedError, LookupError) as error:
            raise UnansweredError(f"question {sent.question.id} has no answer: {error}") from None
        except aio.AioRpcError:
            # Two calls may be waiting for one question, and the first deletes the hub's copies.
            if sent.has_result:
                return load_result(sent.result)
            raise
        stored.make_folder(sent.result.parent)
        save_result(result, sent.result)
        await steer(hub, sent.question.id, pb.SteerRequest.FORGET)
        return result

    async def _go_on(self) -> bool:
        """Whether the question now begins, without the sites that have not answered."""
        news = self._standing
        if news is None or news.record.state != pb.Record.WAITING:
            return False
        said = list(news.sites().values())
        if "not answered" not in said or said.count("approved") < news.question.terms.fewest:
            return False
        try:
            async with connect(self._member) as hub:
                await steer(hub, news.question.id, pb.SteerRequest.GO_ON)
                [later] = await standings(hub, [news.question])
        except HubAwayError:
            return False
        return later.record.goes_on or later.record.state != pb.Record.WAITING

    def _why_open(self) -> str:
        if self.sent is None:
            return self._trouble or "the time ran out before the hub answered. Wait longer."
        news = self._trouble or (self._standing.in_words() if self._standing else "")
        return (
            f"question {self.sent.question.id} has no answer yet. {news[:1].upper()}{news[1:]} "
            "It stays open: ask the same again to go on waiting, or withdraw it with "
            "`barymesh decline`."
        )


async def steer(hub: Connection, question: str, action: "pb.SteerRequest.Action") -> None:
    await hub.stub.Steer(pb.SteerRequest(id=question, action=action), timeout=CALL_SECONDS)


async def standings(hub: Connection, questions: list[Question]) -> list[Standing]:
    records, directory = await snapshot(hub, [question.id for question in questions])
    by_id = {record.id: record for record in records}
    return [
        Standing(q, by_id.get(q.id, pb.Record()), frozenset(directory.online)) for q in questions
    ]
