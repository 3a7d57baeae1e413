"""barymesh node"""

import argparse
from pathlib import Path

from barymesh_cli import console, standing
from barymesh_cli.exits import Exit
from barymesh_federation.node.process import NodeOptions, run_node


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The site's folder, which `barymesh join` made.")
    add(
        "--listen",
        metavar="HOST:PORT",
        help="Accept calls here, and link directly to the other sites that do. By default the "
        "node only calls out.",
    )
    add("--advertise", metavar="HOST:PORT", help="Where those sites call (default: --listen).")
    add("--audit", action="store_true", help="Record all that the agent sends for each question.")
    standing.add_service_flags(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    console.start_logging(arguments.log_format)
    keys = ("listen", "advertise", "metrics", "health", "audit")
    options = NodeOptions(**{key: getattr(arguments, key) for key in keys})
    standing.serve(lambda stop: run_node(arguments.folder, options, stop))
    return Exit.OK
