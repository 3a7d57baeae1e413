"""Where an agent runs, as opposed to what it computes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from barymesh.errors import InputError
from barymesh_proto.network.keyring import Keyring

if TYPE_CHECKING:
    from barymesh_agent.progress import Progress


@dataclass(frozen=True)
class Options:
    coordinator: str
    listen: str
    advertise: str | None
    metrics: str | None
    health: str | None
    keyring: Keyring | None
    state: Path
    out: Path
    ledger: Path
    peer_deadline: float
    stay: bool
    watch: bool = False
    audit: Path | None = None
    """The folder for the record of all that leaves."""
    neighbours: Mapping[str, str] | None = None
    """Each neighbour's address. If it is given, no coordinator is asked."""
    on_listening: Callable[[str, "Progress"], None] | None = None
    """Called with the agent's address and its progress, once its ports are open."""


class PeerLostError(Exception):
    """A party stayed away past the deadline. The message names it."""


class OutdatedError(InputError):
    """The job has moved on from this site file. The message says nothing of the site's data."""
