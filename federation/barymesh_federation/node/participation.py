"""One question's course at one site, from its arrival to its end.

Each step is decided from the status on disk and the hub's latest record, and each new status is on
disk before the hub hears of it. So a node that was killed simply takes the next step again.
"""

import asyncio
import logging
import shutil
from collections.abc import Awaitable
from contextlib import suppress

from msgspec.structs import replace

from barymesh.errors import InputError
from barymesh_federation.connection import CALL_SECONDS, explained
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.node import policy, wording
from barymesh_federation.node.config import NodeConfig
from barymesh_federation.node.inbox import OPEN, Entry, State, Status
from barymesh_federation.node.preparing import NoCommonKeyError, Preparation
from barymesh_federation.node.running import Running
from barymesh_federation.node.site import Site
from barymesh_federation.question import is_awaited
from barymesh_proto.errors import SetupError
from barymesh_proto.v1 import hub_pb2 as pb

log = logging.getLogger("barymesh.node")

_POLL_SECONDS = 0.25


class Participation:
    def __init__(self, entry: Entry, site: Site) -> None:
        self.entry = entry
        self.status = entry.status()
        self.running: Running | None = None
        self._site = site
        self._name = site.member.name
        self._id = entry.question.id
        self._record: pb.Record | None = None
        """None until the hub has been heard on it."""
        self._news = asyncio.Event()
        self._agent: asyncio.Task[None] | None = None
        self._said = ""

    def hear(self, record: pb.Record | None = None) -> None:
        """Look again, with the hub's new record or after a change of its members."""
        self._record = record or self._record
        self._news.set()

    async def run(self) -> None:
        try:
            while True:
                self._news.clear()
                try:
                    if self._record and await self._step(self._record):
                        return
                except HubAwayError:
                    pass
                except SetupError as error:
                    self._say(logging.ERROR, str(error))
                except Exception as error:
                    await self._end("failed", self._fault(error))
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._news.wait()
        finally:
            await self._stop_agent()

    async def _step(self, record: pb.Record) -> bool:
        """Whether the question is over for this site."""
        if self.status.state in OPEN:
            await self._take_part(record)
        if self.status.state in OPEN:
            return False
        if is_awaited(record, self._name):
            refusal = pb.Refusal(id=self._id, reason=self.status.reason)
            with suppress(RefusedError), explained():
                await self._site.hub().Decline(refusal, timeout=CALL_SECONDS)
        return True

    async def _take_part(self, record: pb.Record) -> None:
        config = self._site.config()
        if ending := self._ending(record, config):
            await self._end(*ending)
        elif self._agent and self._agent.done():
            await self._guarded(self._agent, "failed")
        elif config is None:
            self._say(logging.WARNING, "it waits until node.yaml is mended")
        elif self.status.state == "waiting":
            await self._consent_if_approved(config)
        elif record.state == record.RUNNING and not self._agent:
            await self._guarded(self._begin(record, config), "failed")
        if self.status.state == "approved" and self._name not in record.consents:
            with explained():
                consent = pb.Signed.FromString(self.status.consent)
                await self._site.hub().Approve(consent, timeout=CALL_SECONDS)

    def _ending(self, record: pb.Record, config: NodeConfig | None) -> tuple[State, str] | None:
        question = self.entry.question
        departed = question.departed(self._site.members)
        if record.state == record.FAILED:
            return "failed", record.reason
        if record.state == record.ANSWERED and self.status.state == "running":
            return "answered", ""
        if record.state != record.WAITING and self._name not in record.roster:
            return "left out", "it went on without this site"
        if record.state == record.ANSWERED:
            return "left out", "it was answered before this site began"
        if self.entry.decision() is False:
            return "declined", ""
        if question.has_expired:
            return "failed", f"it is dated {question.date}, which is too long ago"
        if revoked := departed & {question.terms.analyst.name, *record.roster}:
            return "failed", f"{min(revoked)} is no longer a member"
        if config and (refusal := policy.refusal(self.entry, self._name, config)):
            return "refused", refusal
        return None

    async def _consent_if_approved(self, config: NodeConfig) -> None:
        inbox, question = self._site.inbox, self.entry.question
        if self.entry.decision():
            inbox.accept(question.parties)
        elif why := policy.why_manual(self.entry, inbox, config.policy):
            headline = wording.headline(question, self._name)
            self._say(logging.INFO, f"{headline} It waits for `barymesh approve`, since {why}")
            return
        elif not inbox.accepted():
            inbox.accept([*self._site.members, *question.parties])
        await self._guarded(self._consent(config), "left out")

    async def _consent(self, config: NodeConfig) -> None:
        preparation = Preparation(self.entry, self._site.inbox, config)
        frame = self._site.frames.get(self.entry.job.measures[self._name]["dataset"])
        async with self._site.reading:
            self._save(await asyncio.to_thread(preparation.consent, frame, self._site.address))

    async def _begin(self, record: pb.Record, config: NodeConfig) -> None:
        if self.status.state == "approved":
            roster = {name: record.consents[name].SerializeToString() for name in record.roster}
            self._save(replace(self.status, state="running", roster=roster))
        preparation = Preparation(self.entry, self._site.inbox, config)
        async with self._site.reading:
            run = await asyncio.to_thread(preparation.run, self.status)
        site = self._site
        self.running = Running(self.entry, site.member, run, site.hub, audit=site.audit)
        direct = {name: address if site.address else "" for name, address in run.neighbours.items()}
        self._agent = asyncio.create_task(self.running.until_stopped(direct))
        self._agent.add_done_callback(lambda _: self._news.set())

    async def _guarded(self, work: Awaitable[None], state: State) -> None:
        """Whatever goes wrong with one question ends that question, and not the node."""
        try:
            await work
        except NoCommonKeyError as error:
            await self._end(state, str(error), is_public=state == "failed")
        except (InputError, SetupError) as error:
            await self._end(state, str(error))
        except MemoryError:
            await self._end(state, "this machine has too little memory for it")
        except Exception as error:
            await self._end(state, self._fault(error))

    def _fault(self, error: Exception) -> str:
        log.error("question %s met a fault in barymesh", self._id, exc_info=error)
        return f"barymesh met a fault of its own: {error!r}"

    async def _end(self, state: State, note: str, *, is_public: bool = False) -> None:
        await self._stop_agent()
        if state == "answered":
            note = self.status.note
            if not (self.entry.result / "summary.json").exists():
                state, note = "left out", "the others went on without this site"
        reason = note.rstrip(".") if is_public or state == "refused" else ""
        roster = dict.fromkeys(self.status.roster, b"")
        self._save(Status(state, note, reason, roster=roster))
        shutil.rmtree(self.entry.work, ignore_errors=True)

    async def _stop_agent(self) -> None:
        if self.running and self._agent:
            self.running.stop.set()
            await asyncio.gather(self._agent, return_exceptions=True)
        self.running = self._agent = None

    def _save(self, status: Status) -> None:
        self.entry.save(status)
        self.status = status
        self._say(logging.INFO, status.state + (f": {status.note}" if status.note else ""))

    def _say(self, level: int, news: str) -> None:
        if news != self._said:
            self._said = news
            line = "".join(c if c.isprintable() else " " for c in news)
            log.log(level, "question %s: %s", self._id, line)
