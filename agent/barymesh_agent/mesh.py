"""An agent's links to its neighbours: who calls whom, and whether they may meet."""

import asyncio
import logging
from collections.abc import Callable

from barymesh.errors import InputError, PeerError
from barymesh.protocol.epochs import Node
from barymesh.protocol.exchange import Message
from barymesh_agent import frames
from barymesh_agent.audit import Audit
from barymesh_agent.link import Link
from barymesh_agent.probes import Probes
from barymesh_proto.network.channels import CALLS_ONLY, one_line
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")


class MismatchError(PeerError):
    """The two ends differ in their job or their release. The message gives the remedy."""


class Mesh:
    """The links of one session, which lasts while the site's files and the graph stay the same."""

    def __init__(
        self,
        hello: pb.Hello,
        order: list[str],
        node: Node,
        audit: Audit,
        status_for_neighbours: Callable[[], pb.Status],
        *,
        watching: bool,
        deadline: float,
    ) -> None:
        """`hello` lacks only its peer. `order` is that of the fingerprint's keys."""
        self.name = hello.name
        self.calls_only = hello.calls_only
        self._hello = hello
        self._order = order
        self.node = node
        self.audit = audit
        self.status_for_neighbours = status_for_neighbours
        self.watching = watching
        self.links = {other: Link(other) for other in node.neighbours}
        self.probes = Probes(self.name, self.links, deadline)
        self.changed = asyncio.Event()
        """Set when the agent may have something to do."""
        self.failure: Exception | None = None
        self.abort_frame: pb.Frame | None = None
        """The last frame for every neighbour, once the agent gives up."""
        self.is_done = False
        """Whether this epoch's result is on disk."""
        self.is_closed = False
        self.bytes_sent = 0
        self.bytes_received = 0
        self._encoded: tuple[Message | None, bytes] = (None, b"")

    def dials(self, link: Link) -> bool:
        """Whether this end calls, once it has an address for the other."""
        return link.address != CALLS_ONLY and (self.calls_only or self.name < link.name)

    def answers(self, theirs: pb.Hello) -> bool:
        return theirs.name in self.links and (theirs.calls_only or theirs.name < self.name)

    def wake_links(self) -> None:
        for link in self.links.values():
            link.wake.set()

    def fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self.changed.set()

    def hello(self, link: Link) -> pb.Hello:
        hello = pb.Hello(peer=link.name)
        hello.MergeFrom(self._hello)
        return hello

    def compare(self, link: Link, theirs: pb.Hello) -> None:
        if (theirs.name, theirs.peer) != (link.name, self.name):
            raise PeerError(f"the party that should be {link.name} introduced itself otherwise.")
        if difference := frames.mismatch(self._hello, theirs, self._order):
            raise MismatchError(difference)
        link.is_mismatched = False

    def take(self, link: Link, frame: pb.Frame) -> None:
        """Handle a frame that concerns the mesh as a whole, and not one stream."""
        if not frame.HasField("probe"):
            raise PeerError(f"{link.name} sent a frame that has no place here.")
        self.probes.hear(frame.probe, link)

    def report(self, link: Link, error: Exception) -> None:
        """Note why a link failed. Only a fault of this agent, or of the job, ends the agent."""
        problem = one_line(str(error))
        is_mismatch = link.is_mismatched = isinstance(error, MismatchError)
        if isinstance(error, InputError):
            self.fail(error)
        elif is_mismatch and self._is_newcomer:
            self.fail(InputError(problem))
        elif problem != link.problem and (is_mismatch or not link.done):
            level = logging.WARNING if isinstance(error, PeerError) else logging.INFO
            log.log(level, "link to %s: %s", link.name, problem)
        link.problem = problem

    @property
    def _is_newcomer(self) -> bool:
        """Whether a mismatch ends this agent: only before the job begins, and without --watch."""
        exchange = self.node.exchange
        has_begun = self.node.epoch.number > 0 or (exchange and exchange.engine.exchange > 0)
        return not self.watching and not has_begun

    def encoded(self, message: Message) -> bytes:
        """One encoding serves all neighbours that are sent the same message."""
        if self._encoded[0] is not message:
            self._encoded = message, frames.encode(message)
        return self._encoded[1]

    async def close(self) -> None:
        self.is_closed = True
        owners = [link.owner for link in self.links.values() if link.owner]
        for owner in owners:
            owner.cancel()
        if owners:
            await asyncio.wait(owners)
