"""barymesh certs"""

import argparse
from pathlib import Path

from barymesh.job.load import load_job
from barymesh_cli import flags
from barymesh_cli.exits import Exit
from barymesh_proto.network.authority import issue_all


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--days", type=flags.whole(1), default=365, help="how long they last (default %(default)s)"
    )


def execute(arguments: argparse.Namespace) -> Exit:
    out = arguments.out
    made = issue_all(out, load_job(arguments.job).names, days=min(arguments.days, 3650))
    print(f"Made {made} certificates in {out}; those good for another month were kept.")
    print(f"Give each party its own folder only, and keep {out / 'authority'} to yourself.")
    return Exit.OK
