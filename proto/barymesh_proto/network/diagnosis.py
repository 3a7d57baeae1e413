"""The real cause of a failed call. gRPC itself often says only "Socket closed"."""

import re
import ssl
from contextlib import suppress

from grpc import StatusCode, aio

from barymesh_proto.network import proxies
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.greeting import certified_names, is_turned_away
from barymesh_proto.network.identity import AGENT_SUFFIX, COORDINATOR, OPERATOR, why_refused
from barymesh_proto.network.keyring import Keyring

_IN_HANDSHAKE = re.compile("handshake|ssl|tls|verification|socket closed", re.IGNORECASE)
_UNREACHED = re.compile("dns|resolv|connect to remote host|timed? ?out|deadline", re.IGNORECASE)
_CHECK = "Check the address"


async def cause_of(
    error: aio.AioRpcError, address: str, keyring: Keyring | None, peer: str
) -> str | None:
    """Why a call to `peer` at `address` failed, if that can be told better than gRPC tells it."""
    if error.code() == StatusCode.UNIMPLEMENTED:
        other = "an agent" if peer == COORDINATOR else "the coordinator"
        return f"the server at {address} is not {_in_words(peer)}, and may be {other}. {_CHECK}"
    if error.code() not in (StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED):
        return None
    host, details = split_address(address)[0], error.details() or ""
    if keyring and keyring.lapse:
        return keyring.lapse
    in_handshake = not proxies.is_used(host) and _IN_HANDSHAKE.search(details)
    if keyring and in_handshake and (cause := await _in_handshake(address, keyring, peer)):
        return cause
    if _UNREACHED.search(details) and (variable := proxies.ignored_for(host)):
        return (
            f"{host} cannot be reached directly, and barymesh ignores the proxy in {variable}. "
            "If that proxy is the way out of this network, set BARYMESH_USE_PROXY=1"
        )
    return None


async def _in_handshake(address: str, keyring: Keyring, peer: str) -> str | None:
    host, port = split_address(address)
    try:
        names = await certified_names(host, port, keyring.keys, peer)
    except ssl.SSLCertVerificationError as refusal:
        return f"the certificate at {address} is refused: {why_refused(refusal)}"
    except (OSError, ValueError):
        return None
    if peer not in names:
        found = _in_words(min(names, key=lambda n: not n.endswith(".barymesh"), default="nameless"))
        return (
            f"certificate verification shows that the server at {address} is {found}, not "
            f"{_in_words(peer)}. {_CHECK}"
        )
    with suppress(OSError, ValueError):
        if await is_turned_away(host, port, keyring.folder, peer):
            return (
                f"{_in_words(peer)} refuses the certificate in {keyring.folder}. Check that both "
                "machines' clocks are right, and that it trusts the same authority"
            )
    return None


def _in_words(identity: str) -> str:
    if identity.endswith(AGENT_SUFFIX):
        return f"the agent {identity.removesuffix(AGENT_SUFFIX)}"
    return {COORDINATOR: "the coordinator", OPERATOR: "an operator"}.get(identity, identity)
