"""A job for tables: read them, find the sites, and tell samples from quantiles and histograms."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from barymesh.formats import npy
from barymesh.formats.files import listing, shorten, signature
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.clean import Needs
from barymesh.formats.tables.lattice import masses_on
from barymesh.formats.tables.quantiles import quantiles_in
from barymesh.formats.tables.reading import Table, read_table
from barymesh.job.for_free import FreeSpec
from barymesh.limits import MAX_SEPARATE_COLUMNS
from barymesh.notices import warn
from barymesh_cli import result_io
from barymesh_cli.exits import CommandError
from barymesh_cli.init import columns, for_grids, for_samples, quantile_tables, sites, spectra
from barymesh_cli.init.job import Draft
from barymesh_cli.init.sites import Candidate

_SHARED = {"columns", "sheet", "decimal", "encoding", "missing", "support", "group"}
_OF_SAMPLES = ("joint", "covariates", "weights")
FLAGS = {
    "samples": {*_SHARED, *_OF_SAMPLES, "by", "weight_column"},
    "quantiles": {*_SHARED, "by", "level_column"},
    "histogram": {*_SHARED, "weight_column"},
}
"""The flags of `init` that suit each kind of table."""

_PLACEHOLDERS = [Path(f"site-{k}.csv") for k in (1, 2, 3)]


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `init` that are for tables."""
    add = parser.add_argument
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="Use these columns. By default, all measurements that the files share are used.",
    )
    add("--weight-column", metavar="NAME", help="This column holds each row's weight.")
    add("--level-column", metavar="NAME", help="This column holds a quantile table's levels.")
    add("--group", metavar="COLUMN", help="Make one site for each value in this column.")
    add(
        "--by",
        nargs="+",
        metavar="COLUMN",
        help="Compute one barycenter for each combination of values in these columns.",
    )
    add(
        "--support",
        choices=("free", "grid"),
        help="Let the barycenter's points follow the data (the default for samples), or fix them.",
    )
    add(
        "--joint",
        action=argparse.BooleanOptionalAction,
        help="Treat the columns together, or each alone. By default they are treated alone if "
        "there are over 200, if a site has fewer rows than columns, or if gaps cost many rows.",
    )
    add(
        "--covariates",
        nargs="+",
        metavar="NAME",
        help="Keep the effect of these columns, such as age and sex, and do not move them.",
    )
    add(
        "--weights",
        choices=("equal", "size"),
        help="Give all sites the same weight (the default), or weigh them by their rows.",
    )
    result_io.add_table_options(parser)


def draft(files: Sequence[Path], arguments: argparse.Namespace, points_file: str) -> Draft:
    """`points_file` is where a support of scattered points would be written."""
    _check_flags(arguments)
    if arguments.kind == "histogram" and any(map(_is_plain_array, files)):
        return _of_bare_masses(files, arguments)
    files = files or _PLACEHOLDERS
    tables = _read(files, arguments)
    if arguments.group:
        everyone = sites.of_groups(tables, arguments.group)
    else:
        everyone = sites.of_files(files, tables)
    if quantiles := _quantile_layout(everyone, arguments):
        chosen = _of_quantiles(everyone, quantiles, arguments)
    elif histogram := _histogram_layout(everyone, arguments):
        chosen = _of_histograms(everyone, histogram, arguments, points_file)
    elif arguments.kind == "histogram":
        return _of_bare_masses(files, arguments)
    else:
        choice = _choose_columns(everyone, list(tables.values()), arguments)
        chosen = for_samples.draft(everyone, choice, arguments, points_file)
    if not tables:
        chosen.notes.append("No data was read. Put each site's own name and path in the job.")
    elif len(everyone) == 1:
        chosen.notes.append("There is one site so far. Copy its entry for each of the others.")
    return replace(chosen, sites=[(site.label, site.path) for site in everyone])


def _check_flags(arguments: argparse.Namespace) -> None:
    needs_free = {
        "--by": arguments.by,
        "--no-joint": arguments.joint is False,
        "--covariates": arguments.covariates,
    }
    for flag, is_given in needs_free.items():
        if is_given and arguments.support == "grid":
            other = "--reach" if arguments.reach else "--support grid"
            raise CommandError(f"{flag} needs the free support. Drop {other}.")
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
        "covariates": arguments.covariates or [],
        "group": [arguments.group],
        "weight-column": [arguments.weight_column],
        "level-column": [arguments.level_column],
    }
    return [(flag, name) for flag, names in flags.items() for name in names if name]


def _read(files: Sequence[Path], arguments: argparse.Namespace) -> dict[Path, Table]:
    """Read the files. With --columns, a free support can do without those that are elsewhere."""
    needs_all = not arguments.columns or arguments.group or arguments.support == "grid"
    needs_all = needs_all or arguments.kind == "histogram"
    here = [path for path in files if needs_all or os.path.lexists(path)]
    if not here and (arguments.by or arguments.level_column or arguments.kind == "quantiles"):
        raise CommandError("keys and levels are taken from the data. Give one site's file.")
    if arguments.files and len(here) < len(files):
        away = listing([str(path) for path in files if path not in here])
        warn(f"not on this machine, and so not checked: {away}. Their sites will need them.")
    options: dict[str, Any] = result_io.table_options(arguments)
    options["keys"] = arguments.by or ()
    wanted = [name for _, name in _named(arguments)]
    texts = tuple(name for flag, name in _named(arguments) if flag != "columns")
    needs = Needs(None, texts=texts, every_column=True)
    tables = {}
    for path in here:
        check = None if arguments.columns else partial(_check_width, path)
        tables[path] = read_table(path, wanted=wanted, check_width=check, needs=needs, **options)
    return tables


def _check_width(path: Path, cells: int) -> None:
    """Refuse early a table that is far too wide. The exact count follows once it is read."""
    if cells > 1.1 * MAX_SEPARATE_COLUMNS:
        raise columns.too_many(path.name)


def _is_plain_array(path: Path) -> bool:
    return signature(path).startswith(npy.MAGIC) and not npy.open_npy(path).dtype.names


def _refuse_flags(arguments: argparse.Namespace, keys: Sequence[str], what: str) -> None:
    for key in keys:
        if getattr(arguments, key) is not None:
            raise CommandError(f"--{key.replace('_', '-')} does not suit {what}.")


def _of_bare_masses(files: Sequence[Path], arguments: argparse.Namespace) -> Draft:
    what = "masses that have no evenly spaced coordinates beside them. Drop it"
    _refuse_flags(arguments, ("group", "missing", "weight_column"), what)
    if arguments.support == "free":
        _refuse_flags(arguments, ["support"], what)
    return for_grids.of_histograms(files, arguments.columns, result_io.table_options(arguments))


def _histogram_layout(
    everyone: Sequence[Candidate], arguments: argparse.Namespace
) -> spectra.Layout | None:
    held = sites.tables_of(everyone)
    taken = [arguments.group or ""]
    if arguments.kind == "histogram":
        return spectra.stated(held, taken, arguments.columns, arguments.weight_column)
    says_otherwise = ("kind", "columns", "weight_column", "level_column", "by", "covariates")
    if any(getattr(arguments, key) for key in says_otherwise) or arguments.joint is False:
        return None
    return spectra.recognise(held, taken)


def _of_histograms(
    everyone: Sequence[Candidate],
    layout: spectra.Layout,
    arguments: argparse.Namespace,
    points_file: str,
) -> Draft:
    note = f"Each table is a histogram, with {layout.in_words()}."
    notes = [note if arguments.kind else f"{note} If rows are observations, pass --kind samples."]
    if layout.axes is None or arguments.support == "free":
        choice = columns.Choice(layout.coordinates, layout.column, notes)
        return for_samples.draft(everyone, choice, arguments, points_file)
    if arguments.weights == "size":
        _refuse_flags(arguments, ["weights"], "histograms. Drop it, or pass --kind samples")
    held = sites.tables_of(everyone)
    sizes = [masses_on(layout.axes, t, layout.coordinates, layout.column).size for t in held]
    measure = {"kind": "histogram", "coordinates": layout.coordinates, "column": layout.column}
    measure |= result_io.table_options(arguments)
    axes = [{"start": a.start, "stop": a.stop, "points": a.points} for a in layout.axes]
    support: dict[str, Any] = {"kind": "grid", "axes": axes}
    if list(map(len, held)) != sizes:
        # Unless every site lists every point, the grid's ends show where some site has mass.
        support["fitted"] = True
    measures = [site.measure(measure) for site in everyone]
    return Draft(support, layout.gamma, "in the data's units", measures, notes)


def _quantile_layout(
    everyone: Sequence[Candidate], arguments: argparse.Namespace
) -> quantile_tables.QuantileColumns | None:
    is_sure = arguments.kind == "quantiles" or arguments.level_column is not None
    says_samples = arguments.kind or arguments.weight_column or len(arguments.columns or ()) > 1
    held = sites.tables_of(everyone)
    if not held or (says_samples and not is_sure):
        return None
    given = quantile_tables.Given(
        is_sure, arguments.level_column, arguments.columns, arguments.by, arguments.group
    )
    return quantile_tables.recognise(held, given)


def _of_quantiles(
    everyone: Sequence[Candidate],
    layout: quantile_tables.QuantileColumns,
    arguments: argparse.Namespace,
) -> Draft:
    what = "tables of quantiles. Drop it; or pass --kind samples if the rows are draws"
    _refuse_flags(arguments, ["reach", *_OF_SAMPLES], what)
    if arguments.support == "grid":
        raise CommandError(f"--support grid does not suit {what}.")
    notes = [
        f'Rows are quantiles: "{shorten(layout.column)}" at the levels in '
        f'"{shorten(layout.level_column)}". If they are draws, pass --kind samples.'
    ]
    found = {s.label: quantiles_in(s.table, *layout) for s in everyone if s.table is not None}
    quantile_tables.warn_of_missing_levels(found, layout.by)
    levels = sorted({level for own in found.values() for level in own.levels.tolist()})
    keys = [(label, own.keys.distinct) for label, own in found.items()]
    support: dict[str, Any] = {"columns": [layout.column], "levels": levels}
    support |= sites.keyed_support(keys, layout.by, notes)
    # This refuses a support that is over the limits.
    FreeSpec(**support).build("squared")
    measure = {"kind": "quantiles", "level_column": layout.level_column, "column": layout.column}
    measure |= result_io.table_options(arguments)
    measures = [site.measure(measure) for site in everyone]
    return Draft({"kind": "free", **support}, None, "", measures, notes)


def _choose_columns(
    everyone: Sequence[Candidate], tables: list[Table], arguments: argparse.Namespace
) -> columns.Choice:
    covariates = arguments.covariates or []
    if arguments.columns:
        choice = columns.Choice(arguments.columns, arguments.weight_column, [])
    else:
        taken = [*(arguments.by or ()), *covariates, arguments.group or ""]
        choice = columns.choose(tables, sites.tables_of(everyone), arguments.weight_column, taken)
    if tables and not arguments.group and not arguments.by:
        used = [*choice.columns, *covariates, choice.weight_column or ""]
        for_samples.suggest_groups(tables[0], used, choice.notes, is_alone=len(everyone) == 1)
    return choice
