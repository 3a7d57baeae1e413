"""The one call that needs no certificate. gRPC cannot make it: it does not know the authority."""

import base64
import http.client
import os
import socket
import ssl
from urllib.parse import SplitResult, unquote, urlsplit
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

from google.protobuf.message import DecodeError

from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.keys import HUB
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import SMALL_MESSAGE, one_line, split_address
from barymesh_proto.v1 import hub_pb2 as pb

PROXY_SWITCH = "BARYMESH_USE_PROXY"
PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")
"""Those that gRPC reads, in its order."""

_SECONDS = 15.0


def proxy_for(address: str) -> SplitResult | None:
    """The proxy through which gRPC will call this address, if any."""
    host = split_address(address)[0]
    variable = next(filter(os.environ.get, PROXY_VARIABLES), None)
    if os.environ.get(PROXY_SWITCH) != "1" or variable is None or host == "localhost":
        return None
    exempt = os.environ.get("no_grpc_proxy") or os.environ.get("no_proxy", "")  # noqa: SIM112
    if proxy_bypass_environment(host, {"no": exempt}):
        return None
    try:
        proxy = urlsplit(os.environ[variable])
        if proxy.scheme == "http" and proxy.hostname and proxy.port:
            return proxy
    except ValueError:
        pass
    raise SetupError(f"{variable} is not a proxy's address. Write http://HOST:PORT.")


def call_hub(address: str, request: pb.Enrolment, authority: bytes | None) -> pb.Admission:
    """Without an `authority` the other end proves nothing, so the request must be empty."""
    assert authority or not request.ByteSize()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    if authority:
        context.load_verify_locations(cadata=authority.decode("ascii", "ignore"))
    else:
        context.verify_mode = ssl.CERT_NONE
    host = split_address(address)[0].strip("[]")
    try:
        with _connected(address) as plain, context.wrap_socket(plain, server_hostname=host) as tls:
            names = (tls.getpeercert() or {}).get("subjectAltName", ())
            if authority and ("DNS", HUB) not in names:
                raise HubAwayError(f"the server at {address} is not the hub. Check the address.")
            reply = _exchange(tls, request)
    except ssl.SSLCertVerificationError as error:
        raise HubAwayError(
            f"the server at {address} does not prove that it is this federation's hub "
            f"({error.verify_message}). Check this machine's clock, and that no proxy opens TLS."
        ) from None
    except (OSError, DecodeError, http.client.HTTPException) as error:
        raise HubAwayError(_unreachable(address, error)) from None
    if reply.refusal:
        kind = HubAwayError if reply.is_busy else RefusedError
        raise kind(f"the hub at {address} refused: {one_line(reply.refusal)}")
    return reply


def _exchange(tls: ssl.SSLSocket, request: pb.Enrolment) -> pb.Admission:
    tls.sendall(request.ByteSize().to_bytes(4) + request.SerializeToString())
    with tls.makefile("rb") as stream:
        size = int.from_bytes(stream.read(4))
        if not 0 < size < SMALL_MESSAGE:
            raise ConnectionError("it does not answer as a hub does")
        return pb.Admission.FromString(stream.read(size))


def _connected(address: str) -> socket.socket:
    host, port = split_address(address)
    if (proxy := proxy_for(address)) is None:
        return socket.create_connection((host.strip("[]"), port), _SECONDS)
    headers = {}
    if proxy.username:
        login = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    tunnel = http.client.HTTPConnection(str(proxy.hostname), proxy.port, timeout=_SECONDS)
    tunnel.set_tunnel(host, port, headers)
    tunnel.connect()
    connection: socket.socket = tunnel.sock
    return connection


def _unreachable(address: str, error: Exception) -> str:
    why = one_line(getattr(error, "strerror", None) or str(error))
    if proxy := proxy_for(address):
        return (
            f"the hub at {address} cannot be reached through the proxy at {proxy.hostname}:"
            f"{proxy.port} ({why}). Check that it runs, and that the proxy allows CONNECT to it."
        )
    return (
        f"the hub at {address} cannot be reached ({why}). Check that it runs, and that the "
        f"firewall lets calls out. To call through https_proxy, set {PROXY_SWITCH}=1."
    )
