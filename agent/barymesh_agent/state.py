"""An agent's state folder: its checkpoint, and what it remembers between starts."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh.job.load import Site
from barymesh_agent import checkpoint


@dataclass
class Hints:
    """Hints for the next start, and for local tools. Losing them never changes a result."""

    starts: int = 0
    pid: int = 0
    listen: str | None = None
    metrics: str | None = None
    addresses: dict[str, str] = field(default_factory=dict)
    """Every neighbour, with its last known address."""
    released: bool = False
    """Whether all neighbours have said that they need nothing more."""


def read_hints(folder: Path) -> Hints:
    try:
        stored = json.loads((folder / "agent.json").read_bytes())
        return Hints(**{key: stored[key] for key in asdict(Hints()) if key in stored})
    except (OSError, ValueError, TypeError):
        return Hints()


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.hints = read_hints(path)
        file = path / "agent.json"
        if file.exists() and file.stat().st_size and not self.hints.starts:
            raise InputError(f"{file} was not written by barymesh. Choose another --state.")

    def save_hints(self) -> None:
        text = json.dumps({"version": 1, **asdict(self.hints)}, indent=1)
        checkpoint.write_atomically(self.path / "agent.json", [text.encode()], sync=False)

    def save(self, facts: dict[str, Any], state: State) -> None:
        checkpoint.save(self.path / "checkpoint", facts, state)

    def load(self) -> tuple[dict[str, Any], State] | None:
        path = self.path / "checkpoint"
        return checkpoint.load(path) if path.exists() else None


def owner_of(site: Site, data: Mapping[str, str], graph: str | None = None) -> dict[str, str]:
    """All that a checkpoint depends on. It never leaves the site.

    `data` is from `data_fingerprints`. The question comes last, since it is the vaguest reason.
    """
    member = site.member
    shared = site.fingerprint(graph)
    question = {"question": shared.pop("question")} if "question" in shared else {}
    return {
        **shared,
        "name": member.name,
        "weight": repr(member.weight),
        "seed": str(site.settings.seed),
        **data,
        "privacy": f"{member.privacy.epsilon} {member.privacy.allow_differences}",
        **question,
    }


def difference(then: dict[str, str], now: dict[str, str]) -> str | None:
    """The first key in which a checkpoint's owner differs. The order of rows does not count."""
    ignored = "data" if then.get("rows") == now["rows"] else None
    return next((key for key in then if key != ignored and then[key] != now.get(key)), None)
