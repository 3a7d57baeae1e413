"""barymesh sample"""

import argparse

import numpy as np

from barymesh.formats.sheets import write_block, write_rows
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh.results.result import caveats
from barymesh.results.store import load_result
from barymesh_cli import answering, console, flags
from barymesh_cli.exits import Exit
from barymesh_cli.retelling import names_in


def configure(parser: argparse.ArgumentParser) -> None:
    answering.add_result(parser)
    parser.add_argument(
        "--count", type=flags.whole(1), default=1000, help="for each key (default %(default)s)"
    )
    parser.add_argument("--seed", type=flags.whole(0), help="repeats the same draws")
    answering.add_out(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    rng = np.random.default_rng(arguments.seed)
    inputs = [arguments.result]
    with answering.new_file(arguments.out, force=arguments.force, inputs=inputs) as stream:
        write_rows(stream, [[*result.by, *names_in(result, arguments.result)]])
        for key, support, masses in each_key(result):
            write_block(stream, key, summaries.sample(support, masses, arguments.count, rng))
    if not result.converged:
        console.warn(caveats(result)[0])
    return answering.exit_for(result)
