"""An agent's state folder: its checkpoint, and what it remembers between starts."""

import hmac
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh.job.load import Site
from barymesh_agent import checkpoint


@dataclass
class Memo:
    """Hints for the next start, and for local tools. Losing them never changes a result."""

    starts: int = 0
    pid: int = 0
    listen: str | None = None
    metrics: str | None = None
    addresses: dict[str, str] = field(default_factory=dict)
    """Every neighbour, with its last known address."""
    released: bool = False
    """Whether all neighbours have said that they need nothing more."""


def read_memo(folder: Path) -> Memo:
    try:
        stored = json.loads((folder / "agent.json").read_bytes())
        return Memo(**{key: stored[key] for key in asdict(Memo()) if key in stored})
    except (OSError, ValueError, TypeError):
        return Memo()


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.memo = read_memo(path)
        memo = path / "agent.json"
        if memo.exists() and memo.stat().st_size and not self.memo.starts:
            raise InputError(f"{memo} was not written by barymesh. Choose another --state.")

    def save_memo(self) -> None:
        text = json.dumps({"version": 1, **asdict(self.memo)}, indent=1)
        checkpoint.write_atomically(self.path / "agent.json", [text.encode()], sync=False)

    def save(self, facts: dict[str, Any], state: State) -> None:
        checkpoint.save(self.path / "checkpoint", facts, state)

    def load(self) -> tuple[dict[str, Any], State] | None:
        path = self.path / "checkpoint"
        return checkpoint.load(path) if path.exists() else None


def owner_of(site: Site, graph: str | None = None) -> dict[str, str]:
    """All that a checkpoint depends on. It never leaves the site."""
    member = site.member
    return site.terms(graph) | {
        "name": member.name,
        "weight": repr(member.weight),
        "seed": str(site.settings.seed),
        "data": member.measure.fingerprint() if member.measure else "none",
        "privacy": f"{member.privacy.epsilon} {member.privacy.allow_differences}",
    }


def difference(then: dict[str, str], now: dict[str, str]) -> str | None:
    """The first key in which a checkpoint's owner differs from the present one."""
    return next((key for key in then if then[key] != now.get(key)), None)


def data_version(owner: dict[str, str], saved: dict[str, Any] | None, secret: bytes | None) -> str:
    """A token that changes with the site's data or weight, and tells nothing of them.

    It is keyed with the site's private key, so that it survives the loss of the state folder.
    """
    keys = ("data", "weight")
    if saved and saved["version"] and all(saved["owner"][key] == owner[key] for key in keys):
        return str(saved["version"])
    contents = json.dumps(["barymesh data version", *(owner[key] for key in keys)]).encode()
    return hmac.digest(secret or os.urandom(32), contents, "sha256").hex()[:16]
