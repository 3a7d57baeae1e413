"""barymesh ask"""

import argparse
import math
import sys
from pathlib import Path

from barymesh_cli import flags, solving, standing
from barymesh_cli.exits import CommandError, Exit
from barymesh_federation.analyst.asking import Asking, Standing
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.member import Member
from barymesh_federation.question import state_of


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="The analyst's folder, from `barymesh join`.")
    add("dataset", nargs="?", metavar="DATASET", help="A dataset that the sites list.")
    add("--columns", nargs="+", metavar="NAME", help="The columns whose barycenter is wanted.")
    add(
        "--where",
        action="extend",
        nargs="+",
        default=[],
        metavar="COLUMN=TEXT",
        help="Use only the rows that have this text in this column. It may be repeated.",
    )
    add("--by", nargs="+", default=[], metavar="NAME", help="Answer for each key in these columns.")
    add("--epsilon", type=flags.positive, metavar="E", help="Ask for differential privacy.")
    add(
        "--job",
        type=Path,
        metavar="FILE",
        help="Ask any other job. It has `dataset: NAME` in place of each path.",
    )
    add(
        "--wait",
        type=_seconds,
        metavar="SECONDS",
        help="After this time, go on without the sites that have not answered, or else leave the "
        "question open. With 0, only post it and print its id. By default there is no limit.",
    )
    add("--out", type=Path, required=True, metavar="RESULT", help="The folder for the result.")
    add("--quiet", action="store_true", help="Print only warnings and errors.")


def execute(arguments: argparse.Namespace) -> Exit:
    member = Member.analyst(arguments.folder)
    solving.check_out(arguments.out)
    progress = _Progress(quiet=arguments.quiet)
    with solving.noting_warnings() as notes:
        asking = Asking(member, _draft(arguments), progress.show)
        if asking.sent:
            progress.say(f"This was asked before, as question {asking.sent.question.id}.")
        if arguments.wait == 0:
            print(standing.run(asking.post()))
            return Exit.OK
        try:
            result = standing.run(asking.answer(arguments.wait))
        finally:
            progress.clear()
    code = solving.finish(result, arguments.out, quiet=arguments.quiet, notes=notes)
    asking.settle()
    return code


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")


def _draft(arguments: argparse.Namespace) -> Draft:
    if arguments.job:
        if any(getattr(arguments, key) for key in ("dataset", "columns", "where", "by", "epsilon")):
            raise CommandError("--job says all that is asked. Drop DATASET and its flags.")
        return Draft.of_file(arguments.job)
    if not arguments.dataset or not arguments.columns:
        raise CommandError("say what to ask: DATASET --columns NAME..., or --job FILE.")
    where: dict[str, str] = {}
    for text in arguments.where:
        column, _, value = text.partition("=")
        if not column or not value:
            raise CommandError(f"--where: {text!r} will not do. Write COLUMN=TEXT.")
        if where.setdefault(column, value) != value:
            raise CommandError(f"--where: {column} is given twice. Keep one, or use --by {column}.")
    by, epsilon = arguments.by, arguments.epsilon
    return Draft.of_columns(arguments.dataset, arguments.columns, where, by, epsilon)


class _Progress:
    """A line for each change. On a terminal, also the round, which is redrawn in place."""

    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        self._said = ""
        self._has_round = False

    def show(self, news: Standing) -> None:
        line = f"Question {news.question.id} is {state_of(news.record)}. {news.in_words()}"
        if line != self._said and news.record.state != news.record.FAILED:
            self._said = line
            self.say(line)
        if news.record.round and not self._quiet and sys.stderr.isatty():
            self._has_round = True
            print(f"\rround {news.record.round}\033[K", end="", file=sys.stderr, flush=True)

    def say(self, line: str) -> None:
        self.clear()
        if not self._quiet:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._has_round:
            self._has_round = False
            print("\r\033[K", end="", file=sys.stderr, flush=True)
