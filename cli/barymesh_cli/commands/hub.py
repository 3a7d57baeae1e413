"""barymesh hub"""

import argparse
from pathlib import Path

from barymesh_cli import console, standing
from barymesh_cli.exits import Exit
from barymesh_federation.hub.process import run_hub


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The hub's folder. The first start sets it up.")
    add(
        "--address",
        metavar="HOST:PORT",
        help="Where members call the hub. Later starts remember it.",
    )
    add(
        "--listen",
        metavar="HOST:PORT",
        help="Where the hub listens. By default that is the address's port, on all interfaces "
        "unless the address is a loopback one.",
    )
    standing.add_service_flags(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    console.start_logging(arguments.log_format)
    places = {key: getattr(arguments, key) for key in ("address", "listen", "metrics", "health")}
    standing.serve(lambda stop: run_hub(arguments.folder, stop, **places))
    return Exit.OK
