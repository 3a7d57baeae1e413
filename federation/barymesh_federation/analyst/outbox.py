"""An analyst's questions on disk. Each is stored before it is sent, and so is each answer."""

import hashlib
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from barymesh.notices import warn
from barymesh_federation import keys, stored
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.member import Member
from barymesh_federation.question import ID, MOST_BYTES, Question, QuestionFile
from barymesh_proto.errors import SetupError
from barymesh_proto.v1 import hub_pb2 as pb


class PendingFile(stored.Stored):
    """Leads from what was asked to the question, until its outcome has been handed over."""

    id: str


class SitesFile(stored.Stored):
    keys: dict[str, str]
    """The fingerprint that each site had when it was last asked."""


@dataclass(frozen=True)
class Sent:
    folder: Path
    question: Question

    @property
    def result(self) -> Path:
        return self.folder.parent.parent / "results" / self.question.id

    @property
    def has_result(self) -> bool:
        return (self.result / "summary.json").exists()


class Outbox:
    def __init__(self, member: Member) -> None:
        self.member = member
        self._folder = member.folder / "questions"

    def get(self, question_id: str) -> Sent | None:
        folder = self._folder / question_id
        if ID.fullmatch(question_id) and (question := QuestionFile.load(folder)):
            return Sent(folder, question)
        return None

    def entries(self) -> Iterator[Sent]:
        return filter(None, (self.get(path.name) for path in self._folder.glob("*")))

    def pending(self, draft: Draft) -> Sent | None:
        """The same question, if an earlier call asked it and never got its outcome."""
        found = stored.read(self._pending_path(draft), PendingFile)
        return self.get(found.id) if found else None

    def settle(self, question_id: str) -> None:
        """From now on, to ask the same is to ask a new question."""
        for path in (self.member.folder / "pending").glob("*.json"):
            if stored.read(path, PendingFile) == PendingFile(question_id):
                path.unlink(missing_ok=True)

    def write(self, draft: Draft, directory: pb.Directory) -> Sent:
        sites = {party.name: party for party in directory.members if not party.is_analyst}
        job = draft.job_for(list(sites))
        terms = pb.Question(
            federation=keys.authority_digest(self.member.authority),
            analyst=self.member.party,
            sites=[sites[name] for name in job.measures],
            asked=time.time(),
            job=json.dumps(job.keys),
            arrays=draft.arrays,
            fewest=draft.fewest,
            quorum=job.keys.get("quorum") or 0,
        )
        if terms.ByteSize() > MOST_BYTES - 1024:
            raise SetupError(
                f"{draft.source}: a question may take {MOST_BYTES >> 20} MiB. Use fewer points."
            )
        question = Question.verified(keys.sign(self.member.key, terms))
        self._compare_keys(question)
        QuestionFile.save(self._folder / question.id, question)
        stored.write(self._pending_path(draft), PendingFile(question.id))
        return Sent(self._folder / question.id, question)

    def _compare_keys(self, question: Question) -> None:
        path = self.member.folder / "sites.json"
        earlier = found.keys if (found := stored.read(path, SitesFile)) else {}
        present = {name: keys.fingerprint(site.key) for name, site in question.sites.items()}
        for name, fingerprint in present.items():
            if earlier.get(name, fingerprint) != fingerprint:
                warn(
                    f"{name} has a new key, {fingerprint}. Check with the site that it is its own."
                )
        if earlier | present != earlier:
            stored.write(path, SitesFile(earlier | present))

    def _pending_path(self, draft: Draft) -> Path:
        digest = hashlib.sha256(json.dumps(draft.keys, sort_keys=True).encode())
        for role in sorted(draft.arrays):
            digest.update(draft.arrays[role])
        return self.member.folder / "pending" / f"{digest.hexdigest()[:24]}.json"
