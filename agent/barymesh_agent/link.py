"""What an agent knows of one neighbour."""

import asyncio
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from barymesh_agent.pieces import Download, Upload
from barymesh_proto.v1 import agent_pb2 as pb


@dataclass
class Link:
    name: str
    address: str = ""
    connected: bool = False
    instance: str = ""
    problem: str = "it has not been heard from"
    is_mismatched: bool = False
    """Whether the `problem` is that the two ends differ in their job or their release."""
    redialled_at: float = 0.0
    """When the stream was last dropped because the neighbour was silent."""
    down_since: float = field(default_factory=time.monotonic)
    busy_at: float = 0.0
    """When the neighbour last showed that it is itself waiting, or is still sending."""
    done: bool = False
    """The neighbour has this epoch's result."""
    told_done: bool | None = None
    """Whether the last Done on this stream said that theirs was heard; None if none was sent."""
    settled: bool = False
    """Each end knows that the other has the result."""
    outbox: deque[pb.Frame] = field(default_factory=deque)
    """Short frames, which go before any message."""
    upload: Upload = field(default_factory=Upload)
    questions: list[asyncio.Future[pb.Status]] = field(default_factory=list)
    owner: asyncio.Task[Any] | None = None
    """The task that carries the stream."""
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    moved: asyncio.Event = field(default_factory=asyncio.Event)

    def __post_init__(self) -> None:
        self.download = Download(self.name)

    def post(self, frame: pb.Frame) -> None:
        if self.connected:
            self.outbox.append(frame)
            self.wake.set()

    def drop(self) -> None:
        """End the stream. Whichever end dials will make a new one, and nothing is lost."""
        if self.owner:
            self.owner.cancel()

    def forget_epoch(self) -> None:
        self.done = self.settled = False
        self.told_done = None
