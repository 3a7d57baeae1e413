"""What all sites of a job must agree on, and the name that results give it."""

import hashlib
import json
from collections.abc import Mapping, Sequence

from barymesh.model.settings import Settings
from barymesh.model.supports import Space


def terms_of(
    graph: str, support: Space, settings: Settings, sites: Sequence[str], quorum: int | None
) -> dict[str, str]:
    """By job key. `graph` is the job's identity. Sites share a seed only to draw edges from."""
    terms = {"job": graph, **support.fingerprint()}
    terms |= {key: str(value) for key, value in settings.stated().items()}
    if settings.active is None:
        del terms["seed"]
    if settings.masked or quorum:
        terms["sites"] = f"{len(sites)} with checksum {_digest(sorted(sites))}"
        terms["quorum"] = str(quorum)
    return terms


def job_name(terms: Mapping[str, str]) -> str:
    """The graph's identity, a dot, and a digest of the other terms."""
    return f"{terms['job']}.{_digest(sorted(terms.items()))}"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]
