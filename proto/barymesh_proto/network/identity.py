"""Who is who: names in certificates, and one party's keys."""

import math
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from barymesh_proto.errors import SetupError

COORDINATOR = "coordinator.barymesh"
OPERATOR = "operator.barymesh"
AGENT_SUFFIX = ".agent.barymesh"
FILES = CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"
_BY_THE_CLOCK = _NOT_YET_VALID, _EXPIRED = 9, 10
"""OpenSSL's codes."""


def agent_identity(name: str) -> str:
    """The DNS name that an agent's certificate holds. It is never looked up."""
    return name + AGENT_SUFFIX


@dataclass(frozen=True)
class Keys:
    """PEM contents. Wherever `Keys | None` is taken, None means plaintext, chosen on purpose."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    identities: tuple[str, ...]
    expires: float = math.inf
    """When the certificate expires, in seconds since 1970."""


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
        against = "" if error.verify_code in _BY_THE_CLOCK else f", when checked against {CA_FILE}"
        problem = why_refused(error) + against
        raise SetupError(f"{folder / CERTIFICATE_FILE}: {problem}. {remedy}") from None
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise SetupError(
                f"{folder / CERTIFICATE_FILE} was issued for another key than {KEY_FILE}. Have "
                "this key's own signing request signed, or put back the key that belongs to it."
            ) from None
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


def check_keys_beside(site_file: Path, name: str) -> None:
    """Try the agent's keys, if they lie beside its site file, as they do in a site folder."""
    if all((site_file.parent / each).exists() for each in (CERTIFICATE_FILE, KEY_FILE)):
        load_keys(site_file.parent, agent_identity(name))


def why_refused(error: ssl.SSLCertVerificationError) -> str:
    """OpenSSL's reason, with the time if that is what the certificate was refused for."""
    if error.verify_code not in _BY_THE_CLOCK:
        return error.verify_message
    clocks = "that clock" if error.verify_code == _EXPIRED else "that clock, and the authority's"
    return (
        f"{error.verify_message}, by this machine's clock, which reads {in_utc(time.time())}. "
        f"Check {clocks}"
    )


def in_utc(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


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
