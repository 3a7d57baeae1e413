"""The command `barymesh summary`, which prints a result's means, spreads and quantiles."""

import argparse
import json
import math
from dataclasses import asdict, replace
from typing import Any

from barymesh.arrays import Array
from barymesh.formats.files import shorten
from barymesh.model.labels import Key
from barymesh.model.supports import Grid, Support
from barymesh.model.supports.frame import index_names
from barymesh.model.supports.grid import frame_of
from barymesh.reports.words import fit_in_words
from barymesh.result import load_result
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh.results.result import RunResult
from barymesh.solvers.families import caveats
from barymesh_cli import console, result_io
from barymesh_cli.exits import Exit
from barymesh_cli.result_io import cautions, names_in

Statistics = dict[str, Any]
"""The statistics of one barycenter, as --json prints them."""


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    add = parser.add_argument
    fraction = result_io.fraction
    add(
        "--level",
        type=fraction,
        default=0.95,
        help="The share of the mass in the interval. The default is %(default)s.",
    )
    add(
        "--quantiles",
        type=fraction,
        nargs="+",
        default=[0.25, 0.5, 0.75],
        metavar="Q",
        help="The levels of the quantiles, from 0 to 1. The default is the quartiles.",
    )
    add("--json", action="store_true", help="Print JSON, with every digit.")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    names = names_in(result, arguments.result)
    found = {
        key: _statistics(support, masses, arguments.quantiles, arguments.level)
        for key, support, masses in each_key(result)
    }
    views = _views(result, arguments.quantiles, arguments.level)
    if arguments.json:
        answer: dict[str, Any] = {"converged": result.converged, "coordinates": names}
        if result.by:
            answer["by"] = result.by
            answer["keys"] = [{"key": key, **statistics} for key, statistics in found.items()]
        else:
            answer |= found[()]
        answer |= views | {"solver": result.solver, "total": result.total}
        if result.fit:
            answer["fit"] = asdict(result.fit)
        answer |= {"warnings": result.warnings, "caveats": caveats(result)}
        # JSON has no NaN, which stands for a column without an answer.
        print(json.dumps(json.loads(json.dumps(answer), parse_constant=lambda _: None)))
    else:
        if result.by or not result.support.joint:
            _print_keys(result.by, names, found)
        else:
            _print_one(names, found[()])
        for remark in _remarks(result, names, views):
            print(remark)
    for caution in cautions(result):
        console.warn(caution)
    return result_io.exit_for(result)


def _statistics(support: Support, masses: Array, levels: list[float], level: float) -> Statistics:
    # Columns that were treated alone say nothing of how they depend on each other.
    covariance = {"covariance": support.covariance_of(masses).tolist()} if support.joint else {}
    quantiles = summaries.quantile(support, masses, levels)
    low, high = summaries.interval(support, masses, level)
    return {
        "mean": support.mean_of(masses).tolist(),
        "std": summaries.standard_deviations(support, masses).tolist(),
        **covariance,
        "quantiles": dict(zip(levels, quantiles.tolist(), strict=True)),
        "interval": {"level": level, "low": low.tolist(), "high": high.tolist()},
    }


def _views(result: RunResult, levels: list[float], level: float) -> dict[str, Statistics]:
    """For a scan or a map: the statistics in world coordinates, and in pixel indices."""
    support = result.support
    frame = frame_of(support)
    if not (isinstance(support, Grid) and frame and frame.world_names):
        return {}
    world = support.framed(replace(frame, names=frame.world_names))
    return {
        "world": {"coordinates": frame.world_names, "unit": frame.unit, "crs": frame.crs}
        | _statistics(world, result.barycenter, levels, level),
        "indices": {"coordinates": index_names(support.dimension)}
        | _statistics(Grid.image(support.shape), result.barycenter, levels, level),
    }


def _remarks(result: RunResult, names: list[str], views: dict[str, Statistics]) -> list[str]:
    """The sentences under the table."""
    remarks = [fit] if (fit := fit_in_words(result)) else []
    if world := views.get("world"):
        system = shorten(", ".join(filter(None, [world["unit"], world["crs"]])), 120)
        if not world["crs"]:
            at = _place(views["indices"], ".2f")
            remarks.append(f"Coordinates are the world's, in {system}. The mean's voxel is {at}.")
        elif names == list(world["coordinates"]):
            remarks.append(f"Coordinates are the map's ({system}).")
        else:
            remarks.append(f"On the map ({system}), the mean is at {_place(world, '.9g')}.")
    frame = frame_of(result.support)
    if frame and frame.sign:
        remarks.append(f"These statistics are of the {frame.sign} values alone.")
    if result.total is not None and not math.isclose(result.total, 1, rel_tol=1e-6):
        remarks.append(f"The total mass is {result.total:.7g}, in the inputs' units.")
    return remarks


def _place(statistics: Statistics, style: str) -> str:
    pairs = zip(statistics["coordinates"], statistics["mean"], strict=True)
    return ", ".join(f"{name} = {value:{style}}" for name, value in pairs)


def _labelled(statistics: Statistics) -> list[tuple[str, list[float]]]:
    """Each statistic's label, with its value in every coordinate."""
    interval = statistics["interval"]
    share = f"{100 * interval['level']:g}% interval"
    return [
        ("mean", statistics["mean"]),
        ("std", statistics["std"]),
        *((f"quantile {level:g}", values) for level, values in statistics["quantiles"].items()),
        (f"{share} from", interval["low"]),
        (f"{share} to", interval["high"]),
    ]


def _print_one(names: list[str], statistics: Statistics) -> None:
    rows = _labelled(statistics)
    if len(names) > 1:
        rows += zip((f"covariance with {n}" for n in names), statistics["covariance"], strict=True)
    result_io.print_table([["", *names], *([k, *(f"{x:.7g}" for x in v)] for k, v in rows)])


def _print_keys(by: tuple[str, ...], names: list[str], found: dict[Key, Statistics]) -> None:
    rows = [[*by, "", *(label for label, _ in _labelled(next(iter(found.values()))))]]
    for key, statistics in found.items():
        columns = [values for _, values in _labelled(statistics)]
        for name, *values in zip(names, *columns, strict=True):
            rows.append([*key, name, *(f"{value:.7g}" for value in values)])
    result_io.print_table(rows)
