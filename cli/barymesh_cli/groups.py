"""What a result keeps of how its job read tables, so that `transport` reads them alike."""

from pathlib import Path
from typing import Any

import msgspec

from barymesh.reports.folder import GROUPS, MISSING
from barymesh.results.listing import named_files
from barymesh_cli.exits import CommandError

Groups = dict[str, dict[str, str]]
"""Each agent's `where`, by its name."""


def load(folder: Path) -> Groups:
    """Which rows of a pooled table were each agent's. It is empty if there was no such table."""
    return _by_agent(folder / GROUPS, Groups)


def missing_codes(folder: Path, agent: str | None) -> list[str] | None:
    """The `missing` of one agent, or else those of all together. None if the job listed none."""
    codes: dict[str, list[str]] = _by_agent(folder / MISSING, dict[str, list[str]])
    if agent is not None or not codes:
        return codes.get(agent or "")
    return sorted(set().union(*codes.values()))


def _by_agent(path: Path, kind: type[dict[str, Any]]) -> dict[str, Any]:
    if path not in named_files(path.parent, "files"):
        return {}
    try:
        return dict(msgspec.json.decode(path.read_bytes(), type=kind))
    except (OSError, msgspec.MsgspecError):
        raise CommandError(f"{path} is missing or damaged. Run the job again.") from None
