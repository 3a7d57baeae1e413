"""Fingerprints of what a job asks its sites to read, so that two versions of it never mix.

A site's *request* is its measure's keys, paths aside, and its weight. The job's *question* is
all the requests together. Neighbours compare the question, and the coordinator and the operator
check each request. docs/faults.md explains who is refused when.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from barymesh.job import schema
from barymesh.job.fingerprint import digest

_PATH_KEYS = ("path", "mask")
"""Each deployment puts files elsewhere, so only the presence of these keys counts."""


@dataclass(frozen=True)
class Question:
    """What a whole job asks."""

    identity: str
    requests: Mapping[str, str]
    """The fingerprint of each agent's request, by name."""

    def site_keys(self, agent: schema.AgentSpec) -> dict[str, str]:
        """The keys that tie this agent's site file to the question."""
        keys = {"question": self.identity}
        if request := self.requests.get(agent.name):
            keys["request"] = request
            if (written := request_of(agent)) != request:
                keys["rewritten"] = written
        return keys


@dataclass(frozen=True)
class Assignment:
    """What one site file says that its site was asked."""

    question: str = ""
    """Empty in a site file of release 0.2.0 or earlier."""
    request: str = ""
    """As the job stated it, whatever the site has edited since."""
    is_edited: bool = False
    """Whether the site has changed its measure or weight since the file was written."""

    @staticmethod
    def of(spec: schema.SiteSpec) -> "Assignment":
        actual = request_of(spec.agent)
        is_edited = actual != (spec.rewritten or spec.request or actual)
        return Assignment(spec.question or "", spec.request or actual, is_edited)

    def for_operator(self, *, masked: bool) -> str:
        """The request, unless it could reveal a hidden weight that the site chose itself."""
        return self.request if self.question or not masked else public_part(self.request)


def question_of(agents: Sequence[schema.AgentSpec], *, masked: bool, has_quorum: bool) -> Question:
    """Every site sees the identity and could test guesses on it, so it omits what masks hide."""
    requests = {agent.name: request_of(agent) for agent in agents}
    shown = {name: public_part(each) if masked else each for name, each in requests.items()}
    # Members learn the total weight anyway, but not that of the sites which a quorum leaves out.
    total = None if has_quorum else math.fsum(agent.stated_weight for agent in agents)
    return Question(f"question-{digest([sorted(shown.items()), total])}", requests)


def request_of(agent: schema.AgentSpec) -> str:
    """Two digests with a dot between: of what neighbours may know, and of what masks hide.

    Keys at their defaults are left out, so a key added by a later release changes no fingerprint.
    """
    keys: dict[str, Any] = msgspec.to_builtins(agent.measure) or {}
    if "path" in keys:
        public = keys | {key: True for key in _PATH_KEYS if key in keys}
        hidden = {}
    else:
        # The parameters of a distribution are the site's data.
        public = {"kind": keys.get("kind")}
        hidden = keys
    parts = (public, [agent.weight, hidden])
    return ".".join(digest(part) for part in parts)


def public_part(request: str) -> str:
    """The part of a request's fingerprint that a neighbour may see under masks."""
    return request.partition(".")[0]
