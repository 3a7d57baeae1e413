"""barymesh join"""

import argparse
from pathlib import Path

from barymesh_cli.exits import CommandError, Exit
from barymesh_federation import keys
from barymesh_federation.errors import HubAwayError
from barymesh_federation.joining import join
from barymesh_federation.member import NODE_FILE
from barymesh_federation.tokens import Token


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("token", metavar="TOKEN", help="The token that the organiser got from `barymesh invite`.")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="The folder for this member's key, questions and results.",
    )


def execute(arguments: argparse.Namespace) -> Exit:
    try:
        member = join(Token.parse(arguments.token), arguments.out)
    except HubAwayError as error:
        raise CommandError(str(error), Exit.PEER_LOST) from None
    role = "an analyst" if member.is_analyst else "a site"
    print(f"{member.name} has joined the hub at {member.hub} as {role}.")
    print(f"Its key is {keys.fingerprint(member.party.key)}.")
    if member.is_analyst:
        print(f"Ask with `barymesh ask {member.folder}`.")
    else:
        print(f"List its datasets in {member.folder / NODE_FILE}.")
        print(f"Then start `barymesh node {member.folder}`.")
    return Exit.OK
