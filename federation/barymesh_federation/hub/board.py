"""The list of questions: when each begins, with which sites, and when it is over.

Every change is on disk before anybody hears of it. The nodes check each decision for themselves.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from barymesh_federation.errors import RefusedError
from barymesh_federation.hub.records import Records
from barymesh_federation.question import (
    LIFETIME_DAYS,
    OPEN,
    Question,
    largest_roster,
    state_of,
)
from barymesh_proto.v1 import hub_pb2 as pb

log = logging.getLogger("barymesh.hub")

GRACE_SECONDS = 10.0
"""How long silent sites are waited for, once a question has its quorum or cannot get enough."""

TURN_SECONDS = 300.0
"""How long a running question keeps later ones waiting."""

MOST_OPEN = 100
"""Of one analyst's questions."""


@dataclass(eq=False)
class Watcher:
    """One member's stream of news."""

    member: pb.Party
    ids: set[str]
    """The open questions that it follows."""
    unsent: dict[str, None] = field(default_factory=dict)
    wake: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class _Open:
    question: Question
    record: pb.Record
    consents: dict[str, pb.Consent]
    since: float | None = None
    """When the grace for silent sites began, and then when the run did."""


class Board:
    def __init__(self, records: Records, members: list[pb.Party]) -> None:
        self.records = records
        self.members = members
        self.closed = Counter[str]()
        """The number of questions in each final state."""
        self._open: dict[str, _Open] = {}
        self._watchers: set[Watcher] = set()
        for record in records.all():
            if record.state not in OPEN:
                self.closed[state_of(record)] += 1
                continue
            question = Question.verified(record.question)
            consents = {n: question.consent_of(n, s) for n, s in record.consents.items()}
            self._open[record.id] = _Open(question, record, consents, time.monotonic())

    @property
    def online(self) -> set[str]:
        return {each.member.name for each in self._watchers if not each.member.is_analyst}

    def open_questions(self) -> list[tuple[Question, pb.Record]]:
        return [(each.question, each.record) for each in self._open.values()]

    def find(self, question_id: str, member: pb.Party) -> pb.Record:
        """The record of a question to which this member is a party."""
        if each := self._open.get(question_id):
            question, record = each.question, each.record
        elif closed := self.records.get(question_id):
            question, record = Question.verified(closed.question), closed
        if not (each or closed) or member not in question.parties:
            raise RefusedError(f"{member.name} has no question {question_id!r:.20} at this hub.")
        return record

    def concerning(self, member: pb.Party, ids: list[str]) -> list[str]:
        """These questions, and for a site every open one that invites it."""
        invited = (key for key, each in self._open.items() if member in each.question.terms.sites)
        return list(dict.fromkeys([*ids, *invited]))

    @contextmanager
    def watching(self, member: pb.Party, ids: list[str]) -> Iterator[Watcher]:
        ids = self.concerning(member, ids)
        watcher = Watcher(member, self._open.keys() & ids, dict.fromkeys(ids))
        self._watchers.add(watcher)
        self._wake_all()
        try:
            yield watcher
        finally:
            self._watchers.remove(watcher)
            self._wake_all()

    def set_members(self, members: list[pb.Party]) -> None:
        if members != self.members:
            self.members = members
            self._wake_all()

    def post(self, question: Question) -> None:
        if self.records.get(question.id):
            return
        analyst = question.terms.analyst
        if question.has_expired:
            raise RefusedError(f"the question is dated {question.date}. Set this machine's clock.")
        if sum(e.question.terms.analyst == analyst for e in self._open.values()) >= MOST_OPEN:
            raise RefusedError(
                f"{analyst.name} has {MOST_OPEN} open questions. Withdraw some with "
                "`barymesh decline`."
            )
        record = pb.Record(id=question.id, question=question.signed)
        self.records.save(record)
        self._open[question.id] = _Open(question, record, {})
        for watcher in self._watchers:
            if watcher.member in question.terms.sites:
                watcher.ids.add(question.id)
        log.info("%s asks question %s", analyst.name, question.id)
        self._tell(record)

    def approve(self, question_id: str, site: str, signed: pb.Signed) -> None:
        each = self._open.get(question_id)
        if each and site not in each.consents:
            consent = each.question.consent_of(site, signed)
            with self._changing(each) as record:
                record.consents[site].CopyFrom(signed)
            each.consents[site] = consent

    def decline(self, question_id: str, site: str, reason: str) -> None:
        if each := self._open.get(question_id):
            with self._changing(each) as record:
                record.refusals[site] = reason

    def deliver(self, question_id: str, site: str, delivery: pb.Delivery) -> None:
        if each := self._open.get(question_id):
            with self._changing(each) as record:
                record.deliveries[site].CopyFrom(delivery)

    def go_on(self, question_id: str) -> None:
        """Stop waiting for silent sites, if those that have approved are enough."""
        each = self._open.get(question_id)
        if each and len(self._candidates(each)[0]) >= each.question.terms.fewest:
            with self._changing(each) as record:
                record.goes_on = True

    def withdraw(self, question_id: str) -> None:
        if each := self._open.get(question_id):
            self._close(each, "its analyst withdrew it")

    def report(self, question_id: str, round_number: int) -> None:
        """Rounds are for the analyst's progress line, and are not worth a write to disk."""
        each = self._open.get(question_id)
        if each and round_number > each.record.round:
            each.record.round = round_number
            self._tell(each.record, to_sites=False)

    def advance(self) -> None:
        """Take every question as far as it can go, oldest first."""
        for each in sorted(self._open.values(), key=lambda each: each.question.terms.asked):
            departed = each.question.departed(self.members)
            if each.question.terms.analyst.name in departed:
                self._close(each, "its analyst was revoked")
            elif each.question.has_expired:
                self._close(each, f"it had no answer within {LIFETIME_DAYS} days")
            elif each.record.state == pb.Record.WAITING:
                for name in departed.difference(each.record.refusals):
                    self.decline(each.record.id, name, "it is no longer a member")
                self._begin_if_ready(each)
            elif revoked := departed.intersection(each.record.roster):
                self._close(each, f"{min(revoked)} was revoked while it ran")
            else:
                self._end_if_over(each)

    def _candidates(self, each: _Open) -> tuple[list[str], set[str]]:
        """The sites that could begin now, and those that may yet approve."""
        out = set(each.record.refusals)
        approved = {name: c for name, c in each.consents.items() if name not in out}
        return largest_roster(approved), each.question.sites.keys() - approved.keys() - out

    def _begin_if_ready(self, each: _Open) -> None:
        terms = each.question.terms
        roster, silent = self._candidates(each)
        is_enough = len(roster) >= max(terms.fewest, 1)
        is_hopeless = len(terms.sites) - len(each.record.refusals) < terms.fewest
        is_decided = is_hopeless or (is_enough and terms.quorum)
        each.since = (each.since or time.monotonic()) if is_decided else None
        is_late = each.since and time.monotonic() - each.since > GRACE_SECONDS
        if silent and not is_late and not (is_enough and each.record.goes_on):
            return
        if not is_enough:
            self._close(each, _too_few(each, len(roster)))
        elif not self._is_busy():
            with self._changing(each) as record:
                record.roster.extend(roster)
                record.state = pb.Record.RUNNING
            each.since = time.monotonic()
            log.info("question %s begins with %s", record.id, ", ".join(roster))

    def _is_busy(self) -> bool:
        """Questions take turns, but one that waits for an absent site holds up no other."""
        return any(
            each.record.state == pb.Record.RUNNING
            and self.online.issuperset(each.record.roster)
            and time.monotonic() - (each.since or 0) < TURN_SECONDS
            for each in self._open.values()
        )

    def _end_if_over(self, each: _Open) -> None:
        record = each.record
        quorum = each.question.quorum_among({name: each.consents[name] for name in record.roster})
        left = set(record.roster).intersection(record.refusals).difference(record.deliveries)
        for delivery in record.deliveries.values():
            alike = {name for name, other in record.deliveries.items() if other == delivery}
            awaited = (set(delivery.present) - alike - left) & self.online
            if len(alike) >= quorum and not awaited:
                with self._changing(each) as changed:
                    for name in set(record.deliveries) - alike:
                        del changed.deliveries[name]
                self._close(each, "")
                return
        if len(record.roster) - len(left) < quorum:
            self._close(each, f"{', '.join(sorted(left))} stopped while it ran")

    def _close(self, each: _Open, failure: str) -> None:
        with self._changing(each) as record:
            record.state = pb.Record.FAILED if failure else pb.Record.ANSWERED
            record.reason = failure
            for consent in record.consents.values():
                consent.Clear()
        del self._open[record.id]
        self.closed[state_of(record)] += 1
        for watcher in self._watchers:
            watcher.ids.discard(record.id)
        if failure:
            self.records.delete_results(record.id)
        log.info(
            "question %s %s", record.id, f"has failed: {failure}" if failure else "is answered"
        )

    @contextmanager
    def _changing(self, each: _Open) -> Iterator[pb.Record]:
        """A copy to change, which counts only once it is on disk."""
        record = pb.Record()
        record.CopyFrom(each.record)
        yield record
        if record != each.record:
            self.records.save(record)
            each.record = record
            self._tell(record)

    def _tell(self, record: pb.Record, *, to_sites: bool = True) -> None:
        for watcher in self._watchers:
            if record.id in watcher.ids and (to_sites or watcher.member.is_analyst):
                watcher.unsent[record.id] = None
                watcher.wake.set()

    def _wake_all(self) -> None:
        for watcher in self._watchers:
            watcher.wake.set()


def _too_few(each: _Open, able: int) -> str:
    willing = [c for name, c in each.consents.items() if name not in each.record.refusals]
    if len(willing) > able and len(willing) >= each.question.terms.fewest:
        return f"only {len(willing)} sites approved, and some of their policies ask for more"
    return f"it needs {each.question.terms.fewest} sites, and {len(willing)} approved"
