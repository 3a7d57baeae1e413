"""One agent's epochs. It does no I/O. See docs/faults.md.

An epoch is one set of links, with one version of each site's data, and is solved afresh. Any
agent may call for the next. Neighbours announce their epochs to each other and follow the later
one, so a call floods the mesh. Each agent leaves out of a new epoch the links that it has given up
on. The membership exchange then shows whether those who can still reach each other may answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from barymesh.arrays import State
from barymesh.errors import DivergedError
from barymesh.model.problem import Problem
from barymesh.privacy.membership import Participant, Precedent
from barymesh.privacy.vault import Vault
from barymesh.protocol.contracts import SolverFactory
from barymesh.protocol.exchange import Exchange, Message, Position


class Epoch(NamedTuple):
    """Of two agents that call the same number at once, the one whose name sorts last wins."""

    number: int = 0
    caller: str = ""


@dataclass(frozen=True)
class Announcement:
    """The sender's epoch, sent on every new link and whenever the epoch changes."""

    epoch: Epoch
    position: Position | None
    """None if the sender has left the receiver out of it."""


class Node:
    """One agent's epochs and links, as a state machine.

    Its driver calls `enter` whenever an epoch is `wanted`, and saves whenever `must_save` is set.
    """

    def __init__(
        self,
        problem: Problem,
        solver_for: SolverFactory,
        version: str,
        vault_for: Callable[[Epoch], Vault],
        *,
        watching: bool = False,
        interval: int | None = None,
    ) -> None:
        """`problem` has one member, and an edge from it to each neighbour in the graph."""
        self._problem = problem
        self._solver_for = solver_for
        self._name = problem.members[0].name
        self._version = version
        self._vault_for = vault_for
        self._watching = watching
        self._interval = interval
        self.neighbours = sorted({end for edge in problem.edges for end in edge} - {self._name})
        self.epoch = Epoch()
        self.exchange: Exchange | None = None
        self.wanted: Epoch | None = Epoch()
        self.reason = "the job begins"
        """Why the latest epoch was wanted."""
        self.must_save = False
        """Nothing is sent until the state is on disk."""
        self.away: set[str] = set()
        """Neighbours whose links were given up on, and have not come back."""
        self.is_stalled = False
        """Set by the driver when the epoch has long made no progress, so any link is welcome."""
        self._precedent: Precedent | None = None
        self._announced_precedent: Precedent | None = None
        """The precedent as it was when this epoch began, which is what the other members see."""
        self._members: dict[str, str] = {}
        """The sites of the precedent, with their data versions. One that is not known is empty."""
        self._is_building = False
        self._is_restored = False
        """Whether the epoch came from a checkpoint, and so may have got further than that shows."""
        self._told: dict[str, Epoch | None] = {}
        """By live link: the epoch of the last announcement that was sent on it."""
        self._heard: dict[str, Announcement] = {}
        self._met: set[str] = set()

    @property
    def current(self) -> Exchange | None:
        """The exchange, unless it is about to be replaced."""
        return None if self.wanted else self.exchange

    @property
    def ready(self) -> bool:
        return self.current is not None and not self.must_save and self.current.ready

    def is_met(self, name: str) -> bool:
        """Whether both ends of a live link are in this epoch."""
        return name in self._met

    def call(self, reason: str) -> None:
        """Ask for a new epoch, unless one is already wanted and nothing of it has been built."""
        if self.wanted is None or self._is_building:
            self._want(Epoch((self.wanted or self.epoch).number + 1, self._name), reason)

    def _want(self, epoch: Epoch, reason: str) -> None:
        self.wanted = epoch
        self.reason = reason
        self._is_building = False
        self._met.clear()

    def give_up(self, name: str, reason: str = "a neighbour stayed away") -> None:
        """Go on without the link to a neighbour. The membership shows whether that loses a site."""
        self.away.add(name)
        self.call(reason)

    def builder(self) -> Callable[[], tuple[Epoch, Exchange]]:
        """Makes the wanted epoch's exchange, for `enter`. It may run in another thread."""
        epoch = self.wanted
        assert epoch is not None
        linked = [name for name in self.neighbours if name not in self.away]
        self._is_building = True
        self._announced_precedent = self._precedent
        self.exchange = None
        return lambda: (epoch, self._new_exchange(epoch, linked))

    def _new_exchange(self, epoch: Epoch, linked: list[str]) -> Exchange:
        problem = replace(self._problem, edges=tuple((self._name, name) for name in linked))
        participant = Participant(
            self._version,
            self._announced_precedent,
            self._vault_for(epoch),
            left_out=tuple(name for name in self.neighbours if name not in linked),
            earlier_versions=self._members,
        )
        return Exchange(problem, self._solver_for, self._interval, participant=participant)

    def enter(self, epoch: Epoch, exchange: Exchange) -> None:
        """Begin an epoch, unless a later one has come to be wanted meanwhile."""
        if epoch == self.wanted:
            self.epoch = epoch
            self.exchange = exchange
            self.wanted = None
            self._is_building = False
            self._is_restored = self.is_stalled = False
            self.must_save = True

    def saved(self) -> None:
        self.must_save = False
        for name in list(self._heard):
            self._meet(name)

    def advance(self) -> None:
        """Complete an exchange, when `ready`. A driver with threads takes the steps itself."""
        assert self.exchange is not None
        try:
            self.exchange.load()
            self.exchange.compute()
            self.publish()
        except DivergedError as error:
            self.call(str(error))

    def publish(self) -> None:
        assert self.exchange is not None
        engine = self.exchange.engine
        has_just_begun = engine.route and engine.exchange == engine.setup_length
        if has_just_begun and engine.membership and self._problem.settings.masked:
            # Masked summands are about to be sent. Save that fact first, for all later epochs.
            self._precedent = engine.membership.precedent
            self._members = engine.membership.versions
            self.must_save = True
        self.exchange.publish()

    def admits(self, name: str) -> bool:
        """Whether a link may be made. One to a neighbour that is away calls a new epoch."""
        if name not in self.away:
            return True
        is_fixed = self._precedent is not None and not self._precedent.allows_differences
        if is_fixed and name in self._problem.sites and name not in self._members:
            return False
        engine = self.current.engine if self.current else None
        if engine is None or engine.route is None or self.is_stalled:
            return True
        # Otherwise a site that comes and goes could keep the others from ever finishing.
        return self._watching and engine.finished

    def link_up(self, name: str) -> None:
        self.away.discard(name)
        self._told[name] = None

    def link_down(self, name: str) -> None:
        self._told.pop(name, None)
        self._heard.pop(name, None)
        self._met.discard(name)
        if self.exchange:
            self.exchange.disconnect(name)

    def next_for(self, name: str) -> Announcement | Message | None:
        """What to send next on a live link, if anything."""
        exchange = self.current
        if exchange is None or self.must_save:
            return None
        if self._told[name] != self.epoch:
            self._told[name] = self.epoch
            is_linked = name in exchange.neighbours
            return Announcement(self.epoch, exchange.position(name) if is_linked else None)
        return exchange.next_for(name) if name in self._met else None

    def hear(self, name: str, announcement: Announcement) -> None:
        self._heard[name] = announcement
        if announcement.epoch <= (self.wanted or self.epoch):
            self._meet(name)
        elif announcement.epoch.number == self.epoch.number and self._is_committed:
            # Any two quorums share a site, and no site joins two memberships of one epoch number.
            # So no number has two answers.
            self._want(
                Epoch(announcement.epoch.number + 1, self._name), "two parts of the mesh met"
            )
        else:
            self._want(announcement.epoch, f"{announcement.epoch.caller:.63} called it")

    @property
    def _is_committed(self) -> bool:
        return self._is_restored or self.exchange is None or self.exchange.engine.is_committed

    def _meet(self, name: str) -> None:
        exchange = self.current
        announcement = self._heard[name]
        if (
            exchange is None
            or self.must_save
            or announcement.epoch != self.epoch
            or name in self._met
        ):
            return
        if announcement.position is None or name not in exchange.neighbours:
            self.call(f"{name} is back")
            return
        if not self._is_restored and announcement.position.expected > exchange.engine.exchange + 1:
            self.call(f"{name} has messages from this agent that its state folder knows nothing of")
            return
        try:
            exchange.connect(name, announcement.position)
            self._met.add(name)
        except DivergedError as error:
            self.call(str(error))

    def receive(self, name: str, message: Message) -> None:
        """Take a message, unless it is of another epoch. A `PeerError` calls for a new link."""
        announcement = self._heard.get(name)
        exchange = self.current
        if (
            exchange
            and announcement
            and announcement.epoch == self.epoch
            and name in exchange.neighbours
        ):
            exchange.receive(name, message)

    def state(self) -> tuple[dict[str, Any], State]:
        assert self.exchange is not None
        facts = {
            "epoch": self.epoch,
            "linked": self.exchange.neighbours,
            "precedent": self._precedent,
            "seated": self._announced_precedent,
            "members": list(self._members),
            "earlier_versions": self._members,
        }
        return facts, self.exchange.state()

    def restore(self, facts: dict[str, Any], state: State, *, change: str | None = None) -> None:
        """Carry on from a checkpoint. After a `change` to the job or the data, in a new epoch."""
        self.epoch = Epoch(*facts["epoch"])
        self._precedent = Precedent(*facts["precedent"]) if facts["precedent"] else None
        self._announced_precedent = Precedent(*facts["seated"]) if facts["seated"] else None
        self._members = facts.get("earlier_versions") or dict.fromkeys(facts["members"], "")
        self._is_restored = True
        self.wanted = None
        if change:
            self.call(change)
            return
        try:
            exchange = self._new_exchange(self.epoch, facts["linked"])
            exchange.restore(state)
        except DivergedError as error:
            self.call(str(error))
            return
        if obstacle := exchange.engine.obstacle:
            self.call(f"the last epoch had no answer: {obstacle.reason}")
            return
        membership = exchange.engine.membership
        if membership and membership.precedent == self._precedent:
            self._members = membership.versions
        self.exchange = exchange
        self.away = set(self.neighbours) - set(facts["linked"])
