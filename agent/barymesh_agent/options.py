"""Where an agent runs, as opposed to what it computes."""

from dataclasses import dataclass
from pathlib import Path

from barymesh_proto.network.keyring import Keyring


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


class PeerLostError(Exception):
    """A party stayed away past the deadline. The message names it."""
