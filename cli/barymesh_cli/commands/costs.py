"""barymesh costs"""

import argparse
import json
from pathlib import Path

from barymesh.api import transport_costs
from barymesh.result import load_result
from barymesh_cli import result_io
from barymesh_cli.exits import Exit


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    parser.add_argument("job", type=Path, metavar="JOB", help="The job file, or a site's own file.")
    parser.add_argument("--json", action="store_true", help="Print JSON, with every digit.")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    costs = transport_costs(result, arguments.job)
    if arguments.json:
        print(json.dumps({"converged": result.converged, "costs": costs}))
    else:
        names = sorted(costs, key=costs.__getitem__, reverse=True)
        result_io.print_table([["agent", "cost"], *([n, f"{costs[n]:.6g}"] for n in names)])
    return result_io.exit_for(result)
