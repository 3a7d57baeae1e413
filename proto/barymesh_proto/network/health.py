"""The standard gRPC health check."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from grpc import aio
from grpc_health.v1 import health, health_pb2_grpc

from barymesh_proto.network import channels


def add_health(server: aio.Server) -> None:
    """Answer SERVING while the process's event loop runs, whether or not its peers are up.

    Readiness must not wait for peers, since on Kubernetes peers find only ready pods by name.
    """
    health_pb2_grpc.add_HealthServicer_to_server(health.aio.HealthServicer(), server)


@asynccontextmanager
async def health_port(address: str | None) -> AsyncIterator[str | None]:
    """Serve the health check alone, in plaintext, which is all that kubelet's probes speak."""
    if address is None:
        yield None
        return
    server = channels.new_server(channels.SMALL_MESSAGE)
    add_health(server)
    bound = channels.bind(server, address, None)
    async with channels.serving(server):
        yield bound
