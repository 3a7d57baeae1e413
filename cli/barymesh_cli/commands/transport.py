"""barymesh transport"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.formats.files import listing
from barymesh.formats.sheets import write_rows
from barymesh.formats.tables.cells import name_key, to_number
from barymesh.formats.tables.draws import is_sampler_column
from barymesh.formats.tables.groups import keys_in
from barymesh.formats.tables.reading import Table, read_table
from barymesh.model.measures import Samples
from barymesh.model.rows import Keyed
from barymesh.reports.inputs import Input, RunInputs
from barymesh.result import load_result
from barymesh.results.result import RunResult
from barymesh_cli import console, drawing, flags, groups, result_io, transport
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.result_io import cautions, names_in


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="a site's rows, or a pooled table; old or new")
    whose = parser.add_mutually_exclusive_group()
    whose.add_argument("--agent", help="whose map to use for every row")
    whose.add_argument(
        "--group", metavar="COLUMN", help="says whose each row is (default: the job's)"
    )
    add("--columns", nargs="+", metavar="NAME", help="the coordinates, in the job's order")
    add("--amount", type=result_io.fraction, default=1.0, help="of the way, from 0 to 1 (default)")
    add("--split-ties", action="store_true", help="spread equal rows at random")
    add("--seed", type=flags.whole(0), help="repeats the same split")
    add(
        "--picture", type=Path, metavar="FILE", help="draw the rows before and after: .png or .html"
    )
    result_io.add_out(parser)
    result_io.add_table_options(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    inputs = [arguments.table, arguments.result]
    if arguments.out:
        result_io.check_free(arguments.out, force=arguments.force, inputs=inputs)
    if picture := arguments.picture:
        drawing.check_target("--picture", picture, force=arguments.force, inputs=inputs)
        if arguments.out and arguments.out.resolve() == picture.resolve():
            raise CommandError(f"--picture: {picture} is also --out. Give each its own name.")
    if arguments.seed is not None and not arguments.split_ties:
        raise CommandError("--seed matters only with --split-ties. Add that, or drop it.")
    result = load_result(arguments.result)
    options: dict[str, Any] = result_io.table_options(arguments)
    table = read_table(arguments.table, wanted=arguments.columns or (), **options)
    known = groups.load(arguments.result)
    owners = transport.owners(table, result, known, arguments.agent, arguments.group)
    labels = [*result.by, arguments.group, *(name for where in known.values() for name in where)]
    indices = _columns(table, arguments.columns, names_in(result, arguments.result), labels)
    rows = table.floats(indices)
    rng = np.random.default_rng(arguments.seed) if arguments.split_ties else None
    moved, notes = transport.move(table, rows, result, owners, arguments.amount, rng)
    for note in dict.fromkeys([*notes, *cautions(result)]):
        console.warn(note)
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
    with result_io.new_file(
        arguments.out, force=arguments.force, encoding=encoding, inputs=inputs
    ) as stream:
        write_rows(stream, itertools.chain([header], zip(*columns, strict=True)), delimiter)
    if picture:
        source = RunInputs(inputs=list(_before_and_after(table, result, owners, rows, moved)))
        named = replace(result, columns=tuple(table.names[index] for index in indices))
        drawing.write(named, source, "--picture", picture, force=arguments.force, inputs=inputs)
    return result_io.exit_for(result)


def _before_and_after(
    table: Table, result: RunResult, owners: dict[str, Indices], rows: Array, moved: Array
) -> Iterator[Input]:
    """Each site's rows that were moved, as they were and as they are."""
    keys = keys_in(table, result.by)
    for name, own in owners.items():
        if not len(kept := own[~np.isnan(moved[own, 0])]):
            continue
        for when, values in (("before", rows[kept]), ("after", moved[kept])):
            measure = (
                Keyed.from_rows(keys.distinct, keys.of_row[kept], values)
                if result.by
                else Samples(values)
            )
            yield Input(f"{name} {when}", measure, is_former=when == "before")


def _columns(
    table: Table, named: list[str] | None, saved: list[str], labels: list[str | None]
) -> list[int]:
    """The columns to move. `saved` are the result's, and `labels` those of groups and keys."""
    dimension = len(saved)
    if not named and all(map(table.has, saved)):
        named = saved
    if named:
        indices = [table.index(name) for name in named]
    else:
        taken = {name_key(label) for label in labels if label}
        names = table.names
        indices = [
            index
            for index in table.numeric_indices()
            if name_key(names[index]) not in taken and not is_sampler_column(names[index])
        ]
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
