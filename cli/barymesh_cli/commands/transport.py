"""barymesh transport"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.formats.files import listing
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.draws import is_sampler_column
from barymesh.formats.tables.reading import read_table
from barymesh.formats.tables.table import Table
from barymesh.notices import collected
from barymesh.reports.inputs import Input, RunInputs
from barymesh.result import load_result
from barymesh.results.frames import Batch
from barymesh.results.result import RunResult
from barymesh.solvers.transport import covariate_effects, with_new_site
from barymesh_cli import console, drawing, flags, groups, result_io, transport
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.moved_table import MovedTable
from barymesh_cli.result_io import cautions, names_in


def configure(parser: argparse.ArgumentParser) -> None:
    result_io.add_result(parser)
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="A site's rows or a pooled table, old or new.")
    whose = parser.add_mutually_exclusive_group()
    whose.add_argument("--agent", help="Use this agent's map for every row.")
    whose.add_argument(
        "--group",
        metavar="COLUMN",
        help="This column names each row's site. By default it is the one that the job used.",
    )
    add(
        "--new-site",
        action="store_true",
        help="The rows are of a site that took no part in the run. Fit its map to them.",
    )
    add("--columns", nargs="+", metavar="NAME", help="Move these columns, in the job's order.")
    add(
        "--amount",
        type=result_io.fraction,
        default=1.0,
        help="Move the rows this share of the way, from 0 to 1. The default is 1.",
    )
    add(
        "--split-ties", action="store_true", help="Spread equal values over their places at random."
    )
    add("--seed", type=flags.whole(0), help="Split ties in the same way each time.")
    add("--picture", type=Path, metavar="FILE", help="Draw the rows before and after: PNG or HTML.")
    result_io.add_out(parser)
    result_io.add_table_options(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    inputs = [arguments.table, arguments.result]
    _check_flags(arguments, inputs)
    result: RunResult = load_result(arguments.result)
    options: dict[str, Any] = {"missing": groups.missing_codes(arguments.result, arguments.agent)}
    options |= result_io.table_options(arguments)
    table = read_table(arguments.table, wanted=arguments.columns or (), **options)
    known = groups.load(arguments.result)
    if arguments.new_site:
        owners = transport.new_sites(table, known, arguments.group)
    else:
        owners = transport.owners(table, result, known, arguments.agent, arguments.group)
    labels = [*result.by, *result.support.covariates, arguments.group]
    labels += [name for where in known.values() for name in where]
    indices = _columns(table, arguments.columns, names_in(result, arguments.result), labels)
    with collected() as notes:
        batch = transport.batch_of(table, indices, result)
        if arguments.new_site:
            result = _with_new_sites(result, batch, owners)
    rng = np.random.default_rng(arguments.seed) if arguments.split_ties else None
    moved, more_notes = transport.move(table, batch, result, owners, arguments.amount, rng)
    for note in dict.fromkeys([*notes, *more_notes, *cautions(result)]):
        console.warn(note)
    output = MovedTable(table, indices, moved)
    force = arguments.force
    with result_io.new_file(
        arguments.out, force=force, encoding=output.encoding, inputs=inputs
    ) as stream:
        output.write(stream)
    if picture := arguments.picture:
        source = RunInputs(inputs=list(_before_and_after(result, batch, moved, owners)))
        named = replace(result, columns=tuple(table.names[index] for index in indices))
        drawing.write(named, source, "--picture", picture, force=force, inputs=inputs)
    return result_io.exit_for(result)


def _check_flags(arguments: argparse.Namespace, inputs: list[Path]) -> None:
    if arguments.out:
        result_io.check_free(arguments.out, force=arguments.force, inputs=inputs)
    if picture := arguments.picture:
        drawing.check_target("--picture", picture, force=arguments.force, inputs=inputs)
        if arguments.out and arguments.out.resolve() == picture.resolve():
            raise CommandError(f"--picture: {picture} is also --out. Give each its own name.")
    if arguments.seed is not None and not arguments.split_ties:
        raise CommandError("--seed matters only with --split-ties. Add that, or drop it.")
    if arguments.new_site and arguments.agent is not None:
        raise CommandError("--new-site fits a new map, and --agent uses a saved one. Drop one.")


def _with_new_sites(result: RunResult, batch: Batch, owners: dict[str, Indices]) -> RunResult:
    if result.support.levels is not None:
        raise CommandError(
            "--new-site: the result is of quantile tables, which have no rows to fit a map to. "
            "Add the site to the job with weight 0, and run it again."
        )
    for name, rows in owners.items():
        result = with_new_site(result, name, batch.take(rows))
    return result


def _before_and_after(
    result: RunResult, batch: Batch, moved: Array, owners: dict[str, Indices]
) -> Iterator[Input]:
    """Each site's rows that were moved, as they were and as they are.

    The covariates' effect is taken out of both, as it is out of the barycenter.
    """
    with collected():
        effects = covariate_effects(result, batch)
    if effects is not None:
        batch = replace(batch, values=batch.values - effects)
        moved = moved - effects
    for name, own in owners.items():
        if len(kept := own[~np.isnan(moved[own]).all(axis=1)]):
            before = batch.take(kept)
            yield Input(f"{name} before", before.as_measure(), is_former=True)
            yield Input(f"{name} after", replace(before, values=moved[kept]).as_measure())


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
