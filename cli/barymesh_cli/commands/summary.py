"""barymesh summary"""

import argparse
import json
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.model.labels import Key
from barymesh.model.supports import Support
from barymesh.result import load_result
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh_cli import console, result_io
from barymesh_cli.exits import Exit
from barymesh_cli.result_io import cautions, names_in

Figures = dict[str, Any]
"""One barycenter's, as --json prints them."""


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    add = parser.add_argument
    fraction = result_io.fraction
    add("--level", type=fraction, default=0.95, help="of the interval (default %(default)s)")
    add("--quantiles", type=fraction, nargs="+", default=[0.25, 0.5, 0.75], metavar="Q")
    add("--json", action="store_true", help="print JSON, with every digit")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    names = names_in(result, arguments.result)
    found = {
        key: _figures(support, masses, arguments.quantiles, arguments.level)
        for key, support, masses in each_key(result)
    }
    if arguments.json:
        answer: dict[str, Any] = {"converged": result.converged, "coordinates": names}
        if result.by:
            answer["by"] = result.by
            answer["keys"] = [{"key": key, **figures} for key, figures in found.items()]
        else:
            answer |= found[()]
        print(json.dumps(answer | {"warnings": result.warnings}))
    elif result.by:
        _print_keys(result.by, names, found)
    else:
        _print_one(names, found[()])
    for caution in cautions(result):
        console.warn(caution)
    return result_io.exit_for(result)


def _figures(support: Support, masses: Array, levels: list[float], level: float) -> Figures:
    covariance = support.covariance_of(masses)
    quantiles = summaries.quantile(support, masses, levels)
    low, high = summaries.interval(support, masses, level)
    return {
        "mean": support.mean_of(masses).tolist(),
        "std": np.sqrt(covariance.diagonal()).tolist(),
        "covariance": covariance.tolist(),
        "quantiles": dict(zip(levels, quantiles.tolist(), strict=True)),
        "interval": {"level": level, "low": low.tolist(), "high": high.tolist()},
    }


def _labelled(figures: Figures) -> list[tuple[str, list[float]]]:
    """Each figure's label, with its value in every coordinate."""
    interval = figures["interval"]
    share = f"{100 * interval['level']:g}% interval"
    return [
        ("mean", figures["mean"]),
        ("std", figures["std"]),
        *((f"quantile {level:g}", values) for level, values in figures["quantiles"].items()),
        (f"{share} from", interval["low"]),
        (f"{share} to", interval["high"]),
    ]


def _print_one(names: list[str], figures: Figures) -> None:
    rows = _labelled(figures)
    if len(names) > 1:
        rows += zip((f"covariance with {n}" for n in names), figures["covariance"], strict=True)
    result_io.print_table([["", *names], *([k, *(f"{x:.7g}" for x in v)] for k, v in rows)])


def _print_keys(by: tuple[str, ...], names: list[str], found: dict[Key, Figures]) -> None:
    rows = [[*by, "", *(label for label, _ in _labelled(next(iter(found.values()))))]]
    for key, figures in found.items():
        columns = [values for _, values in _labelled(figures)]
        for name, *values in zip(names, *columns, strict=True):
            rows.append([*key, name, *(f"{value:.7g}" for value in values)])
    result_io.print_table(rows)
