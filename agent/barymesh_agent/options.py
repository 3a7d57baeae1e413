"""Where an agent runs, as opposed to what it computes."""

from dataclasses import dataclass
from pathlib import Path

from barymesh_proto.network.identity import Keys


@dataclass(frozen=True)
class Options:
    coordinator: str
    listen: str
    advertise: str | None
    metrics: str | None
    health: str | None
    keys: Keys | None
    state: Path
    out: Path
    peer_deadline: float
    stay: bool


class PeerLostError(Exception):
    """A party stayed away past the deadline. The message names it."""
