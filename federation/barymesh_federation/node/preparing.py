"""From an approved question to a signed consent, and from the roster to a site file."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from barymesh.errors import InputError
from barymesh.job.load import Job, load_site
from barymesh.job.question import Question as Fingerprint
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.notices import collected
from barymesh.privacy.release import released
from barymesh_agent.source import Reading
from barymesh_federation import keys, stored
from barymesh_federation.asked_job import Keys
from barymesh_federation.node import extract
from barymesh_federation.node.config import NodeConfig
from barymesh_federation.node.extract import Extract, Labels
from barymesh_federation.node.inbox import Entry, Inbox, Status
from barymesh_federation.node.policy import privacy_under
from barymesh_proto.network import identity
from barymesh_proto.v1 import hub_pb2 as pb

_LEAST_LABEL_BYTES = 1024


@dataclass(frozen=True)
class Run:
    """All that an agent needs for one question."""

    site_file: Path
    reading: Reading
    keys_folder: Path
    ledger: Path
    neighbours: dict[str, str]
    """By name: the address at which it accepts calls, or nothing."""
    roster: list[str]


class Preparation:
    """Its methods read data, so they run in a thread. An `InputError` may quote the data."""

    def __init__(self, entry: Entry, inbox: Inbox, config: NodeConfig) -> None:
        self._entry = entry
        self._job = entry.job
        self._question = entry.question
        self._member = inbox.member
        self._policy = config.policy
        self._privacy = privacy_under(entry.job, config.policy)
        self._asked = entry.job.measures[inbox.member.name]
        self._dataset = config.datasets[self._asked["dataset"]]
        self._ledger = inbox.ledger(self._asked["dataset"])
        self._keys = entry.work / "keys"

    def consent(self, frame: Any, address: str) -> Status:
        """Take the rows, and try them on the job, so that a site that consents can also run."""
        with collected() as notes:
            taken = self._extract(frame)
            everyone = dict.fromkeys(self._question.sites, pb.Consent())
            job = self._load(everyone, taken.measure, self._found([taken.labels], least=1))
        site = self._read(job).site
        if self._asked["kind"] == "histogram" and site.member.measure:
            extract.check_count(site.member.measure, self._policy.min_rows)
        # The ledger has the last word on the budget. The run will reuse this release.
        released(site.member, site.support, self._ledger)
        key = keys.new_key()
        certificate = keys.self_signed(key, identity.agent_identity(self._member.name))
        stored.write(self._keys / identity.KEY_FILE, keys.private_pem(key))
        stored.write(self._keys / identity.CERTIFICATE_FILE, certificate)
        consent = pb.Consent(
            question=self._question.digest,
            certificate=certificate,
            min_sites=self._policy.min_sites,
            epsilon=self._privacy.epsilon or 0,
            address=address,
            labels=self._sealed(taken.labels),
        )
        signed = keys.sign(self._member.key, consent).SerializeToString()
        return Status("approved", " ".join(notes), consent=signed, measure=taken.measure)

    def run(self, status: Status) -> Run:
        """Check the roster that the hub chose, and write the site file for it."""
        roster = self._checked_roster(status)
        trusted = (
            keys.only_for(consent.certificate, identity.agent_identity(name))
            for name, consent in roster.items()
        )
        stored.write(self._keys / identity.CA_FILE, b"".join(trusted))
        labels = [self._opened(consent) for consent in roster.values()]
        masked = LEAST_MASKED_SITES if self._privacy.masked else 1
        least = max(masked, *(consent.min_sites for consent in roster.values()))
        with collected():
            job = self._load(roster, status.measure, self._found(labels, least))
        own = self._member.name
        around = sorted(b if a == own else a for a, b in job.edges if own in (a, b))
        neighbours = {name: roster[name].address for name in around}
        path = self._entry.work / "site.yaml"
        return Run(path, self._read(job), self._keys, self._ledger, neighbours, sorted(roster))

    def _extract(self, frame: Any) -> Extract:
        work, asked = self._entry.work, self._asked
        stored.make_folder(work)
        own = extract.own_measure(asked, self._dataset, frame, self._member.folder, work)
        if asked["kind"] not in ("samples", "quantiles"):
            return Extract(msgspec.to_builtins(extract.spec_of(own)))
        job = self._job.load_for_checking(work, self._question.terms.arrays)
        measure = extract.spec_of(own).build(job.support, work, job.spec.support)
        least = 1 if self._dataset.kind == "quantiles" else self._policy.min_rows
        # Under differential privacy it is the noise that hides small groups, and leaving them out
        # beforehand would let one row decide on many.
        by_key = not self._privacy.epsilon
        return extract.extract_rows(measure, job.support, own, work, least=least, by_key=by_key)

    def _checked_roster(self, status: Status) -> dict[str, pb.Consent]:
        question = self._question
        roster = {
            name: question.consent_of(name, pb.Signed.FromString(signed))
            for name, signed in status.roster.items()
        }
        if status.roster.get(self._member.name) != status.consent:
            raise keys.ForgedError("the hub began the question without this site's own consent.")
        if len(roster) < max(question.terms.fewest, self._policy.min_sites):
            raise keys.ForgedError(f"the hub began the question with only {len(roster)} sites.")
        return roster

    def _load(self, roster: Mapping[str, pb.Consent], measure: Keys, found: Keys) -> Job:
        agents: dict[str, Keys] = {
            name: {"privacy": {"epsilon": consent.epsilon or None}}
            for name, consent in roster.items()
        }
        own = {"epsilon": self._privacy.epsilon, "budget": self._privacy.budget}
        agents[self._member.name] = {"measure": measure, "privacy": own}
        terms = self._question.terms
        quorum = self._question.quorum_among(roster) if terms.quorum else None
        job = self._job.load(self._entry.work, terms.arrays, agents, quorum=quorum, found=found)
        # Each site's file names its own copy of the rows, so agents compare the signed question.
        return replace(job, question=Fingerprint(f"question-{self._question.digest.hex()}", {}))

    def _read(self, job: Job) -> Reading:
        path = self._entry.work / "site.yaml"
        stored.write(path, job.site_text(job.names.index(self._member.name)).encode())
        with collected() as notes:
            site = load_site(path)
        # The site file names only the copied rows. The ledger must tell filters apart.
        member = replace(site.member, selection=json.dumps(self._asked, sort_keys=True))
        return Reading(replace(site, member=member), tuple(notes))

    def _found(self, labels: list[Labels], least: int) -> Keys:
        """The keys that at least so many sites hold, and the levels that any does."""
        support = self._job.support
        found: Keys = {}
        if support["kind"] == "free" and not support.get("levels"):
            found["levels"] = sorted({level for each in labels for level in each.levels}) or None
        if self._job.by:
            holders = Counter(key for each in labels for key in set(map(tuple, self._held(each))))
            wanted = map(tuple, support.get("keys") or sorted(holders))
            found["keys"] = [key for key in wanted if holders[key] >= least]
            if not found["keys"]:
                raise NoCommonKeyError(f"no key has enough rows at {least} of the sites.")
        return found

    def _held(self, labels: Labels) -> list[list[str]]:
        """A site under differential privacy does not say, and counts as holding every key."""
        if labels.keys is None:
            return list(self._job.support.get("keys") or ())
        return labels.keys

    def _sealed(self, labels: Labels) -> dict[str, bytes]:
        """Padded to a power of two, so that the hub learns little of their number."""
        if not labels.keys and not labels.levels:
            return {}
        listed = set(map(tuple, self._job.support.get("keys") or ()))
        held = [key for key in labels.keys or () if not listed or tuple(key) in listed]
        plain = msgspec.json.encode(Labels(None if self._privacy.epsilon else held, labels.levels))
        padded = plain.ljust(max(_LEAST_LABEL_BYTES, 1 << len(plain).bit_length()))
        sites = self._question.sites.items()
        return {name: keys.encrypt(padded, party, self._context) for name, party in sites}

    def _opened(self, consent: pb.Consent) -> Labels:
        if (sealed := consent.labels.get(self._member.name)) is None:
            return Labels()
        plain = keys.decrypt(sealed, self._member.key, self._context)
        try:
            return msgspec.json.decode(plain, type=Labels)
        except msgspec.MsgspecError:
            raise keys.ForgedError("a site's list of keys cannot be read.") from None

    @property
    def _context(self) -> bytes:
        return b"barymesh labels " + self._question.digest


class NoCommonKeyError(InputError):
    """Every site finds this alike, so the analyst may be told."""
