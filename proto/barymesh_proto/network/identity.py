"""Who is who: names in certificates, and one party's keys."""

import math
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from barymesh_proto.errors import SetupError

COORDINATOR = "coordinator.barymesh"
OPERATOR = "operator.barymesh"
FILES = CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"


def agent_identity(name: str) -> str:
    """The DNS name that an agent's certificate holds. It is never looked up."""
    return f"{name}.agent.barymesh"


@dataclass(frozen=True)
class Keys:
    """PEM contents. Wherever `Keys | None` is taken, None means plaintext, chosen on purpose."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    identities: tuple[str, ...]
    expires: float = math.inf
    """When the certificate does, in seconds since 1970."""


def load_keys(folder: Path, identity: str | None = None) -> Keys:
    """Read and try a folder's keys. A server passes the `identity` that they must prove."""
    remedy = "`barymesh certs` makes and renews certificates."
    contents = []
    for name in FILES:
        try:
            contents.append((folder / name).read_bytes())
        except OSError as error:
            raise SetupError(f"{folder / name}: {error.strerror}. {remedy}") from None
    try:
        certificate = _shake_hands_with_self(folder, as_server=identity is not None)
    except ssl.SSLCertVerificationError as error:
        problem = f"{error.verify_message}, when checked against {CA_FILE}"
        raise SetupError(f"{folder / CERTIFICATE_FILE}: {problem}. {remedy}") from None
    except ssl.SSLError as error:
        raise SetupError(
            f"{folder}: {', '.join(FILES)} are not a PEM authority, a certificate and its "
            f"unencrypted key ({error.reason or 'unreadable'}). {remedy}"
        ) from None
    names = certificate.get("subjectAltName", ())
    identities = tuple(name for kind, name in names if kind == "DNS")
    if identity is not None and identity not in identities:
        raise SetupError(
            f"{folder / CERTIFICATE_FILE} is for {', '.join(identities) or 'no DNS name'}, not for "
            f"{identity}. Use this party's own folder of certificates."
        )
    expires = ssl.cert_time_to_seconds(certificate["notAfter"]) if certificate else math.inf
    return Keys(contents[0], contents[1], contents[2], identities, expires)


def _shake_hands_with_self(folder: Path, *, as_server: bool) -> dict[str, Any]:
    """gRPC reports a bad certificate only as a failed connection, so try it in memory first."""
    upward, downward = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = []
    for is_server, pipes in ((False, (downward, upward)), (True, (upward, downward))):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED if is_server or as_server else ssl.CERT_NONE
        context.load_verify_locations(folder / CA_FILE)
        context.load_cert_chain(folder / CERTIFICATE_FILE, folder / KEY_FILE, password="")
        ends.append(context.wrap_bio(*pipes, server_side=is_server))
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return dict(ends[1].getpeercert() or {})
