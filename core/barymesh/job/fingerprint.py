"""The settings that all sites of a job must agree on, and the name that results give them."""

import hashlib
import json
from collections.abc import Mapping, Sequence

from barymesh.model.settings import Settings
from barymesh.model.supports import Space


def fingerprint_of(
    graph: str,
    support: Space,
    settings: Settings,
    sites: Sequence[str],
    quorum: int | None,
    question: str,
) -> dict[str, str]:
    """The job's fingerprint by job key, which neighbours compare as `Hello.terms`.

    `graph` is the job's identity. Sites need the same seed only if they draw edges from it.
    """
    fingerprint = {"job": graph, **support.fingerprint()}
    fingerprint |= {key: str(value) for key, value in settings.stated().items()}
    if settings.active is None:
        del fingerprint["seed"]
    if settings.masked or quorum:
        fingerprint["sites"] = f"{len(sites)} with checksum {digest(sorted(sites))}"
        fingerprint["quorum"] = str(quorum)
    if question:
        fingerprint["question"] = question
    return fingerprint


def job_name(fingerprint: Mapping[str, str]) -> str:
    """The graph's identity, a dot, and a digest of the settings.

    It leaves out the question, since clients of release 0.2.0 compute this name for themselves.
    """
    settings = sorted(item for item in fingerprint.items() if item[0] != "question")
    return f"{fingerprint['job']}.{digest(settings)}"


def digest(value: object) -> str:
    """A short hash of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
