"""barymesh sample"""

import argparse

import numpy as np

from barymesh.formats.sheets import write_block, write_rows
from barymesh.notices import collected
from barymesh.result import load_result
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh.solvers.families import caveats
from barymesh_cli import console, flags, result_io
from barymesh_cli.exits import Exit
from barymesh_cli.result_io import names_in


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    parser.add_argument(
        "--count",
        type=flags.whole(1),
        default=1000,
        help="Make this many draws for each key (default %(default)s).",
    )
    parser.add_argument("--seed", type=flags.whole(0), help="Make the same draws each time.")
    result_io.add_out(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    rng = np.random.default_rng(arguments.seed)
    inputs = [arguments.result]
    with (
        result_io.new_file(arguments.out, force=arguments.force, inputs=inputs) as stream,
        collected() as notes,
    ):
        write_rows(stream, [[*result.by, *names_in(result, arguments.result)]])
        for key, support, masses in each_key(result):
            write_block(stream, key, summaries.sample(support, masses, arguments.count, rng))
    for note in [*notes, *([] if result.converged else caveats(result)[:1])]:
        console.warn(note)
    return result_io.exit_for(result)
