"""Who takes part in an epoch, with which data, and whether they may answer."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from barymesh.errors import PeerError
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.model.problem import Member, Problem
from barymesh.privacy.vault import Vault

ENTRY_BYTES = 160
"""The most bytes that an entry without a key takes."""


class Precedent(NamedTuple):
    """The members and data versions for which a site last sent masked summands."""

    digest: str = ""
    allows_differences: bool = True
    """Whether all those members allowed a later answer on other members or data."""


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
    left_out: tuple[str, ...] = ()
    """The neighbours whose links this epoch goes without."""
    earlier_versions: Mapping[str, str] = field(default_factory=dict)
    """The sites of the precedent, with their data versions. They serve to name what changed."""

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
    """Whether the cause is that too few sites are present."""


LeftOut = dict[str, list[str]]
"""The line of an agent that leaves out some links: its name, and the neighbours at their ends."""


def line_of(entry: Entry | LeftOut) -> bytes:
    return msgspec.json.encode(entry) + b"\n"


def dead_link_warning(one: str, other: str) -> str:
    return (
        f"the link between {' and '.join(sorted((one, other)))} is down while both are alive, so "
        "the mesh goes on without that link. Check the network between them."
    )


class Membership:
    """The sites that can reach each other in one epoch. Every agent finds the same."""

    def __init__(
        self, lines: bytes, problem: Problem, earlier_versions: Mapping[str, str] | None = None
    ) -> None:
        self._problem = problem
        self._earlier_versions = earlier_versions or {}
        try:
            decoded = msgspec.json.Decoder(Entry | LeftOut).decode_lines(lines)
        except msgspec.MsgspecError:
            raise PeerError("the list of sites was damaged on its way.") from None
        entries = [line for line in decoded if isinstance(line, Entry)]
        left_out = {k: v for line in decoded if isinstance(line, dict) for k, v in line.items()}
        cut = {(name, other) for name, others in left_out.items() for other in others}
        self.dead_links = sorted((a, b) for a, b in cut if a < b and (b, a) in cut)
        """Links that are left out, although both their ends take part."""
        self._unreached = sorted({b for a, b in cut if (b, a) not in cut})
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
        if self._unreached and not problem.sites:
            # Without a list of sites, any agent that is cut off may hold data or lead to some.
            reason = f"the job needs every agent; out of reach: {_listed(self._unreached)}"
            return Obstacle(reason, is_shortage=True)
        needed = problem.quorum or len(problem.sites)
        weighty = sum(entry.has_weight for entry in self.entries.values())
        least_weighty = LEAST_MASKED_SITES if problem.settings.masked else 1
        if len(self.entries) >= needed and weighty >= least_weighty:
            return None
        missing = _listed(self.absent)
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
            f"{self._what_changed()} since this job's last masked answer, and the difference of "
            "two answers gives away what changed. Undo the change; or, if all sites accept the "
            "risk, stop all agents and delete the file `checkpoint` in each state folder. It is "
            "too late to add privacy.epsilon or privacy.allow_differences: they count only if "
            "they were set for the first answer",
            is_shortage=False,
        )

    def _what_changed(self) -> str:
        then, now = self._earlier_versions, self.versions
        changes = {
            "changed data or weight": [n for n in now if then.get(n) not in (None, "", now[n])],
            "left": [name for name in then if name not in now],
            "joined": [name for name in now if then and name not in then],
        }
        found = [f"{_listed(names, 3)} {what}" for what, names in changes.items() if names]
        return " and ".join(found) or "the members or their data changed"


def _listed(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (" and others" if len(names) > most else "")
