"""The hub's folder: its address, its authority, and who is a member.

`invite` and `revoke` change the list of members under a lock, and a running hub follows it.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from barymesh_federation import keys, stored
from barymesh_federation.errors import RefusedError
from barymesh_federation.question import NAME
from barymesh_federation.tokens import SECRET_BYTES, Token
from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity
from barymesh_proto.stamps import Stamp, stamp_of
from barymesh_proto.v1 import hub_pb2 as pb

FILE = "hub.json"
AUTHORITY = "authority"
_MEMBERS = "members.json"
_START_SECONDS = 15.0
_NEW_TOKEN = "Ask the organiser for a new one."


class HubFile(stored.Stored):
    address: str


class Seat(msgspec.Struct, omit_defaults=True):
    """One invitation, and the member that it has made once it has a key."""

    name: str
    is_analyst: bool
    secret: bytes
    """The SHA-256 of the token's secret."""
    expires: float
    key: bytes = b""
    is_revoked: bool = False

    @property
    def party(self) -> pb.Party:
        return pb.Party(name=self.name, is_analyst=self.is_analyst, key=self.key)


class MembersFile(stored.Stored):
    seats: list[Seat] = []  # noqa: RUF012


class HubFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stamp: Stamp = ()
        self._seats: list[Seat] = []

    @property
    def address(self) -> str | None:
        """Where members call the hub. It is None until the hub's first start."""
        found = stored.read(self.path / FILE, HubFile)
        return found.address if found else None

    @property
    def authority(self) -> bytes:
        return (self.path / AUTHORITY / identity.CA_FILE).read_bytes()

    def seats(self) -> list[Seat]:
        path = self.path / _MEMBERS
        if (stamp := stamp_of([path])) != self._stamp:
            self._seats = (stored.read(path, MembersFile) or MembersFile()).seats
            self._stamp = stamp
        return self._seats

    def members(self) -> list[pb.Party]:
        return [seat.party for seat in self.seats() if seat.key and not seat.is_revoked]

    def member_with(self, key: bytes) -> pb.Party | None:
        return next((member for member in self.members() if member.key == key), None)

    def invite(self, name: str, *, is_analyst: bool, seconds: float) -> Token:
        """A new token. Any unused one for the same name stops working."""
        if not NAME.fullmatch(name):
            raise SetupError(
                f"NAME: {name!r:.70} will not do. Use up to 40 letters, digits, dots, hyphens and "
                "underscores, with a letter or digit first and last."
            )
        address = self._awaited_address()
        secret = os.urandom(SECRET_BYTES)
        with self._changing() as seats:
            for seat in _named(seats, name):
                if seat.key:
                    raise SetupError(
                        f"{seat.name} is a member already. Choose another name; or, if it has "
                        "lost its key, run `barymesh revoke` first."
                    )
                seat.is_revoked = True
            seats.append(Seat(name, is_analyst, _digest(secret), time.time() + seconds))
        return Token(address, keys.authority_digest(self.authority), secret)

    def revoke(self, name: str) -> None:
        """Shut a member out for good, or cancel its unused token."""
        if self.address is None:
            raise self._not_a_hub()
        with self._changing() as seats:
            if not (found := _named(seats, name)):
                names = ", ".join(seat.name for seat in seats if not seat.is_revoked) or "nobody"
                raise SetupError(f"NAME: {name!r:.70} is not a member. The hub has {names}.")
            for seat in found:
                seat.is_revoked = True

    def enrol(self, key: bytes, secret: bytes) -> pb.Party:
        """The member that holds this key, or that a token's secret now makes of it."""
        if not secret:
            return _holder(self.seats(), key)
        with self._changing() as seats:
            seat = next((seat for seat in seats if seat.secret == _digest(secret)), None)
            if seat is None:
                raise RefusedError(f"this token is not one of this hub's. {_NEW_TOKEN}")
            if seat.key == key:
                return _holder(seats, key)
            if seat.key:
                raise RefusedError(
                    "this token has been used already. If that was not you, have the organiser "
                    "revoke it at once."
                )
            if seat.is_revoked:
                raise RefusedError(f"this token was replaced or revoked. {_NEW_TOKEN}")
            if time.time() > seat.expires:
                raise RefusedError(f"this token has expired. {_NEW_TOKEN}")
            if any(other.key == key for other in seats):
                raise RefusedError("this folder has joined before. Join with a new folder.")
            seat.key = key
            return seat.party

    @contextmanager
    def _changing(self) -> Iterator[list[Seat]]:
        with stored.locked(self.path / "members.lock"):
            members = stored.read(self.path / _MEMBERS, MembersFile) or MembersFile()
            yield members.seats
            stored.write(self.path / _MEMBERS, members)

    def _awaited_address(self) -> str:
        """A script may invite straight after it has started the hub for the first time."""
        end = time.monotonic() + _START_SECONDS
        while (address := self.address) is None:
            if time.monotonic() > end:
                raise self._not_a_hub()
            time.sleep(0.1)
        return address

    def _not_a_hub(self) -> SetupError:
        return SetupError(f"{self.path} is not a hub's folder. Start `barymesh hub` on it first.")


def _named(seats: list[Seat], name: str) -> list[Seat]:
    """Names become file names, so they must differ in more than letter case."""
    return [seat for seat in seats if seat.name.lower() == name.lower() and not seat.is_revoked]


def _holder(seats: list[Seat], key: bytes) -> pb.Party:
    seat = next((seat for seat in seats if seat.key == key), None)
    if seat is None:
        raise RefusedError("this key is no member's. Restore the key, or ask for a new token.")
    if seat.is_revoked:
        raise RefusedError(
            f"{seat.name} has been revoked. To come back, join with a new token and a new folder."
        )
    return seat.party


def _digest(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()
