"""A site's questions on disk, and the keys that it has accepted.

The node writes a question's status. `approve` and `decline` write only its decision, so either
works while the other is not running.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from barymesh_federation import keys, stored
from barymesh_federation.asked_job import AskedJob
from barymesh_federation.member import Member
from barymesh_federation.question import ID, Question, QuestionFile
from barymesh_proto.v1 import hub_pb2 as pb

State = Literal[
    "waiting", "approved", "running", "answered", "declined", "refused", "left out", "failed"
]
OPEN = ("waiting", "approved", "running")


class Status(stored.Stored):
    state: State = "waiting"
    note: str = ""
    """Why, for the site's own staff. It may quote the data, and never leaves the site."""
    reason: str = ""
    """Why, for the analyst. It follows from the question and node.yaml alone."""
    consent: bytes = b""
    """The signed consent, once there is one."""
    measure: dict[str, Any] = {}  # noqa: RUF012
    """The keys by which the site file names the rows that were consented to."""
    roster: dict[str, bytes] = {}  # noqa: RUF012
    """The signed consents of the sites with which it runs. A question runs with one roster only."""


class Decision(stored.Stored):
    is_approved: bool


class AcceptedFile(stored.Stored):
    keys: dict[str, str]
    """By member: its role and its key's fingerprint."""


@dataclass(frozen=True)
class Entry:
    """One question at one site."""

    folder: Path
    question: Question

    @cached_property
    def job(self) -> AskedJob:
        """Raises `InputError` if the job has a key that no question may have."""
        return AskedJob.parse(self.question.terms.job)

    @property
    def work(self) -> Path:
        """Holds the rows, the keys and the agent's state, until the question ends."""
        return self.folder.absolute() / "work"

    @property
    def result(self) -> Path:
        return self.folder.parent.parent / "results" / self.question.id

    def status(self) -> Status:
        return stored.read(self.folder / "status.json", Status) or Status()

    def save(self, status: Status) -> None:
        stored.write(self.folder / "status.json", status)

    def decision(self) -> bool | None:
        found = stored.read(self.folder / "decision.json", Decision)
        return found.is_approved if found else None

    def decide(self, *, is_approved: bool) -> None:
        stored.write(self.folder / "decision.json", Decision(is_approved))


class Inbox:
    def __init__(self, member: Member) -> None:
        self.member = member
        self._folder = member.folder / "questions"
        self._accepted = member.folder / "accepted.json"

    def get(self, question_id: str) -> Entry | None:
        folder = self._folder / question_id
        if ID.fullmatch(question_id) and (question := QuestionFile.load(folder)):
            return Entry(folder, question)
        return None

    def entries(self) -> Iterator[Entry]:
        return filter(None, (self.get(path.name) for path in self._folder.glob("*")))

    def take(self, record: pb.Record) -> Entry:
        """Store a question from the hub. Raises `ForgedError` unless it is a true one for us."""
        question = Question.verified(record.question)
        is_ours = question.terms.federation == keys.authority_digest(self.member.authority)
        if question.id != record.id or not is_ours or self.member.party not in question.parties:
            raise keys.ForgedError("the question is not for this site in this federation.")
        if (known := self.get(question.id)) is None:
            QuestionFile.save(self._folder / question.id, question)
            return Entry(self._folder / question.id, question)
        if known.question.digest != question.digest:
            raise keys.ForgedError("the hub has two questions with one id.")
        return known

    def ledger(self, dataset: str) -> Path:
        """One privacy ledger covers all questions on a listed dataset."""
        return self.member.folder / "ledgers" / dataset

    def accepted(self) -> dict[str, str]:
        """It is empty until the site's first question."""
        found = stored.read(self._accepted, AcceptedFile)
        return found.keys if found else {}

    def accept(self, parties: Iterable[pb.Party]) -> None:
        earlier = self.accepted()
        if (later := earlier | {party.name: _mark(party) for party in parties}) != earlier:
            stored.write(self._accepted, AcceptedFile(later))

    def strangers(self, question: Question) -> dict[str, str]:
        """The question's parties that are `new` here, or whose key has `changed`."""
        accepted = self.accepted()
        return {
            party.name: "changed" if party.name in accepted else "new"
            for party in question.parties
            if party.name != self.member.name and accepted.get(party.name) != _mark(party)
        }


def _mark(party: pb.Party) -> str:
    return f"{'analyst' if party.is_analyst else 'site'} {keys.fingerprint(party.key)}"
