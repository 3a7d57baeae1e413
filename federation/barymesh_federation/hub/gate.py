"""The hub's one port.

gRPC's server either demands a certificate or never asks for one, so TLS ends here. A member's
connection is then joined to the gRPC server on loopback, which knows the member by the port that
the connection comes from. A caller without a certificate may send one small enrolment.
"""

import asyncio
import ipaddress
import logging
import socket
import time
from collections import Counter, OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509
from google.protobuf.message import DecodeError

from barymesh_federation import keys, piping
from barymesh_federation.errors import RefusedError
from barymesh_federation.hub.certificates import Certifier
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.piping import Stream
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import split_address
from barymesh_proto.v1 import hub_pb2 as pb

log = logging.getLogger("barymesh.hub")

MOST_ENROLMENT_BYTES = 2048
STRANGER_SECONDS = 10.0
"""The time for a handshake, and for an enrolment after it."""

MOST_STRANGERS = 512
MOST_STRANGERS_AT_ONE_ADDRESS = 64
_MOST_ADDRESSES = 10_000


class Allowance:
    """A token bucket for each address."""

    def __init__(self, burst: float, per_second: float) -> None:
        self._burst = burst
        self._per_second = per_second
        self._buckets = OrderedDict[str, tuple[float, float]]()

    def take(self, address: str, count: int = 1) -> bool:
        """Whether there was room for one more call. A count of −1 gives one back."""
        now = time.monotonic()
        left, then = self._buckets.pop(address, (self._burst, now))
        left = min(self._burst, left + (now - then) * self._per_second)
        has_room = left >= count
        self._buckets[address] = (left - count if has_room else left), now
        if len(self._buckets) > _MOST_ADDRESSES:
            self._buckets.popitem(last=False)
        return has_room


@dataclass(frozen=True)
class _Line:
    member: pb.Party
    writers: tuple[asyncio.StreamWriter, asyncio.StreamWriter]


class Gate:
    def __init__(self, folder: HubFolder, certifier: Certifier) -> None:
        self._folder = folder
        self._certifier = certifier
        self._handshakes = Allowance(burst=200, per_second=50)
        self._enrolments = Allowance(burst=20, per_second=1)
        self._strangers = Counter[str]()
        """By address: the open connections that have shown no member's certificate."""
        self._lines: dict[str, _Line] = {}
        """By the name that gRPC gives the connection's peer."""
        self.refused = Counter(dict.fromkeys(("rate", "protocol", "enrolment", "revoked"), 0))

    def member_at(self, peer: str) -> pb.Party | None:
        line = self._lines.get(peer)
        return line.member if line else None

    def keep_only(self, members: Iterable[pb.Party]) -> None:
        """Cut the connections of everybody else."""
        kept = {member.key for member in members}
        for line in self._lines.values():
            if line.member.key not in kept:
                for writer in line.writers:
                    writer.transport.abort()

    async def serve(self, listener: socket.socket, backend: str) -> None:
        listener.setblocking(False)
        async with asyncio.TaskGroup() as group:
            while True:
                try:
                    connection, (host, *_) = await asyncio.get_running_loop().sock_accept(listener)
                except OSError as error:
                    log.warning("a call could not be taken: %s", error.strerror)
                    await asyncio.sleep(0.2)
                    continue
                if self._has_room(address := _network_of(host)):
                    self._strangers[address] += 1
                    group.create_task(self._receive(connection, address, backend))
                else:
                    self.refused["rate"] += 1
                    connection.close()
                # A queue of calls must not hold up the members' connections.
                await asyncio.sleep(0)

    def _has_room(self, address: str) -> bool:
        return (
            self._strangers[address] < MOST_STRANGERS_AT_ONE_ADDRESS
            and self._strangers.total() < MOST_STRANGERS
            and self._handshakes.take(address)
        )

    async def _receive(self, connection: socket.socket, address: str, backend: str) -> None:
        outer = None
        try:
            try:
                async with asyncio.timeout(STRANGER_SECONDS):
                    outer = await self._shake_hands(connection)
                    member = await self._identify(outer, address)
            finally:
                self._strangers -= Counter([address])
            if member:
                await self._admit(member, outer, backend)
        except (ConnectionError, EOFError):
            pass  # Probes of the port hang up by themselves.
        except (OSError, DecodeError):
            self.refused["protocol"] += 1
        except SetupError as error:
            log.error("%s", error)
        except Exception:
            log.exception("a call from %s met a fault in barymesh, and was dropped", address)
        finally:
            if outer:
                outer[1].transport.abort()
            else:
                connection.close()

    async def _shake_hands(self, connection: socket.socket) -> Stream:
        loop = asyncio.get_running_loop()
        piping.send_at_once(connection)
        reader = asyncio.StreamReader()
        transport, protocol = await loop.connect_accepted_socket(
            lambda: asyncio.StreamReaderProtocol(reader), connection, ssl=self._certifier.context()
        )
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)

    async def _identify(self, outer: Stream, address: str) -> pb.Party | None:
        """The member that calls. Anybody else is dealt with here."""
        tls = outer[1].get_extra_info("ssl_object")
        if not (shown := tls and tls.getpeercert(binary_form=True)):
            await self._enrol(outer, address)
            return None
        key = keys.encoded(x509.load_der_x509_certificate(shown).public_key())
        if (member := self._folder.member_with(key)) is None:
            self.refused["revoked"] += 1
        return member

    async def _enrol(self, outer: Stream, address: str) -> None:
        reader, writer = outer
        if (size := int.from_bytes(await reader.readexactly(4))) > MOST_ENROLMENT_BYTES:
            raise DecodeError
        reply = self._answer(await reader.readexactly(size), address)
        writer.write(reply.ByteSize().to_bytes(4) + reply.SerializeToString())
        # The caller closes once it has the reply.
        with suppress(OSError):
            await reader.read(1)

    def _answer(self, enrolment: bytes, address: str) -> pb.Admission:
        if not self._enrolments.take(address):
            self.refused["rate"] += 1
            return pb.Admission(refusal="too many calls from this address. Wait.", is_busy=True)
        try:
            reply = self._certifier.answer(request := pb.Enrolment.FromString(enrolment))
        except RefusedError as error:
            self.refused["enrolment"] += 1
            log.info("a caller from %s was refused: %s", address, error)
            return pb.Admission(refusal=str(error))
        if request.secret:
            # Many sites may join from behind one address. Each has made two calls.
            self._enrolments.take(address, -2)
        return reply

    async def _admit(self, member: pb.Party, outer: Stream, backend: str) -> None:
        inner = await asyncio.open_connection(*split_address(backend))
        peer = "ipv4:{}:{}".format(*inner[1].get_extra_info("sockname"))
        self._lines[peer] = _Line(member, (outer[1], inner[1]))
        try:
            await piping.splice(outer, inner)
        finally:
            del self._lines[peer]


def _network_of(host: str) -> str:
    """What the limits count by. One party usually holds a whole /64 of IPv6."""
    address = ipaddress.ip_address(host)
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return host
