"""Carrying the TLS connections between the agents of sites that only call out."""

import asyncio
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

import grpc
from grpc import aio

from barymesh_federation.piping import until_one_ends
from barymesh_proto.network.channels import Context
from barymesh_proto.v1 import hub_pb2 as pb

_QUEUED_CHUNKS = 8


@dataclass
class _Pair:
    """One connection. Either site may come first, and what it sends waits for the other."""

    ends: set[str] = field(default_factory=set)
    to: defaultdict[str, asyncio.Queue[pb.Chunk]] = field(
        default_factory=lambda: defaultdict(lambda: asyncio.Queue(_QUEUED_CHUNKS))
    )
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Relay:
    def __init__(self) -> None:
        self._pairs: dict[tuple[str, frozenset[str]], _Pair] = {}
        self.bytes_carried = 0

    def keep_only(self, running: Collection[str]) -> None:
        """End the connections of all other questions."""
        for (question, _), pair in self._pairs.items():
            if question not in running:
                pair.ended.set()

    async def carry(self, question: str, site: str, peer: str, context: Context) -> None:
        key = question, frozenset((site, peer))
        pair = self._pairs.get(key)
        if pair and site in pair.ends:
            pair.ended.set()
        if pair is None or pair.ended.is_set():
            pair = self._pairs[key] = _Pair()
        pair.ends.add(site)
        try:
            with suppress(aio.BaseError, grpc.RpcError, asyncio.InvalidStateError):
                # If the first write carried the headers and were cancelled, the call would hang.
                await context.send_initial_metadata(())
                await until_one_ends(
                    self._take(context, pair.to[peer]),
                    _give(context, pair.to[site]),
                    pair.ended.wait(),
                )
        finally:
            pair.ended.set()
            if self._pairs.get(key) is pair:
                del self._pairs[key]

    async def _take(self, context: Context, queue: asyncio.Queue[pb.Chunk]) -> None:
        while isinstance(chunk := await context.read(), pb.Chunk):
            self.bytes_carried += len(chunk.data)
            await queue.put(chunk)


async def _give(context: Context, queue: asyncio.Queue[pb.Chunk]) -> None:
    while True:
        await context.write(await queue.get())
