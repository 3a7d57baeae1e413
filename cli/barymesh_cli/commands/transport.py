"""barymesh transport"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.api import transport
from barymesh.arrays import Array
from barymesh.formats.files import listing
from barymesh.formats.tables.cells import name_key, to_number
from barymesh.formats.tables.reading import Table, read_table
from barymesh.results.result import Result
from barymesh.results.store import load_result
from barymesh_cli import answering, console
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.sheets import write_rows


def configure(parser: argparse.ArgumentParser) -> None:
    answering.add_result(parser)
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="the site's rows, old or new")
    add("--agent", help="whose map to use; needed if RESULT holds several")
    add("--columns", nargs="+", metavar="NAME", help="the coordinates, in the job's order")
    add("--amount", type=answering.fraction, default=1.0, help="of the way, from 0 to 1 (default)")
    answering.add_out(parser)
    answering.add_table_options(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    if arguments.out:
        answering.check_free(arguments.out, force=arguments.force, inputs=[arguments.table])
    result = load_result(arguments.result)
    agent = arguments.agent or _only_agent(result)
    options: dict[str, Any] = answering.table_options(arguments)
    table = read_table(arguments.table, wanted=arguments.columns or (), **options)
    indices = _columns(table, arguments.columns, result, arguments.result)
    rows = table.floats(indices)
    complete = ~np.isnan(rows).any(axis=1)
    moved = np.full_like(rows, np.nan)
    moved[complete] = transport(result, agent, rows[complete], amount=arguments.amount)
    if not complete.all():
        console.warn(
            f"{table.source}: {(~complete).sum():,} of {len(table):,} rows have missing values "
            f"and are not moved, the first at {table.line_word} {table.lines[complete.argmin()]}."
        )
    columns = [table.column(index) for index in range(len(table.cells))]
    mark = _decimal_mark(table, columns, indices, rows)
    for values in moved.T.tolist():
        columns.append(["" if x != x else f"{x:.12g}".replace(".", mark) for x in values])
    header = [*table.names]
    for index in indices:
        header.append(_unused(f"{table.names[index]}_moved", header))
    delimiter = table.delimiter if table.delimiter in (";", "\t") else ";" if mark == "," else ","
    # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    is_plain = all("".join(column).isascii() for column in (header, *columns))
    encoding = "utf-8" if is_plain else "utf-8-sig"
    with answering.new_file(arguments.out, force=arguments.force, encoding=encoding) as stream:
        write_rows(stream, itertools.chain([header], zip(*columns, strict=True)), delimiter)
    return answering.exit_for(result)


def _only_agent(result: Result) -> str:
    if len(result.agents) > 1:
        raise CommandError(f"--agent is missing. Name one of {listing(list(result.agents))}.")
    return next(iter(result.agents))


def _columns(table: Table, named: list[str] | None, result: Result, folder: Path) -> list[int]:
    dimension, saved = result.support.dimension, answering.saved_names(folder, result.support)
    if not named and {*map(name_key, saved)} <= {*map(name_key, table.names)}:
        named = saved
    indices = [table.index(name) for name in named] if named else table.numeric_indices()
    if len(indices) != dimension:
        found = listing([table.names[index] for index in indices]) or "none"
        raise CommandError(
            f"{table.source}: the columns to move would be {found}, and the support has "
            f"{dimension}. Name {dimension} with --columns."
        )
    if not named and table.header and dimension > 1:
        order = listing([table.names[index] for index in indices])
        console.warn(f"taking {order} to be in the job's order. Say so with --columns.")
    return indices


def _decimal_mark(table: Table, columns: list[list[str]], indices: list[int], rows: Array) -> str:
    """The mark that the moved columns were written with, so that the new ones look alike."""
    for position, index in enumerate(indices):
        for cell, value in zip(columns[index], rows[:, position], strict=True):
            if value == value and (to_number(cell, ".") == value) != (
                to_number(cell, ",") == value
            ):
                return "." if to_number(cell, ".") == value else ","
    return table.decimal or ("," if table.delimiter == ";" else ".")


def _unused(name: str, taken: list[str]) -> str:
    keys = set(map(name_key, taken))
    options = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
    return next(option for option in options if name_key(option) not in keys)
