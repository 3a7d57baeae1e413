"""An agent's state folder: its checkpoint, and what it remembers between starts."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh.job.load import Site
from barymesh_agent import checkpoint
from barymesh_agent.frames import terms_of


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
    def __init__(self, path: Path, site: Site) -> None:
        self._path = path
        self._owner = terms_of(site) | {
            "name": site.member.name,
            "weight": repr(site.member.weight),
            "seed": str(site.settings.seed),
            "data": site.member.measure._fingerprint() if site.member.measure else "none",
        }
        self.memo = read_memo(path)

    def save_memo(self) -> None:
        text = json.dumps({"version": 1, **asdict(self.memo)}, indent=1)
        checkpoint.write_atomically(self._path / "agent.json", [text.encode()], sync=False)

    def save(self, facts: dict[str, Any], state: State) -> None:
        checkpoint.save(self._path / "checkpoint", facts | {"owner": self._owner}, state)

    def load(self) -> tuple[dict[str, Any], State] | None:
        path = self._path / "checkpoint"
        if not path.exists():
            return None
        facts, state = checkpoint.load(path)
        for key, then in facts["owner"].items():
            if (now := self._owner.get(key)) != then:
                raise InputError(
                    f"{path} is from another run: {key} was {then} and is now {now}. Undo the "
                    "change, or delete the state folders of all agents to start afresh."
                )
        return facts, state
