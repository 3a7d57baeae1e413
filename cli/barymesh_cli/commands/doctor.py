"""barymesh doctor"""

import argparse
from pathlib import Path

from barymesh_cli.exits import Exit
from barymesh_federation.doctor import examine


def configure(parser: argparse.ArgumentParser) -> None:
    meaning = "A site's, an analyst's or the hub's folder."
    parser.add_argument("folder", type=Path, metavar="DIR", help=meaning)


def execute(arguments: argparse.Namespace) -> Exit:
    has_fault = False
    for subject, verdict, words in examine(arguments.folder):
        has_fault |= verdict == "FAULT"
        line = "".join(c if c.isprintable() else " " for c in f"{verdict:<5}  {subject}: {words}")
        print(line, flush=True)
    return Exit.BAD_INPUT if has_fault else Exit.OK
