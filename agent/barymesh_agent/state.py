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


def owner_of(site: Site, data: Mapping[str, str], graph: str | None = None) -> dict[str, str]:
    """All that a checkpoint depends on. It never leaves the site.

    `data` is from `data_fingerprints`. The question comes last, since it is the vaguest reason.
    """
    member = site.member
    shared = site.terms(graph)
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
