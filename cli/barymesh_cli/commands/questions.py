"""barymesh questions"""

import argparse
import json
from pathlib import Path

from barymesh_cli import standing
from barymesh_cli.exits import Exit
from barymesh_federation.listing import questions_in


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="A site's, an analyst's or the hub's folder.")
    add("--json", action="store_true", help="Print a list of objects, each with `id` and `state`.")


def execute(arguments: argparse.Namespace) -> Exit:
    items = standing.run(questions_in(arguments.folder))
    if arguments.json:
        print(json.dumps(items, indent=1))
        return Exit.OK
    for item in items:
        standing.print_question(item)
    if not items:
        print("There are no questions yet.")
    return Exit.OK
