"""Invitations: one word that says where the hub is, how to know it, and a one-time secret."""

import base64
import zlib
from dataclasses import dataclass, field

from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import split_address

SECRET_BYTES = 16
_PREFIX = "barymesh1."
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Token:
    address: str
    authority: bytes
    """The SHA-256 of the authority's certificate."""
    secret: bytes = field(repr=False)

    def text(self) -> str:
        body = self.authority + self.secret + self.address.encode()
        checked = zlib.crc32(body).to_bytes(4) + body
        return _PREFIX + base64.urlsafe_b64encode(checked).decode().rstrip("=")

    @staticmethod
    def parse(text: str) -> "Token":
        """Line breaks and spaces, which a mail program may have added, are ignored."""
        word = "".join(text.split())
        try:
            checked = base64.urlsafe_b64decode(word.removeprefix(_PREFIX) + "==")
            body = checked[4:]
            if word.startswith(_PREFIX) and checked[:4] == zlib.crc32(body).to_bytes(4):
                end = _DIGEST_BYTES + SECRET_BYTES
                address = body[end:].decode()
                split_address(address)
                return Token(address, body[:_DIGEST_BYTES], body[_DIGEST_BYTES:end])
        except ValueError:
            pass
        raise SetupError(
            "TOKEN: this is not a whole token. Copy all that `barymesh invite` printed; it begins "
            f"with {_PREFIX!r}."
        )
