"""How long to wait for a neighbour."""

import time

from barymesh_agent.link import Link
from barymesh_agent.mesh import Mesh

_PATIENCE_WHILE_LINKED = 3
"""Deadlines granted to a neighbour that is linked but silent, and so probably computing."""


def overdue(mesh: Mesh, waiting_since: float | None, deadline: float) -> Link | None:
    """A neighbour of this epoch that has been away for too long.

    An agent that watches also misses neighbours that it is not waiting for.
    """
    exchange = mesh.node.current
    if exchange is None:
        return None
    now = time.monotonic()
    awaited = exchange.waiting_for
    for name in exchange.neighbours if mesh.watching else awaited:
        link = mesh.links[name]
        if not link.connected and now - link.down_since > deadline:
            return link
    for link in map(mesh.links.__getitem__, awaited if waiting_since else ()):
        if now - max(waiting_since or now, link.excused_at) > _PATIENCE_WHILE_LINKED * deadline:
            return link
    return None


def absence(mesh: Mesh, link: Link, waiting_since: float | None) -> str:
    exchange = mesh.node.current
    since = waiting_since if link.connected and waiting_since else link.down_since
    return (
        f"{link.name} stayed away from {mesh.name} for {time.monotonic() - since:.0f} s, at round "
        f"{exchange.engine.round if exchange else 0} ({link.problem or 'linked, but silent'})"
    )
