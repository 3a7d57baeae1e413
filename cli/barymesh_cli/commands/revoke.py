"""barymesh revoke"""

import argparse
from pathlib import Path

from barymesh_cli.exits import Exit
from barymesh_federation.hub.folder import HubFolder


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The hub's folder.")
    add("name", metavar="NAME", help="A member, or a party whose token is still unused.")


def execute(arguments: argparse.Namespace) -> Exit:
    HubFolder(arguments.folder).revoke(arguments.name)
    print(f"{arguments.name} is revoked. Its key and its token no longer work.")
    return Exit.OK
