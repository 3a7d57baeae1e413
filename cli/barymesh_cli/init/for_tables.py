"""A job for tables of samples or of quantiles."""

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.groups import keys_in
from barymesh.formats.tables.quantiles import quantiles_in
from barymesh.formats.tables.reading import Table, Weighted, read_table, samples_in
from barymesh.limits import MAX_COLUMNS
from barymesh.notices import warn
from barymesh_cli import result_io
from barymesh_cli.exits import CommandError
from barymesh_cli.init import columns, for_grids, quantile_tables, sites
from barymesh_cli.init.job import Draft
from barymesh_cli.init.sites import Candidate

_OPTIONS = {"columns", "sheet", "decimal", "encoding"}
FLAGS = {
    "samples": {*_OPTIONS, "support", "group", "by", "weight_column"},
    "quantiles": {*_OPTIONS, "support", "group", "by", "level_column"},
    "histogram": _OPTIONS,
}
"""The flags of `init` that suit each kind of table."""

_PLACEHOLDERS = [Path(f"site-{k}.csv") for k in (1, 2, 3)]


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `init` that are for tables."""
    add = parser.add_argument
    add("--columns", nargs="+", metavar="NAME", help="default: the measurements that all share")
    add("--weight-column", metavar="NAME", help="holds each row's weight")
    add("--level-column", metavar="NAME", help="holds the levels in a table of quantiles")
    add("--group", metavar="COLUMN", help="one site for each value in a pooled table")
    add("--by", nargs="+", metavar="COLUMN", help="one barycenter for each key in these columns")
    add("--support", choices=("free", "grid"), help="default free, which follows the data")
    result_io.add_table_options(parser)


def draft(files: Sequence[Path], arguments: argparse.Namespace, points_file: str) -> Draft:
    """`points_file` is where a support of scattered points would be written."""
    _check_flags(arguments)
    files = files or _PLACEHOLDERS
    tables = _read(files, arguments)
    if arguments.group:
        everyone = sites.of_groups(tables, arguments.group)
    else:
        everyone = sites.of_files(files, tables)
    layout = _quantile_layout(everyone, arguments)
    if layout:
        chosen = _of_quantiles(everyone, layout, arguments)
    else:
        chosen = _of_samples(everyone, list(tables.values()), arguments, points_file)
    if not tables:
        chosen.notes.append("No data was read. Put each site's own name and path in the job.")
    elif len(everyone) == 1:
        chosen.notes.append("There is one site so far. Copy its entry for each of the others.")
    return replace(chosen, sites=[(site.label, site.path) for site in everyone])


def _check_flags(arguments: argparse.Namespace) -> None:
    if len(arguments.columns or ()) > MAX_COLUMNS:
        raise CommandError(f"--columns: the limit is {MAX_COLUMNS:,}. Name fewer.")
    if arguments.by and arguments.support == "grid":
        raise CommandError("--by needs the free support. Drop --support grid.")
    seen: dict[str, str] = {}
    for flag, name in _named(arguments):
        if name_key(name) in seen and (flag != "columns" or seen[name_key(name)] != flag):
            raise CommandError(
                f'--{flag}: "{shorten(name)}" is also in --{seen[name_key(name)]}. Use it once.'
            )
        seen[name_key(name)] = flag


def _named(arguments: argparse.Namespace) -> list[tuple[str, str]]:
    """Each column that a flag names, with the flag."""
    flags = {
        "columns": arguments.columns or [],
        "by": arguments.by or [],
        "group": [arguments.group],
        "weight-column": [arguments.weight_column],
        "level-column": [arguments.level_column],
    }
    return [(flag, name) for flag, names in flags.items() for name in names if name]


def _read(files: Sequence[Path], arguments: argparse.Namespace) -> dict[Path, Table]:
    """The tables at hand. Once the columns are named, a free support needs no other."""
    needs_all = not arguments.columns or arguments.group or arguments.support == "grid"
    here = [path for path in files if needs_all or os.path.lexists(path)]
    if not here and (arguments.by or arguments.level_column or arguments.kind == "quantiles"):
        raise CommandError("keys and levels are taken from the data. Give one site's file.")
    if arguments.files and len(here) < len(files):
        away = listing([str(path) for path in files if path not in here])
        warn(f"not on this machine, and so not checked: {away}. Their sites will need them.")
    options: dict[str, Any] = result_io.table_options(arguments)
    wanted = [name for _, name in _named(arguments)]
    tables = {}
    for path in here:
        check = None if arguments.columns else partial(_check_width, path)
        tables[path] = read_table(path, wanted=wanted, check_width=check, **options)
    return tables


def _check_width(path: Path, numbers: int) -> None:
    if numbers > columns.MOST_NUMBERS:
        raise columns.too_many(path.name)


def _held(everyone: Sequence[Candidate]) -> list[Table]:
    return [site.table for site in everyone if site.table is not None]


def _quantile_layout(
    everyone: Sequence[Candidate], arguments: argparse.Namespace
) -> quantile_tables.QuantileColumns | None:
    is_sure = arguments.kind == "quantiles" or arguments.level_column is not None
    says_samples = arguments.kind or arguments.weight_column or len(arguments.columns or ()) > 1
    if not _held(everyone) or (says_samples and not is_sure):
        return None
    given = quantile_tables.Given(
        is_sure, arguments.level_column, arguments.columns, arguments.by, arguments.group
    )
    return quantile_tables.recognise(_held(everyone), given)


def _of_quantiles(
    everyone: Sequence[Candidate],
    layout: quantile_tables.QuantileColumns,
    arguments: argparse.Namespace,
) -> Draft:
    if arguments.support == "grid":
        raise CommandError(
            "--support grid does not suit tables of quantiles. Drop it; or pass --kind samples "
            "if the rows are draws."
        )
    notes = [
        f'Rows are quantiles: "{shorten(layout.column)}" at the levels in '
        f'"{shorten(layout.level_column)}". If they are draws, pass --kind samples.'
    ]
    found = {s.label: quantiles_in(s.table, *layout) for s in everyone if s.table is not None}
    quantile_tables.warn_of_missing_levels(found, layout.by)
    levels = sorted({level for own in found.values() for level in own.levels.tolist()})
    support = {"kind": "free", "columns": [layout.column], "levels": levels}
    support |= _keyed({label: own.keys.distinct for label, own in found.items()}, layout.by, notes)
    measure = {"kind": "quantiles", "level_column": layout.level_column, "column": layout.column}
    measure |= result_io.table_options(arguments)
    return Draft(support, None, "", [site.measure(measure) for site in everyone], notes)


def _of_samples(
    everyone: Sequence[Candidate],
    tables: list[Table],
    arguments: argparse.Namespace,
    points_file: str,
) -> Draft:
    by: list[str] = arguments.by or []
    if arguments.columns:
        choice = columns.Choice(arguments.columns, arguments.weight_column, [])
    else:
        taken = [*by, arguments.group or ""]
        choice = columns.choose(tables, _held(everyone), arguments.weight_column, taken)
    notes = choice.notes
    if tables and not arguments.group and not by:
        _suggest_groups(tables[0], choice, is_alone=len(everyone) == 1)
    measure: dict[str, Any] = {"kind": "samples", "columns": choice.columns}
    if choice.weight_column:
        measure["weight_column"] = choice.weight_column
    measure |= result_io.table_options(arguments)
    measures = [site.measure(measure) for site in everyone]
    # Read now, so that faulty cells are refused before a job is written.
    read = {k: _samples(s.table, choice) for k, s in enumerate(everyone) if s.table is not None}
    if arguments.support == "grid":
        return for_grids.of_samples([own for _, own in read.values()], measures, notes, points_file)
    held = {everyone[k].label: keys_in(table, by).distinct for k, (table, _) in read.items()}
    return Draft({"kind": "free", **_keyed(held, by, notes)}, None, "", measures, notes)


def _samples(table: Table, choice: columns.Choice) -> tuple[Table, Weighted]:
    weight = table.index(choice.weight_column) if choice.weight_column else None
    return samples_in(table, [table.index(name) for name in choice.columns], weight)


def _keyed(
    held: Mapping[str, Sequence[tuple[str, ...]]], by: Sequence[str], notes: list[str]
) -> dict[str, Any]:
    """The support's keys that ask for one barycenter for each key."""
    if not by:
        return {}
    return {"by": list(by), "keys": [list(key) for key in sites.keys_of(held, by, notes)]}


def _suggest_groups(table: Table, choice: columns.Choice, *, is_alone: bool) -> None:
    found = columns.grouping_columns(table, [*choice.columns, choice.weight_column or ""])
    if not found:
        return
    name = columns.as_argument(found[0])
    if is_alone:
        warn(
            f'all of {table.source} is taken as one site. If "{shorten(found[0])}" tells sites '
            f"apart, pass --group {name}; for one barycenter a value, --by {name}."
        )
    else:
        choice.notes.append(
            f'All values of "{shorten(found[0])}" are pooled. To keep them apart, pass --by {name}.'
        )
