"""The memory and traffic that a job will need. Memory is an estimate, counted in vectors."""

from barymesh.model.settings import Settings
from barymesh.solvers.family import Family

_AGENT_PROCESS = 80_000_000
_SIMULATOR_PROCESS = 60_000_000


def agent_bytes(family: Family, settings: Settings, degree: int) -> int:
    """One real agent, without its data. It also keeps messages that it may have to send again."""
    messages = (8 + 6 * degree) * family.message_bytes(settings)
    return _AGENT_PROCESS + family.array_bytes(settings, 1, degree) + messages


def simulator_bytes(family: Family, settings: Settings, agents: int, edges: int) -> int:
    """All agents in one process, without their data."""
    return _SIMULATOR_PROCESS + family.array_bytes(settings, agents, edges)
