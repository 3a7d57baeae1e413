"""The port for metrics. Their library loads at the first scrape: it is a tenth of start-up."""

import selectors
import socket
import threading

from barymesh_agent.audit import Audit
from barymesh_agent.progress import Progress
from barymesh_proto.network import channels


def open_metrics_port(address: str, progress: Progress, audit: Audit) -> str:
    """Listen until the process ends, and return the address with the port that was chosen."""
    host, port = channels.split_address(address)
    try:
        listener = _listener(host, port)
    except (OSError, ValueError):
        raise channels.cannot_listen(address) from None

    def serve_once_asked() -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            selector.select()
        from barymesh_agent.metrics import serve

        serve(listener, progress, audit)

    threading.Thread(target=serve_once_asked, daemon=True).start()
    return f"{host}:{listener.getsockname()[1]}"


def _listener(host: str, port: int) -> socket.socket:
    """As in gRPC, either wildcard means every address of both families."""
    if host in ("0.0.0.0", "[::]"):
        if socket.has_dualstack_ipv6():
            return socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)
        host = "0.0.0.0"
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    return socket.create_server((host.strip("[]"), port), family=family)
