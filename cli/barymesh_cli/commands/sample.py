"""barymesh sample"""

import argparse

from barymesh.results.store import load_result
from barymesh_cli import answering, flags
from barymesh_cli.exits import Exit
from barymesh_cli.sheets import write_numbers


def configure(parser: argparse.ArgumentParser) -> None:
    answering.add_result(parser)
    parser.add_argument("--count", type=flags.whole(1), default=1000, help="default %(default)s")
    parser.add_argument("--seed", type=flags.whole(0), help="repeats the same draws")
    answering.add_out(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    result = load_result(arguments.result)
    draws = result.sample(arguments.count, seed=arguments.seed)
    with answering.new_file(arguments.out, force=arguments.force) as stream:
        write_numbers(stream, answering.saved_names(arguments.result, result.support), draws)
    return answering.exit_for(result)
