"""barymesh costs"""

import argparse
import json
from pathlib import Path

from barymesh.api import transport_costs
from barymesh.results.store import load_result
from barymesh_cli import answering
from barymesh_cli.exits import Exit


def configure(parser: argparse.ArgumentParser) -> None:
    answering.add_result(parser)
    parser.add_argument("job", type=Path, metavar="JOB", help="the job file, or a site's own file")
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    costs = transport_costs(result, arguments.job)
    if arguments.json:
        print(json.dumps({"converged": result.converged, "costs": costs}))
    else:
        names = sorted(costs, key=costs.__getitem__, reverse=True)
        answering.print_table([["agent", "cost"], *([n, f"{costs[n]:.6g}"] for n in names)])
    return answering.exit_for(result)
