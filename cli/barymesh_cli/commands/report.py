"""barymesh report"""

import argparse
from dataclasses import replace
from pathlib import Path

from barymesh.reports.inputs import chosen
from barymesh.result import load_result
from barymesh_cli import drawing, result_io
from barymesh_cli.exits import Exit
from barymesh_cli.result_io import names_in


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    add = parser.add_argument
    add(
        "job",
        type=Path,
        nargs="?",
        metavar="JOB",
        help="Show the data of this job file or site file. By default none is shown.",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="Write this page (.html) or picture (.png).",
    )
    add("--force", action="store_true", help="Replace the --out file if it exists.")


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    source = chosen(result, None, arguments.job or False)
    names = tuple(names_in(result, arguments.result))
    if not source.job and names != result.names:
        result = replace(result, columns=names)
    inputs = [arguments.result, *source.files]
    drawing.check_target("--out", arguments.out, force=arguments.force, inputs=inputs)
    drawing.write(result, source, "--out", arguments.out, force=arguments.force, inputs=inputs)
    print(f"Wrote {arguments.out}" + (", which shows sites' own data." if source.inputs else "."))
    return result_io.exit_for(result)
