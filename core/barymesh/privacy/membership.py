"""Who takes part in an epoch, with which data, and whether they may answer."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from barymesh.errors import PeerError
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.model.problem import Member, Problem
from barymesh.privacy.vault import Vault

ENTRY_BYTES = 160
"""Room for an entry without a key."""


class Precedent(NamedTuple):
    """The members and data for which a site last sent masked terms."""

    digest: str = ""
    allows_differences: bool = True
    """Whether all those members did."""


class Entry(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True):
    """One site's line of the membership. Nothing in it tells of the site's data."""

    name: str
    version: str
    has_weight: bool = True
    allows_differences: bool = False
    precedent: Precedent | None = None
    key: bytes = b""
    """In a masked job: its public key for this epoch."""
    proof: bytes = b""
    """Its signature on all the rest."""


@dataclass(frozen=True)
class Participant:
    """What a real agent brings to an epoch, beside its data."""

    version: str = ""
    precedent: Precedent | None = None
    vault: Vault = field(default_factory=Vault)

    def entry(self, member: Member) -> Entry:
        privacy = member.privacy
        allows = privacy.allow_differences
        if allows is None:
            allows = privacy.epsilon is not None
        return Entry(member.name, self.version, bool(member.weight > 0), allows, self.precedent)


class Obstacle(NamedTuple):
    """Why an epoch has no answer. All its members find the same one."""

    reason: str
    is_shortage: bool
    """Whether more sites would mend it."""


def line_of(entry: Entry) -> bytes:
    return msgspec.json.encode(entry) + b"\n"


class Membership:
    def __init__(self, lines: bytes, problem: Problem) -> None:
        self._problem = problem
        try:
            entries = msgspec.json.Decoder(Entry).decode_lines(lines)
        except msgspec.MsgspecError:
            raise PeerError("the list of sites was damaged on its way.") from None
        self.entries = {entry.name: entry for entry in sorted(entries, key=lambda e: e.name)}
        strangers = self.entries.keys() - set(problem.sites) if problem.sites else set()
        if strangers or len(self.entries) < len(entries):
            raise PeerError(
                f"the list of sites has {min(strangers, default='one of them twice'):.63}, unlike "
                "this site's own file. Give all sites the same job."
            )
        self.absent = tuple(sorted(set(problem.sites) - self.entries.keys()))
        self.versions = {name: entry.version for name, entry in self.entries.items()}
        digest = hashlib.sha256(json.dumps(self.versions).encode()).hexdigest()[:24]
        self.precedent = Precedent(digest, all(entry.allows_differences for entry in entries))
        self.obstacle = self._shortage() or self._difference(entries)

    def _shortage(self) -> Obstacle | None:
        problem = self._problem
        needed = problem.quorum or len(problem.sites)
        weighty = sum(entry.has_weight for entry in self.entries.values())
        least_weighty = LEAST_MASKED_SITES if problem.settings.masked else 1
        if len(self.entries) >= needed and weighty >= least_weighty:
            return None
        missing = ", ".join(self.absent[:10]) + (" and others" if len(self.absent) > 10 else "")
        lack = f"the job needs {needed} sites and has {len(self.entries)}"
        if len(self.entries) >= needed:
            lack = f"the job needs {least_weighty} sites with a weight above 0 and has {weighty}"
        return Obstacle(f"{lack}; out of reach: {missing or 'none'}", is_shortage=True)

    def _difference(self, entries: Sequence[Entry]) -> Obstacle | None:
        earlier = {entry.precedent for entry in entries if entry.precedent}
        others = [each for each in earlier if each.digest != self.precedent.digest]
        if not others or not self._problem.settings.masked:
            return None
        if all(each.allows_differences for each in (self.precedent, *others)):
            return None
        return Obstacle(
            "the members or their data differ from those of this job's earlier masked sums, and "
            "the difference of two answers gives away what changed. Undo the change; or set "
            "privacy.epsilon or privacy.allow_differences at every site, before the change; or, "
            "if all sites accept the risk, delete all their state folders",
            is_shortage=False,
        )


Seat = Participant
