"""One agent's side of the exchange over unreliable links. It does no I/O.

An agent's messages are a function of its data and of the messages before, so after a crash it
recomputes them from its checkpoint, bit for bit. For that it needs its neighbours' messages since
the checkpoint. Every agent saves at least every `interval` exchanges, and neighbours are never
more than one exchange apart, so keeping the last `interval` + 2 messages, in the checkpoint too,
serves any neighbour after any crashes.
"""

import math
import struct
import zlib
from collections import deque
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import State, nest, unnest
from barymesh.errors import InputError, PeerError
from barymesh.model.problem import Problem
from barymesh.protocol.engine import Engine

_LOG_BYTES = 16 << 20


@dataclass(frozen=True, slots=True)
class Message:
    """What an agent sends to all its neighbours in one exchange."""

    exchange: int
    vector: bytes
    notes: bytes
    digest: int
    """A running checksum of everything that the sender has sent."""


@dataclass(frozen=True)
class Position:
    """How much of a neighbour's messages an agent has. They tell each other on meeting."""

    expected: int = 0
    digest: int = 0
    """That of the message before the expected one."""


class Exchange:
    def __init__(self, problem: Problem, interval: int | None = None) -> None:
        """`interval` must be the same for all agents; by default it follows the vector's size."""
        self.engine = Engine(problem)
        self.neighbours = self.engine.wiring.names[1:]
        self.interval = interval or min(max(_LOG_BYTES // self.engine.vectors[0].nbytes, 16), 256)
        self._log: deque[Message] = deque(maxlen=self.interval + 2)
        self._inboxes: dict[str, deque[Message]] = {name: deque() for name in self.neighbours}
        self._digests = dict.fromkeys(self.neighbours, 0)
        self._cursors: dict[str, int] = {}
        self._unverified: dict[str, Position] = {}
        self._log_own_message()

    @property
    def waiting_for(self) -> list[str]:
        if self.engine.finished:
            return []
        return [name for name, inbox in self._inboxes.items() if not inbox]

    @property
    def ready(self) -> bool:
        return not self.engine.finished and all(self._inboxes.values())

    @property
    def checkpoint_due(self) -> bool:
        """Whether the state must be saved before the next exchange is completed."""
        return self.engine.finished or self.engine.exchange % self.interval == 0

    def position(self, name: str) -> Position:
        inbox = self._inboxes[name]
        if inbox:
            return Position(inbox[-1].exchange + 1, inbox[-1].digest)
        return Position(self.engine.exchange, self._digests[name])

    def connect(self, name: str, theirs: Position) -> None:
        """A link is up, and the neighbour has said what it still needs."""
        if theirs.expected < self._log[0].exchange:
            raise PeerError(
                f"{name} asks for exchange {theirs.expected}, which is no longer kept: it has "
                "lost its state. Restore its state folder, or start all agents afresh."
            )
        if theirs.expected > self._log[-1].exchange + self.interval + 1:
            raise InputError(
                f"{name} has had {theirs.expected} messages from this agent, whose state goes back "
                f"to exchange {self.engine.exchange}. Restore the state folder, or start all "
                "agents afresh."
            )
        self._unverified[name] = theirs
        self._verify()
        self._cursors[name] = theirs.expected

    def disconnect(self, name: str) -> None:
        self._cursors.pop(name, None)

    def next_for(self, name: str) -> Message | None:
        """The next message to send on the link, if there is one."""
        cursor = self._cursors.get(name)
        if cursor is None or cursor > self._log[-1].exchange:
            return None
        # A link that lags the log is to a neighbour that got the rest by an earlier link.
        message = self._log[max(cursor - self._log[0].exchange, 0)]
        self._cursors[name] = message.exchange + 1
        return message

    def receive(self, name: str, message: Message) -> None:
        """Take a message. Old ones are ignored; a `PeerError` calls for a new link."""
        inbox = self._inboxes[name]
        expected = inbox[-1].exchange + 1 if inbox else self.engine.exchange
        if message.exchange < expected or self.engine.finished:
            return
        if message.exchange > expected or len(inbox) > self.interval + 2:
            raise PeerError(
                f"{name} sent exchange {message.exchange}, too far ahead of {self.engine.exchange}."
            )
        self._check_layout(name, message)
        vector = np.frombuffer(message.vector, self.engine.vectors.dtype)
        notes = struct.unpack(f"<{len(message.notes) // 8}d", message.notes)
        if np.count_nonzero(np.isfinite(vector)) < len(vector) or not all(
            map(math.isfinite, notes)
        ):
            raise PeerError(f"{name} sent NaN or infinity in exchange {message.exchange}.")
        inbox.append(message)

    def _check_layout(self, name: str, message: Message) -> None:
        allowed = self.engine.layout(message.exchange)
        if (len(message.vector), len(message.notes)) not in allowed:
            vector, notes = max(allowed)
            raise PeerError(
                f"{name} sent a message of the wrong length: {len(message.vector)} bytes of vector "
                f"and {len(message.notes)} of notes, where {vector} and {notes} are due."
            )

    def advance(self) -> None:
        """Complete an exchange, when `ready`: `load`, `Engine.advance` and `publish`."""
        self.load()
        self.engine.advance()
        self.publish()

    def load(self) -> None:
        """Hand the neighbours' messages to the engine, which can then work in another thread."""
        engine = self.engine
        for row, (name, inbox) in enumerate(self._inboxes.items(), start=1):
            # A message that came before the survey ended could not be checked in full then.
            self._check_layout(name, inbox[0])
            engine.notes[row] = np.frombuffer(inbox[0].notes, "<f8")
            if inbox[0].vector:
                engine.vectors[row] = np.frombuffer(inbox[0].vector, engine.vectors.dtype)

    def publish(self) -> None:
        for name, inbox in self._inboxes.items():
            self._digests[name] = inbox.popleft().digest
        if not self.engine.finished:
            self._log_own_message()
            self._verify()

    def _log_own_message(self) -> None:
        engine = self.engine
        vector = engine.vectors[0].tobytes() if engine.sends_vectors else b""
        notes = engine.notes[0].astype("<f8", copy=False).tobytes()
        digest = zlib.crc32(notes, zlib.crc32(vector, self._log[-1].digest if self._log else 0))
        self._log.append(Message(engine.exchange, vector, notes, digest))

    def _verify(self) -> None:
        """Make sure that what was recomputed is what the neighbours got the first time."""
        for name, theirs in list(self._unverified.items()):
            index = theirs.expected - 1 - self._log[0].exchange
            if index < len(self._log):
                del self._unverified[name]
                if index >= 0 and self._log[index].digest != theirs.digest:
                    raise InputError(
                        f"{name} holds messages from this agent that it does not reproduce: its "
                        "data, its libraries or its kind of CPU have changed. Undo the change, or "
                        "start all agents afresh."
                    )

    def state(self) -> State:
        log = self._log
        return {
            "digests": np.array(list(self._digests.values()), dtype=np.int64),
            "log": np.array([(m.exchange, len(m.vector), len(m.notes), m.digest) for m in log]),
            "bodies": np.frombuffer(b"".join(p for m in log for p in (m.vector, m.notes)), "u1"),
            **nest("engine", self.engine.state()),
        }

    def restore(self, state: State) -> None:
        self.engine.restore(unnest("engine", state))
        self._digests = dict(zip(self.neighbours, state["digests"].tolist(), strict=True))
        self._log.clear()
        bodies, start = state["bodies"], 0
        for exchange, vector_size, notes_size, digest in state["log"].tolist():
            middle, end = start + vector_size, start + vector_size + notes_size
            vector, notes = bodies[start:middle].tobytes(), bodies[middle:end].tobytes()
            self._log.append(Message(exchange, vector, notes, digest))
            start = end
