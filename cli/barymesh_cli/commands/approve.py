"""barymesh approve"""

import argparse

from barymesh_cli import standing
from barymesh_cli.exits import Exit
from barymesh_federation.listing import decide


def configure(parser: argparse.ArgumentParser) -> None:
    standing.add_question(parser, "The site's folder.")


def execute(arguments: argparse.Namespace) -> Exit:
    item = standing.run(decide(arguments.folder, arguments.id, is_approved=True))
    standing.print_question(item)
    return Exit.OK
