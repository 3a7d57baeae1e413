"""Telling a dead link from a dead neighbour, by asking for the neighbour over all other links.

A probe floods the live links, and whoever it asks for floods a reply. Hearing either from a
neighbour shows that it is alive, and that the graph is connected without the link to it.
"""

import secrets
import time
from collections.abc import Iterable, Mapping

from barymesh_agent.link import Link
from barymesh_proto.v1 import agent_pb2 as pb

_LONGEST_INTERVAL = 10.0
_REMEMBERED = 1 << 16
"""How many probes an agent remembers having passed on."""


class Probes:
    def __init__(self, name: str, links: Mapping[str, Link], deadline: float) -> None:
        self._name = name
        self._links = links
        self._interval = min(deadline / 3, _LONGEST_INTERVAL)
        self._sent_at = 0.0
        self._seen: dict[int, None] = {}
        self._heard: dict[str, tuple[float, float]] = {}
        """By neighbour: when it was first and last heard from while its link was down."""

    def ask_for(self, links: Iterable[Link]) -> None:
        """Probe for those of these neighbours whose links have been down a while. Call it often."""
        now = time.monotonic()
        if now - self._sent_at < self._interval:
            return
        # A neighbour without an address has not started yet.
        down = (link for link in links if link.address and not link.connected)
        if names := [link.name for link in down if now - link.down_since > self._interval]:
            self._sent_at = now
            self._send(names, is_reply=False)

    def hear(self, probe: pb.Probe, source: Link) -> None:
        if not self._flood(probe, source) or self._name not in probe.targets:
            return
        if link := self._links.get(probe.origin):
            now = time.monotonic()
            first = self._heard[link.name][0] if self.is_alive(link) else now
            self._heard[link.name] = (first, now)
            if not probe.reply:
                self._send([link.name], is_reply=True)

    def is_alive(self, link: Link) -> bool:
        """Whether the link is down, and the neighbour has lately been heard by another path."""
        if link.connected or link.name not in self._heard:
            return False
        first, last = self._heard[link.name]
        return first > link.down_since and time.monotonic() - last < 3 * self._interval

    def is_link_dead(self, link: Link) -> bool:
        """Whether the neighbour has been alive for long enough that a link should have formed."""
        if not self.is_alive(link):
            return False
        first, last = self._heard[link.name]
        return last - first > 1.5 * self._interval

    def _send(self, targets: list[str], *, is_reply: bool) -> None:
        number = secrets.randbits(64)
        self._flood(pb.Probe(number=number, origin=self._name, targets=targets, reply=is_reply))

    def _flood(self, probe: pb.Probe, source: Link | None = None) -> bool:
        """Pass a probe on to all other neighbours. False if that has been done before."""
        if probe.number in self._seen:
            return False
        self._seen[probe.number] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        for link in self._links.values():
            if link is not source:
                link.post(pb.Frame(probe=probe))
        return True
