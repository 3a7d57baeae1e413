"""A signed question, and the rules on who takes part. The hub and the nodes both apply them."""

import hashlib
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from google.protobuf.message import DecodeError

from barymesh_federation import keys, stored
from barymesh_proto.errors import SetupError
from barymesh_proto.v1 import hub_pb2 as pb

LIFETIME_DAYS = 14
"""A question that has no answer by then is closed, and a node never takes up an older one."""

MOST_BYTES = 16 << 20
"""Of a signed question, or of a consent."""

MOST_RESULT_BYTES = 1 << 30

NAME = re.compile(r"[A-Za-z0-9](?:[A-Za-z0-9_.-]{0,38}[A-Za-z0-9])?")
"""A member's name is also its agent's, and with its suffix must fit a certificate's subject."""

ID = re.compile(r"[0-9a-f]{12}")
OPEN = (pb.Record.WAITING, pb.Record.RUNNING)


@dataclass(frozen=True)
class Question:
    """Whoever holds one has checked that the analyst named in it signed it."""

    signed: pb.Signed
    terms: pb.Question

    @staticmethod
    def verified(signed: pb.Signed) -> "Question":
        try:
            terms = pb.Question.FromString(signed.body)
        except DecodeError:
            raise keys.ForgedError("the question cannot be read.") from None
        names = [party.name for party in (terms.analyst, *terms.sites)]
        if not all(map(NAME.fullmatch, names)) or len(set(names)) < len(names):
            raise keys.ForgedError("the question names its members wrongly.")
        if not terms.analyst.is_analyst or any(site.is_analyst for site in terms.sites):
            raise keys.ForgedError("only an analyst asks, and only sites are asked.")
        if not 0 < terms.asked < 1e11:
            raise keys.ForgedError("the question has no date.")
        return Question(signed, keys.verified(signed, pb.Question, terms.analyst))

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self.signed.body).digest()

    @property
    def id(self) -> str:
        return self.digest.hex()[:12]

    @cached_property
    def sites(self) -> dict[str, pb.Party]:
        return {site.name: site for site in self.terms.sites}

    @property
    def parties(self) -> list[pb.Party]:
        return [self.terms.analyst, *self.terms.sites]

    @property
    def has_expired(self) -> bool:
        return abs(time.time() - self.terms.asked) > LIFETIME_DAYS * 86400

    @property
    def date(self) -> str:
        return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(self.terms.asked))

    def departed(self, members: Iterable[pb.Party]) -> set[str]:
        """Its parties that are not among these members, with the same role and key."""
        present = {member.name: member for member in members}
        return {party.name for party in self.parties if present.get(party.name) != party}

    def consent_of(self, site: str, signed: pb.Signed) -> pb.Consent:
        """Raises `ForgedError` unless that invited site signed it, for this question."""
        if site not in self.sites:
            raise keys.ForgedError(f"{site!r:.70} was not asked.")
        consent = keys.verified(signed, pb.Consent, self.sites[site])
        if consent.question != self.digest:
            raise keys.ForgedError(f"the consent of {site} is to another question.")
        return consent

    def quorum_among(self, roster: Mapping[str, pb.Consent]) -> int:
        """How many of the sites that began must finish: over half, and all that any asks for."""
        if not self.terms.quorum:
            return len(roster)
        asked = [consent.min_sites for consent in roster.values()]
        return min(len(roster), max(self.terms.quorum, len(roster) // 2 + 1, *asked))


class QuestionFile(stored.Stored):
    """A member's own copy of a question, in that question's folder."""

    body: bytes
    signature: bytes

    @staticmethod
    def save(folder: Path, question: Question) -> None:
        signed = question.signed
        stored.write(folder / "question.json", QuestionFile(signed.body, signed.signature))

    @staticmethod
    def load(folder: Path) -> Question | None:
        if (found := stored.read(folder / "question.json", QuestionFile)) is None:
            return None
        try:
            return Question.verified(pb.Signed(body=found.body, signature=found.signature))
        except keys.ForgedError:
            raise SetupError(f"{folder} is damaged. Restore it, or delete it.") from None


def largest_roster(consents: Mapping[str, pb.Consent]) -> list[str]:
    """The most sites that can take part together, given each one's `min_sites`."""
    names = sorted(consents, key=lambda name: consents[name].min_sites)
    while names and consents[names[-1]].min_sites > len(names):
        names.pop()
    return sorted(names)


def standing(record: pb.Record, site: str) -> str:
    """What a site has said, as far as the hub and the analyst may know."""
    if site in record.refusals:
        return "declined"
    return "approved" if site in record.consents else "not answered"


def is_awaited(record: pb.Record, site: str) -> bool:
    """Whether the hub still counts on this site."""
    is_running = record.state == record.RUNNING and site in record.roster
    return (record.state == record.WAITING or is_running) and site not in record.refusals


def state_of(record: pb.Record) -> str:
    return str(pb.Record.State.Name(record.state)).lower()
