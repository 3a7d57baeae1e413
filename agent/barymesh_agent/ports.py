"""Where an agent listens."""

import logging
import os
import socket
from contextlib import AsyncExitStack, suppress

from grpc import aio

from barymesh_agent.audit import Audit
from barymesh_agent.metrics_port import open_metrics_port
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress
from barymesh_agent.service import AgentService
from barymesh_agent.state import StateFolder
from barymesh_agent.streams import LARGEST_FRAME
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels
from barymesh_proto.network.health import add_health, health_port

log = logging.getLogger("barymesh.agent")


async def open_ports(
    stack: AsyncExitStack,
    service: AgentService,
    progress: Progress,
    folder: StateFolder,
    options: Options,
    audit: Audit,
) -> str:
    """Serve until the stack closes. Returns the address for neighbours."""
    hints = folder.hints
    server = channels.new_server(LARGEST_FRAME)
    server.add_generic_rpc_handlers([service.handler()])
    add_health(server)
    hints.listen = _bind(server, options, hints.listen)
    # The grace lets a refusal reach the caller even if it ends this agent too.
    await stack.enter_async_context(channels.serving(server, grace=0.5))
    await stack.enter_async_context(health_port(options.health))
    hints.metrics = open_metrics_port(options.metrics, progress, audit) if options.metrics else None
    hints.starts += 1
    hints.pid = os.getpid()
    folder.save_hints()
    host, port = channels.split_address(hints.listen)
    if host in ("0.0.0.0", "[::]"):
        host = socket.gethostname()
    address = options.advertise or f"{host}:{port}"
    channels.split_address(address)
    log.info("%s listens at %s, and is reached at %s", progress.source.name, hints.listen, address)
    return address


def _bind(server: aio.Server, options: Options, earlier: str | None) -> str:
    host, port = channels.split_address(options.listen)
    if port == 0 and earlier:
        # At its old port, neighbours find the agent without the coordinator.
        with suppress(SetupError):
            _, old_port = channels.split_address(earlier)
            return channels.bind(server, f"{host}:{old_port}", options.keyring)
    return channels.bind(server, options.listen, options.keyring)
