"""barymesh invite"""

import argparse
from pathlib import Path

from barymesh_cli import flags
from barymesh_cli.exits import Exit
from barymesh_federation.hub.folder import HubFolder


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The hub's folder.")
    add("name", metavar="NAME", help="The name by which the other members will know this one.")
    add("--analyst", action="store_true", help="Invite a party that asks, and holds no data.")
    add(
        "--days",
        type=flags.positive,
        default=7,
        help="The token expires after this many days (default %(default)g).",
    )


def execute(arguments: argparse.Namespace) -> Exit:
    hub = HubFolder(arguments.folder)
    seconds = min(arguments.days, 3650) * 86400
    print(hub.invite(arguments.name, is_analyst=arguments.analyst, seconds=seconds).text())
    return Exit.OK
