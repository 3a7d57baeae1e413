"""Which rows of a pooled table were each agent's. A result keeps this for `transport`."""

from pathlib import Path

import msgspec

from barymesh.reports.folder import GROUPS as FILE
from barymesh.results.listing import named_files
from barymesh_cli.exits import CommandError

Groups = dict[str, dict[str, str]]
"""Each agent's `where`, by its name."""


def load(folder: Path) -> Groups:
    """The groups that a result's folder holds, or none."""
    if folder / FILE not in named_files(folder, "files"):
        return {}
    try:
        return msgspec.json.decode((folder / FILE).read_bytes(), type=Groups)
    except (OSError, msgspec.MsgspecError):
        raise CommandError(f"{folder / FILE} is missing or damaged. Run the job again.") from None
