"""Channels and servers, with the options that long-lived links need. See docs/faults.md."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc
from grpc import aio

from barymesh_proto.errors import SetupError
from barymesh_proto.network import proxies
from barymesh_proto.network.greeting import certified_names
from barymesh_proto.network.identity import Keys
from barymesh_proto.network.keyring import Keyring

SMALL_MESSAGE = 1 << 16
"""Room for any message without a vector, and the allowance on top of one."""

LARGE_REPLY = 16 << 20
"""Room for the largest address list, status or part of a result."""

CALLS_ONLY = "calls-only"
"""Stands for the address of an agent that cannot be called."""

Context = aio.ServicerContext[Any, Any]

_ADDRESS = re.compile(
    r"(?P<host>[\w.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\]):(?P<port>\d{1,5})", re.ASCII
)

_BOTH_ENDS = {
    # A silent peer is dropped after 15 s.
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.enable_channelz": 0,
}
_SERVER = {
    "grpc.so_reuseport": 0,
    "grpc.http2.min_ping_interval_without_data_ms": 1_000,
    "grpc.server_handshake_timeout_ms": 20_000,
}
_CLIENT = {
    "grpc.use_local_subchannel_pool": 1,
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2_000,
    # Despite its name, this is how long an attempt to connect may take.
    "grpc.min_reconnect_backoff_ms": 5_000,
    # The exchange resends by itself; gRPC's retries would only copy every message once more.
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
}


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match["port"]) > 65535:
        raise SetupError(f"{address[:80]!r} is not an address. Write host:port or [IPv6]:port.")
    return match["host"], int(match["port"])


@asynccontextmanager
async def open_channel(
    address: str, keyring: Keyring | None, peer: str, max_receive: int
) -> AsyncIterator[aio.Channel]:
    """A channel on which the other end must prove the identity `peer`, at whatever address."""
    host, _ = split_address(address)
    options: dict[str, Any] = _BOTH_ENDS | _CLIENT
    options["grpc.max_receive_message_length"] = max_receive
    options["grpc.enable_http_proxy"] = int(proxies.is_used(host))
    # With the scheme spelled out, a host called "unix" is a host.
    target = f"dns:///{address}"
    if keyring is None:
        channel = aio.insecure_channel(target, list(options.items()))
    else:
        keys = keyring.keys
        # gRPC sends the authority as the TLS server name, and checks the certificate against it.
        options["grpc.default_authority"] = await _server_name(address, keys, peer)
        credentials = grpc.ssl_channel_credentials(keys.authority, keys.key, keys.certificate)
        channel = aio.secure_channel(target, credentials, list(options.items()))
    async with channel:
        yield channel


async def _server_name(address: str, keys: Keys, peer: str) -> str:
    """gRPC sends the name that it verifies, and an ingress routes on the host.

    So the host stands in for the identity where one certificate holds both.
    """
    host, port = split_address(address)
    is_dns_name = "." in host and not host.startswith("[") and not host[-1].isdigit()
    if is_dns_name and not proxies.is_used(host):
        with suppress(OSError, ValueError):
            if {host.lower(), peer} <= await certified_names(host, port, keys, host):
                return host
    return peer


def new_server(max_receive: int) -> aio.Server:
    options = _BOTH_ENDS | _SERVER | {"grpc.max_receive_message_length": max_receive}
    return aio.server(options=list(options.items()))


def bind(server: aio.Server, address: str, keyring: Keyring | None) -> str:
    """Listen at the address, and return it with the port that was chosen if it gave 0."""
    host, _ = split_address(address)
    try:
        if keyring is None:
            return f"{host}:{server.add_insecure_port(address)}"
        return f"{host}:{server.add_secure_port(address, _renewable(keyring))}"
    except RuntimeError:
        raise cannot_listen(address) from None


def _renewable(keyring: Keyring) -> grpc.ServerCredentials:
    served = keyring.keys

    def configuration(keys: Keys) -> grpc.ServerCertificateConfiguration:
        pair = (keys.key, keys.certificate)
        return grpc.ssl_server_certificate_configuration([pair], keys.authority)

    def if_renewed() -> Any:
        """gRPC asks before each handshake."""
        nonlocal served
        if keyring.keys is served:
            return None
        served = keyring.keys
        return configuration(served)

    return grpc.dynamic_ssl_server_credentials(
        configuration(served), if_renewed, require_client_authentication=True
    )


@asynccontextmanager
async def serving(server: aio.Server, grace: float | None = None) -> AsyncIterator[None]:
    await server.start()
    try:
        yield
    finally:
        await server.stop(grace)


def cannot_listen(address: str) -> SetupError:
    return SetupError(
        f"cannot listen at {address}: the port is taken, or the host is not this machine. "
        "Choose another address."
    )


async def require_caller(context: Context, keyring: Keyring | None, *allowed: str) -> None:
    """End the call unless the caller's certificate holds one of these identities."""
    if keyring is None:
        return
    proven = [name.decode(errors="replace") for name in context.auth_context().get("peer_dns", ())]
    if not set(allowed) & set(proven):
        await context.abort(
            grpc.StatusCode.PERMISSION_DENIED,
            f"this call needs a certificate for {' or '.join(allowed)[:200]}, "
            f"and the caller's is for {', '.join(proven)[:200] or 'no DNS name'}",
        )


def one_line(text: str | None) -> str:
    """Another party's words, made fit for a log line or a terminal."""
    return "".join(c if c.isprintable() else " " for c in (text or "")[:800])
