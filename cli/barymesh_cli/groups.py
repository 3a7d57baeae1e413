"""Which rows of a pooled table were each agent's. A result keeps this for `transport`."""

from pathlib import Path

import msgspec

from barymesh.job.for_tables import RowsOptions
from barymesh.job.load import Job
from barymesh.results.listing import named_files
from barymesh_cli.exits import CommandError

FILE = "groups.json"

Groups = dict[str, dict[str, str]]
"""Each agent's `where`, by its name."""


def save(job: Job, folder: Path) -> None:
    """Write the job's groups into a result's folder, if it has any."""
    groups = {
        agent.name: agent.measure.where
        for agent in job.spec.agents
        if isinstance(agent.measure, RowsOptions) and agent.measure.where
    }
    if groups:
        (folder / FILE).write_bytes(msgspec.json.format(msgspec.json.encode(groups)) + b"\n")


def load(folder: Path) -> Groups:
    """The groups that a result's folder holds, or none."""
    if folder / FILE not in named_files(folder, "files"):
        return {}
    try:
        return msgspec.json.decode((folder / FILE).read_bytes(), type=Groups)
    except (OSError, msgspec.MsgspecError):
        raise CommandError(f"{folder / FILE} is missing or damaged. Run the job again.") from None
