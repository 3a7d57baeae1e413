"""barymesh coordinator"""

import argparse
from pathlib import Path

from barymesh_cli import console, flags, services
from barymesh_cli.exits import Exit
from barymesh_coordinator.service import AddressBook, serve
from barymesh_proto.network.identity import COORDINATOR


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph", type=Path, metavar="GRAPH", help="The graph.json, as `barymesh deploy` writes it."
    )
    services.configure(parser, listen="127.0.0.1:7400")


def execute(arguments: argparse.Namespace) -> Exit:
    console.start_logging(arguments.log_format)
    keyring = flags.keys_from(arguments, COORDINATOR)
    book = AddressBook(arguments.graph, keyring)
    services.serve(
        arguments, lambda stop: serve(book, keyring, arguments.listen, arguments.health, stop)
    )
    return Exit.OK
