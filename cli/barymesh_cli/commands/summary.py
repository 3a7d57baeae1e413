"""barymesh summary"""

import argparse
import json

import numpy as np

from barymesh.results import summaries
from barymesh.results.result import caveats
from barymesh.results.store import load_result
from barymesh_cli import answering, console
from barymesh_cli.exits import Exit


def configure(parser: argparse.ArgumentParser) -> None:
    answering.add_result(parser)
    add, fraction = parser.add_argument, answering.fraction
    add("--level", type=fraction, default=0.95, help="of the interval (default %(default)s)")
    add("--quantiles", type=fraction, nargs="+", default=[0.25, 0.5, 0.75], metavar="Q")
    add("--json", action="store_true", help="print JSON, with every digit")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    support, masses = result.support, result.barycenter
    names = answering.saved_names(arguments.result, support)
    mean = support._mean(masses)
    covariance = support._covariance(masses)
    std = np.sqrt(covariance.diagonal())
    quantiles = summaries.quantile(support, masses, arguments.quantiles)
    low, high = summaries.interval(support, masses, arguments.level)
    by_level = dict(zip(arguments.quantiles, quantiles.tolist(), strict=True))
    if arguments.json:
        answer = {
            "converged": result.converged,
            "coordinates": names,
            "mean": mean.tolist(),
            "std": std.tolist(),
            "covariance": covariance.tolist(),
            "quantiles": by_level,
            "interval": {"level": arguments.level, "low": low.tolist(), "high": high.tolist()},
        }
        print(json.dumps(answer))
    else:
        rows = [
            ("mean", mean),
            ("std", std),
            *((f"quantile {q:g}", v) for q, v in by_level.items()),
        ]
        share = f"{100 * arguments.level:g}% interval"
        rows += [(f"{share} from", low), (f"{share} to", high)]
        if len(names) > 1:
            rows += zip((f"covariance with {name}" for name in names), covariance, strict=True)
        answering.print_table([["", *names], *([k, *(f"{x:.7g}" for x in v)] for k, v in rows)])
    for caveat in caveats(result):
        console.warn(caveat)
    return answering.exit_for(result)
