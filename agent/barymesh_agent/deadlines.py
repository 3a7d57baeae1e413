"""How long to wait for a neighbour."""

import time
from collections.abc import Iterable

from barymesh_agent.link import Link
from barymesh_agent.mesh import Mesh

_PATIENCE_WHILE_LINKED = 3
"""Deadlines granted to a neighbour that is linked but silent, and so probably computing."""

_LONGEST_SILENCE = 60.0
"""Seconds after which a watching agent redials, if its deadline is longer."""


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
        is_down = not link.connected and not mesh.probes.is_alive(link)
        if is_down and now - link.down_since > deadline:
            return link
    for link in map(mesh.links.__getitem__, awaited if waiting_since else ()):
        quiet = now - max(waiting_since or now, link.busy_at)
        if quiet > _PATIENCE_WHILE_LINKED * deadline and not mesh.probes.is_alive(link):
            return link
    return None


def silent(awaited: Iterable[Link], waiting_since: float | None, deadline: float) -> list[Link]:
    """The live links on which nothing has come for so long that the stream may be stuck."""
    if waiting_since is None:
        return []
    limit = time.monotonic() - min(deadline, _LONGEST_SILENCE)
    return [
        link
        for link in awaited
        if link.connected
        and max(waiting_since, link.busy_at, link.redialled_at, link.down_since) < limit
    ]


def absence(mesh: Mesh, link: Link, waiting_since: float | None) -> str:
    exchange = mesh.node.current
    since = waiting_since if link.connected and waiting_since else link.down_since
    return (
        f"{link.name} stayed away from {mesh.name} for {time.monotonic() - since:.0f} s, at round "
        f"{exchange.engine.round if exchange else 0} ({link.problem or 'linked, but silent'})"
    )
