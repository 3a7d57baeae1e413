"""What the commands that read a result share."""

import argparse
import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from barymesh.formats import ownership
from barymesh.formats.tables.cells import as_code
from barymesh.model.supports import Support
from barymesh.results.listing import named_files
from barymesh.results.result import RunResult
from barymesh.solvers.families import caveats
from barymesh_cli.exits import CommandError, Exit
from barymesh_files import replacing


def add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="The --out folder of a run.")


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="CSV", help="Write to this file, and not to standard output."
    )
    parser.add_argument("--force", action="store_true", help="Replace the --out file if it exists.")


def add_table_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sheet", help="Read this sheet of a workbook.")
    add("--decimal", choices=[".", ","], metavar="MARK", help='The decimal mark is "." or ",".')
    add("--encoding", help="The text has this encoding, such as cp1251.")
    add(
        "--missing",
        nargs="+",
        type=_code,
        metavar="CODE",
        help="These numbers or words, such as -999, stand for a missing value.",
    )


def _code(text: str) -> float | str:
    code = as_code(text)
    if code == "":
        raise argparse.ArgumentTypeError("an empty cell is always missing, so leave that code out")
    return int(code) if isinstance(code, float) and code.is_integer() and abs(code) < 1e15 else code


def table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    keys = ("sheet", "decimal", "encoding", "missing")
    return {key: value for key in keys if (value := getattr(arguments, key)) is not None}


def fraction(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")


def exit_for(result: RunResult) -> Exit:
    return Exit.OK if result.converged else Exit.UNCONVERGED


def saved_names(folder: Path, support: Support) -> list[str]:
    """The coordinates' names, as the result's own table has them."""
    try:
        with (folder / "barycenter.csv").open(encoding="utf-8", newline="") as stream:
            names = next(csv.reader(stream))[:-1]
    except (OSError, ValueError, StopIteration, csv.Error):
        names = []
    return names if len(names) == support.dimension else support.coordinate_names()


@contextmanager
def new_file(
    path: Path | None, *, force: bool, encoding: str = "utf-8", inputs: Sequence[Path] = ()
) -> Iterator[TextIO]:
    """A stream to standard output, or to a file that appears only once it is complete."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
        yield sys.stdout
        return
    check_free(path, force=force, inputs=inputs)
    try:
        with replacing(path) as partial:
            with partial.open("w", encoding=encoding, errors="replace", newline="") as stream:
                yield stream
            # A file may have appeared while this one was written.
            check_free(path, force=force, inputs=inputs)
    except OSError as error:
        raise CommandError(
            f"--out: cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None


def check_free(path: Path, *, force: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse a file that exists. `force` never reaches an input, a link or a result's file.

    A result's folder among the `inputs` stands for its files, and for those that its job read.
    """
    if not os.path.lexists(path):
        return
    read = [each for each in inputs if not each.is_dir()]
    for folder in filter(Path.is_dir, inputs):
        read += [*named_files(folder, "files"), *named_files(folder, "inputs")]
    if path in ownership.Inputs(read):
        raise CommandError(f"--out: {path} exists, and is an input. Choose another name.")
    if path.is_symlink() or not path.is_file():
        raise CommandError(f"--out: {path} is not an ordinary file. Name a new file.")
    for folder in path.resolve().parents[:2]:
        if path in ownership.Inputs(named_files(folder, "files")):
            raise CommandError(f"--out: {path} is part of a result. Choose another name.")
    if not force:
        raise CommandError(f"--out: {path} exists. Choose another name, or pass --force.")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column to the left, and the others to the right."""
    rows = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def names_in(result: RunResult, folder: Path) -> list[str]:
    """The coordinates' names. Results on fixed points may have them only in their table."""
    if result.columns or result.support.names or result.keys or result.support.levels is not None:
        return list(result.names)
    return saved_names(folder, result.support)


def cautions(result: RunResult) -> list[str]:
    """What qualifies the answer, and then what its job was warned of."""
    return [*caveats(result), *(f"from the run: {note}" for note in result.warnings)]
