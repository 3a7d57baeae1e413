"""A hub's life: set the folder up, listen, and keep the questions moving."""

import asyncio
import ipaddress
import logging
from contextlib import ExitStack, suppress
from pathlib import Path

from barymesh_federation import member, memory, piping, stored
from barymesh_federation.hub.board import Board
from barymesh_federation.hub.certificates import Certifier
from barymesh_federation.hub.folder import AUTHORITY, FILE, HubFile, HubFolder
from barymesh_federation.hub.gate import Gate
from barymesh_federation.hub.records import Records
from barymesh_federation.hub.relay import Relay
from barymesh_federation.hub.service import HubService
from barymesh_federation.question import MOST_BYTES
from barymesh_proto.errors import SetupError
from barymesh_proto.network import channels, identity
from barymesh_proto.network.health import health_port
from barymesh_proto.v1 import hub_pb2_grpc as rpc

log = logging.getLogger("barymesh.hub")

_TICK_SECONDS = 0.1


async def run_hub(
    path: Path,
    stop: asyncio.Event,
    *,
    address: str | None,
    listen: str | None = None,
    metrics: str | None = None,
    health: str | None = None,
) -> None:
    """Serve until `stop` is set. Without an `address`, the hub keeps the one that it had."""
    folder = HubFolder(path)
    address = _checked_address(folder, address)
    with ExitStack() as stack:
        taken = f"{path} is in use by another hub. Stop that one, or choose another folder."
        stack.enter_context(stored.locked(path / "hub.lock", if_taken=taken))
        listener = stack.enter_context(piping.listen(listen or _usual_listen(address)))
        if folder.address is None and not (path / AUTHORITY / identity.CA_FILE).exists():
            # A first start that was killed may have left a key that signed nothing.
            (path / AUTHORITY / "ca.key").unlink(missing_ok=True)
        gate = Gate(folder, Certifier(folder, address))
        stored.write(path / FILE, HubFile(address))
        board = Board(Records(path), folder.members())
        relay = Relay()
        service = HubService(folder, gate, board, relay)
        server = channels.new_server(MOST_BYTES)
        rpc.add_HubServicer_to_server(service, server)
        backend = channels.bind(server, "127.0.0.1:0", None)
        if metrics:
            from barymesh_federation.hub.metrics import samples
            from barymesh_federation.metrics import serving

            stack.enter_context(serving(metrics, lambda: samples(folder, gate, board, relay)))
        async with channels.serving(server), health_port(health):
            log.info("the hub is at %s, with %d members", address, len(board.members))
            await piping.until_one_ends(
                gate.serve(listener, backend), _tick(service, board), stop.wait()
            )


async def _tick(service: HubService, board: Board) -> None:
    problem = ""
    ended = board.closed.total()
    while True:
        if ended != (ended := board.closed.total()):
            memory.release()
        try:
            service.catch_up()
            problem = ""
        except SetupError as error:
            if str(error) != problem:
                log.error("%s", problem := str(error))
        await asyncio.sleep(_TICK_SECONDS)


def _checked_address(folder: HubFolder, given: str | None) -> str:
    if (folder.path / member.FILE).exists():
        raise SetupError(f"{folder.path} is a member's folder. Give the hub one of its own.")
    earlier = folder.address
    if earlier and not (folder.path / AUTHORITY / identity.CA_FILE).exists():
        raise SetupError(f"{folder.path / AUTHORITY} is missing. Restore it from a backup.")
    if (address := given or earlier) is None:
        raise SetupError("--address is missing. Give the HOST:PORT at which members will call.")
    host, port = channels.split_address(address)
    if port == 0 or host in ("0.0.0.0", "[::]"):
        raise SetupError(
            f"--address: members cannot call {address}. Give this machine's name and a port, and "
            "put any wildcard in --listen."
        )
    if earlier and earlier != address:
        log.warning("the hub was at %s. Members must change `hub` in their member.json.", earlier)
    return address


def _usual_listen(address: str) -> str:
    """The address may be a router's, so only its port says where to listen."""
    host, port = channels.split_address(address)
    with suppress(ValueError):
        if host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback:
            return address
    return f"0.0.0.0:{port}"
