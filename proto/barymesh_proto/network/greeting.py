"""Bare TLS handshakes, to learn what gRPC does not tell about a server and its certificate."""

import asyncio
import ssl
from pathlib import Path

from barymesh_proto.network.identity import CA_FILE, CERTIFICATE_FILE, KEY_FILE, Keys

_SECONDS = 5.0


async def certified_names(host: str, port: int, keys: Keys, server_name: str) -> set[str]:
    """The DNS names in the server's certificate, if the authority vouches for it.

    Raises `ssl.SSLCertVerificationError` if it does not, and `OSError` if there is no answer.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(cadata=keys.authority.decode("ascii", "ignore"))
    context.set_alpn_protocols(["h2"])
    async with asyncio.timeout(_SECONDS):
        # In TLS 1.3 the server shows its certificate before it asks for the client's.
        transport, _ = await asyncio.get_running_loop().create_connection(
            asyncio.Protocol, host.strip("[]"), port, ssl=context, server_hostname=server_name
        )
    certificate = transport.get_extra_info("peercert") or {}
    transport.abort()
    return {name for kind, name in certificate.get("subjectAltName", ()) if kind == "DNS"}


async def is_turned_away(host: str, port: int, keys: Path, server_name: str) -> bool:
    """Whether the server hangs up on the certificate in the folder `keys`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(keys / CA_FILE)
    context.load_cert_chain(keys / CERTIFICATE_FILE, keys / KEY_FILE, password="")
    context.set_alpn_protocols(["h2"])
    async with asyncio.timeout(_SECONDS):
        reader, writer = await asyncio.open_connection(
            host.strip("[]"), port, ssl=context, server_hostname=server_name
        )
        try:
            # A gRPC server that accepts a caller sends its HTTP/2 settings at once.
            return not await reader.read(1)
        except (ssl.SSLError, ConnectionError):
            return True
        finally:
            writer.transport.abort()
