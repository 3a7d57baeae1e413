"""One agent's side of the exchange over unreliable links. It does no I/O.

An agent's messages are a function of its data and of the messages before, so after a crash it
recomputes them from its checkpoint, bit for bit. For that it needs its neighbours' messages since
the checkpoint. Every agent saves at least every `interval` exchanges, and neighbours are never
more than one exchange apart, so keeping the last `interval` + 2 messages, in the checkpoint too,
serves any neighbour after any crashes.
"""

import io
import zlib
from collections import deque
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import State, nest, unnest
from barymesh.errors import DivergedError, PeerError
from barymesh.model.problem import Problem
from barymesh.privacy.membership import Participant
from barymesh.protocol.contracts import Payload, SolverFactory
from barymesh.protocol.engine import Engine

_LOG_BYTES = 16 << 20
_MOST_LOG_BYTES = 56 << 20
"""Rather than keep more messages than this in memory, an agent saves more often."""

_LEAST_INTERVAL = 6


@dataclass(frozen=True, slots=True)
class Message:
    """What an agent sends to one neighbour in one exchange."""

    exchange: int
    vector: bytes
    notes: bytes
    digest: int
    """A running checksum of everything that the sender has sent to that neighbour."""


@dataclass(frozen=True)
class Position:
    """How much of a neighbour's messages an agent has. They tell each other on meeting."""

    expected: int = 0
    digest: int = 0
    """The digest of the message before the expected one."""


class Exchange:
    def __init__(
        self,
        problem: Problem,
        solver_for: SolverFactory,
        interval: int | None = None,
        *,
        participant: Participant | None = None,
    ) -> None:
        """`interval` must be the same for all agents; by default it follows the vector's size."""
        self.engine = Engine(problem, solver_for, participant)
        self.neighbours = self.engine.wiring.names[1:]
        usual = self.engine.solver.vector_bytes
        self.interval = interval or min(max(_LOG_BYTES // usual, 16), 256)
        if not interval and (quantised := self.engine.solver.quantised_bytes):
            fitting = _MOST_LOG_BYTES // quantised - 2
            self.interval = min(self.interval, max(fitting, _LEAST_INTERVAL))
        self._logs: dict[str, deque[Message]] = {
            name: deque(maxlen=self.interval + 2) for name in self.neighbours
        }
        self._inboxes: dict[str, deque[Message]] = {name: deque() for name in self.neighbours}
        self._digests = dict.fromkeys(self.neighbours, 0)
        self._cursors: dict[str, int] = {}
        self._unverified: dict[str, Position] = {}
        self._log_own_messages()

    @property
    def is_over(self) -> bool:
        """Whether it has ended, with an answer or without."""
        return self.engine.finished or self.engine.obstacle is not None

    @property
    def waiting_for(self) -> list[str]:
        if self.is_over:
            return []
        return [name for name, inbox in self._inboxes.items() if not inbox]

    @property
    def ready(self) -> bool:
        return not self.is_over and all(self._inboxes.values())

    @property
    def checkpoint_due(self) -> bool:
        """Whether the state must be saved before the next exchange is completed."""
        return self.is_over or self.engine.exchange % self.interval == 0

    def position(self, name: str) -> Position:
        inbox = self._inboxes[name]
        if inbox:
            return Position(inbox[-1].exchange + 1, inbox[-1].digest)
        return Position(self.engine.exchange, self._digests[name])

    def connect(self, name: str, theirs: Position) -> None:
        """A link is up, and the neighbour has said what it still needs."""
        log = self._logs[name]
        if theirs.expected < log[0].exchange:
            raise DivergedError(f"{name} asks for exchange {theirs.expected}: it lost its state")
        if theirs.expected > log[-1].exchange + self.interval + 1:
            raise DivergedError(
                f"{name} has had {theirs.expected} messages from this agent, whose state goes back "
                f"to exchange {self.engine.exchange}"
            )
        self._unverified[name] = theirs
        self._verify()
        self._cursors[name] = theirs.expected

    def disconnect(self, name: str) -> None:
        self._cursors.pop(name, None)

    def next_for(self, name: str) -> Message | None:
        """The next message to send on the link, if there is one."""
        cursor = self._cursors.get(name)
        log = self._logs[name]
        if cursor is None or cursor > log[-1].exchange:
            return None
        # A link that lags the log is to a neighbour that got the rest by an earlier link.
        message = log[max(cursor - log[0].exchange, 0)]
        self._cursors[name] = message.exchange + 1
        return message

    def receive(self, name: str, message: Message) -> None:
        """Take a message. Old ones are ignored; a `PeerError` calls for a new link."""
        inbox = self._inboxes[name]
        expected = self.position(name).expected
        if message.exchange < expected or self.is_over:
            return
        if message.exchange > expected or len(inbox) > self.interval + 2:
            raise PeerError(
                f"{name} sent exchange {message.exchange}, too far ahead of {self.engine.exchange}."
            )
        try:
            self.engine.check(message.exchange, Payload(message.vector, message.notes))
        except PeerError as error:
            raise _blamed(name, message, error) from None
        inbox.append(message)

    def advance(self) -> None:
        """Complete an exchange, when `ready`: `load`, `compute` and `publish`."""
        self.load()
        self.compute()
        self.publish()

    def compute(self) -> None:
        """The one step that may run in another thread."""
        try:
            self.engine.advance()
        except PeerError as error:
            raise self._unless_replaying(error) from None

    def _unless_replaying(self, error: PeerError) -> Exception:
        """During a replay the fault is this agent's: messages fit what it first sent, not this."""
        if self._unverified:
            return DivergedError("this agent's replay does not fit its neighbours' messages")
        return error

    def load(self) -> None:
        """Hand the neighbours' messages to the engine, which can then work in another thread."""
        for row, (name, inbox) in enumerate(self._inboxes.items(), start=1):
            try:
                self.engine.load(row, Payload(inbox[0].vector, inbox[0].notes))
            except PeerError as error:
                raise self._unless_replaying(_blamed(name, inbox[0], error)) from None

    def publish(self) -> None:
        for name, inbox in self._inboxes.items():
            self._digests[name] = inbox.popleft().digest
        if not self.is_over:
            self._log_own_messages()
            self._verify()

    def _log_own_messages(self) -> None:
        # Neighbours that have been told the same throughout share one message.
        made: dict[tuple[int, int], Message] = {}
        for log, payload in zip(self._logs.values(), self.engine.outgoing(), strict=True):
            before = log[-1].digest if log else 0
            key = (id(payload), before)
            if key not in made:
                digest = zlib.crc32(payload.notes, zlib.crc32(payload.vector, before))
                made[key] = Message(self.engine.exchange, *payload, digest)
            log.append(made[key])

    def _verify(self) -> None:
        """Make sure that what was recomputed is what the neighbours got the first time."""
        for name, theirs in list(self._unverified.items()):
            log = self._logs[name]
            index = theirs.expected - 1 - log[0].exchange
            if index < len(log):
                del self._unverified[name]
                if index >= 0 and log[index].digest != theirs.digest:
                    raise DivergedError(
                        f"{name} holds messages from this agent that it does not reproduce: its "
                        "state, its libraries or its kind of CPU have changed"
                    )

    def state(self) -> State:
        """Each distinct message is stored once, and `addressed` says who is sent which."""
        messages = {id(message): message for log in self._logs.values() for message in log}
        places = {key: place for place, key in enumerate(messages)}
        heads = [(m.exchange, len(m.vector), len(m.notes), m.digest) for m in messages.values()]
        # Long vectors stand apart, since joining them would double their memory.
        apart = {str(k): m.vector for k, m in enumerate(messages.values()) if _is_long(m.vector)}
        short = ((b"" if _is_long(m.vector) else m.vector, m.notes) for m in messages.values())
        bodies = b"".join(part for parts in short for part in parts)
        return {
            "digests": np.array(list(self._digests.values()), dtype=np.int64),
            "interval": np.array(self.interval),
            "log": np.array(heads),
            **nest("vector", {key: np.frombuffer(data, "u1") for key, data in apart.items()}),
            "bodies": np.frombuffer(bodies, "u1"),
            "addressed": np.array([[places[id(m)] for m in log] for log in self._logs.values()]),
            **nest("engine", self.engine.state()),
        }

    def restore(self, state: State) -> None:
        self.engine.restore(unnest("engine", state))
        self._digests = dict(zip(self.neighbours, state["digests"].tolist(), strict=True))
        bodies = io.BytesIO(state["bodies"].data)
        apart = unnest("vector", state)
        messages = []
        for k, (exchange, vector_size, notes_size, digest) in enumerate(state["log"].tolist()):
            vector = apart[str(k)].tobytes() if str(k) in apart else bodies.read(vector_size)
            messages.append(Message(exchange, vector, bodies.read(notes_size), digest))
        self.interval = int(state["interval"])
        for name, places in zip(self.neighbours, state["addressed"].tolist(), strict=True):
            self._logs[name] = deque((messages[k] for k in places), maxlen=self.interval + 2)


def _is_long(vector: bytes) -> bool:
    return len(vector) > 1 << 16


def _blamed(name: str, message: Message, error: PeerError) -> PeerError:
    return PeerError(f"{name} {error} in exchange {message.exchange}.")
