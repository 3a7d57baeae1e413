"""barymesh decline"""

import argparse

from barymesh_cli import standing
from barymesh_cli.exits import Exit
from barymesh_federation.listing import decide, withdraw
from barymesh_federation.member import Member


def configure(parser: argparse.ArgumentParser) -> None:
    standing.add_question(parser, "The site's folder; or the analyst's, to withdraw the question.")


def execute(arguments: argparse.Namespace) -> Exit:
    if (member := Member.load(arguments.folder)).is_analyst:
        standing.run(withdraw(member, arguments.id))
        print(f"Question {arguments.id} is withdrawn.")
    else:
        standing.run(decide(arguments.folder, arguments.id, is_approved=False))
        print(f"Question {arguments.id} is declined.")
    return Exit.OK
