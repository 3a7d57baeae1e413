"""A job for tables whose rows are observations."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.groups import keys_in
from barymesh.formats.tables.reading import Table, Weighted
from barymesh.formats.tables.samples import covariates_in, samples_in
from barymesh.job.for_free import FreeSpec
from barymesh.notices import warn
from barymesh_cli import result_io
from barymesh_cli.exits import CommandError
from barymesh_cli.init import columns, for_grids, harmonising, sites
from barymesh_cli.init.job import Draft
from barymesh_cli.init.sites import Candidate

_MOST_REPEATED = 100
"""More columns than this are listed once, in the support, and not again for every site."""


def draft(
    everyone: Sequence[Candidate],
    choice: columns.Choice,
    arguments: argparse.Namespace,
    points_file: str,
) -> Draft:
    """`points_file` is where a support of scattered points would be written."""
    held = sites.tables_of(everyone)
    notes = choice.notes
    is_free = arguments.support != "grid"
    support = _free_support(held, choice, arguments) if is_free else {}
    measure: dict[str, Any] = {"kind": "samples"}
    if "columns" not in support:
        measure["columns"] = choice.columns
    if choice.weight_column:
        measure["weight_column"] = choice.weight_column
    measure |= result_io.table_options(arguments)
    measures = [site.measure(measure) for site in everyone]

    # The rows are read now, so that faulty cells are refused before a job is written.
    keep_gaps = support.get("joint") is False
    read = [_samples(table, choice, keep_gaps) for table in held]
    samples = [own for _, own in read]
    if arguments.weights == "size" and len(held) < len(everyone):
        raise CommandError(
            "--weights size needs every site's file. Drop it, and write each site's number of "
            "rows as its weight in the job."
        )
    weights, note = harmonising.site_weights(samples, arguments.weights)
    notes.append(note)
    if not is_free:
        return replace(for_grids.of_samples(samples, measures, notes, points_file), weights=weights)

    by = arguments.by or []
    labels = [site.label for site in everyone if site.table is not None]
    keys = [keys_in(table, by, all_answered=True).distinct for table, _ in read]
    support |= sites.keyed_support(list(zip(labels, keys, strict=True)), by, notes)
    described = {key: value for key, value in support.items() if key != "kind"}
    # This refuses a support that is over the limits.
    FreeSpec(**{"columns": choice.columns, **described}).build("squared")
    return Draft(support, None, "", measures, notes, weights=weights)


def _free_support(
    held: Sequence[Table], choice: columns.Choice, arguments: argparse.Namespace
) -> dict[str, Any]:
    support: dict[str, Any] = {"kind": "free"}
    if arguments.joint is not None:
        support["joint"] = arguments.joint
    elif reason := harmonising.reason_to_separate(held, choice.columns):
        support["joint"] = False
        choice.notes.append(harmonising.note_on_separate(reason, len(choice.columns)))
    if covariates := arguments.covariates:
        for table in held:
            covariates_in(table, covariates)
        harmonising.warn_of_numbered_categories(held, covariates)
        support["covariates"] = covariates
        choice.notes.append(f"The effect of {listing(covariates)} is kept: covariates do not move.")
    if len(choice.columns) > _MOST_REPEATED:
        support["columns"] = choice.columns
    return support


def _samples(table: Table, choice: columns.Choice, keep_gaps: bool) -> tuple[Table, Weighted]:
    weight = table.index(choice.weight_column) if choice.weight_column else None
    chosen = [table.index(name) for name in choice.columns]
    return samples_in(table, chosen, weight, keep_gaps=keep_gaps)


def suggest_groups(table: Table, used: Sequence[str], notes: list[str], *, is_alone: bool) -> None:
    """Point out an unused column that may tell sites or keys apart."""
    found = columns.grouping_columns(table, used)
    if not found:
        return
    name = columns.as_argument(found[0])
    if is_alone:
        warn(
            f'all of {table.source} is taken as one site. If "{shorten(found[0])}" tells sites '
            f"apart, pass --group {name}. To get one barycenter for each of its values, pass "
            f"--by {name}."
        )
    else:
        notes.append(
            f'All values of "{shorten(found[0])}" are pooled. To keep them apart, pass --by {name}.'
        )
