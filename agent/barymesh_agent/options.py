"""Where an agent runs, as opposed to what it computes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from barymesh_agent.progress import Progress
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
    neighbours: Mapping[str, str] | None = None
    """Each neighbour's address. If it is given, no coordinator is asked."""
    on_listening: Callable[[str, Progress], None] | None = None
    """Called with the agent's address and its progress, once its ports are open."""
