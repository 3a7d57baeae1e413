"""barymesh result"""

import argparse
import asyncio
from pathlib import Path

from barymesh.job.load import load_job
from barymesh_cli import flags, remote, solving
from barymesh_cli.collecting import Collector
from barymesh_cli.exits import Exit


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="Write the results to this folder.")
    remote.configure(parser)
    add(
        "--all",
        action="store_true",
        help="Insist on reaching every member, and merge their results.",
    )
    add(
        "--job",
        type=Path,
        metavar="JOB",
        help="Refuse a result that does not answer this job file.",
    )
    add(
        "--wait",
        type=flags.positive,
        default=0,
        metavar="SECONDS",
        help="Wait this long for the answer.",
    )


def execute(arguments: argparse.Namespace) -> Exit:
    solving.check_out(arguments.out)
    job = load_job(arguments.job) if arguments.job else None
    collector = Collector(remote.Remote(arguments), job, everyone=arguments.all)
    result = asyncio.run(collector.collect(arguments.wait))
    return solving.finish(result, arguments.out, quiet=False)
