"""Which columns of some tables are the coordinates, and which weighs the rows."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.groups import labels
from barymesh.formats.tables.reading import no_numbers
from barymesh.formats.tables.table import Table
from barymesh.limits import MAX_COLUMNS
from barymesh.notices import warn
from barymesh_cli.exits import CommandError
from barymesh_cli.init.roles import (
    Role,
    has_negatives,
    is_group_name,
    is_weight,
    may_be_weight,
    role_of,
)

_MOST_GROUPS = 50
"""A column with more distinct texts than this is not suggested for --group."""

MOST_NUMBERS = 2 * MAX_COLUMNS
"""Numeric columns that are looked at: labels and weights come on top of the coordinates."""


class Choice(NamedTuple):
    """The columns of a job's measures, and what the user should know of how they were chosen."""

    columns: list[str]
    weight_column: str | None
    notes: list[str]


def too_many(source: str) -> CommandError:
    """The refusal of a table past the limit on columns."""
    return CommandError(
        f"{source} has over {MAX_COLUMNS:,} columns of numbers, which is the limit. Choose some "
        "with --columns; or, if each row is a variable, transpose the table."
    )


def choose(
    tables: Sequence[Table], sites: Sequence[Table], weight_column: str | None, taken: Sequence[str]
) -> Choice:
    """The numeric columns that all files share, less labels, weights and those already `taken`.

    `sites` are the same rows as `tables`, cut up by group.
    """
    skipped = {name_key(name) for name in (*taken, weight_column or "")}
    numeric = [_numeric(table, skipped) for table in tables]
    shared = _shared(tables, numeric)
    roles = {name: _role(tables, name) for name in shared}
    # Values 1, 2, 3, … beside their counts are a table of frequencies, and no row numbers.
    columns = [name for name in shared if roles[name] is Role.MEASUREMENT]
    if all(map(may_be_weight, columns)) and weight_column is None and len(columns) == 1:
        serials = [name for name in shared if roles[name] is Role.SERIAL]
        if serials and all(is_weight(site, columns[0], serials) for site in sites):
            columns = [*serials, *columns]
    if not columns:
        columns = shared
        if weight_column is None:
            warn(
                f"{listing(shared)} may hold identifiers or dates, but no other column has "
                "numbers. Confirm with --columns."
            )
    _warn_of_doubts({name: role for name, role in roles.items() if name not in columns})

    notes = []
    if weight_column is None and (weight_column := _weight_among(columns, sites)):
        columns.remove(weight_column)
        notes.append(
            f'Each row is weighted by "{shorten(weight_column)}". '
            "If it is a measurement, name it in --columns."
        )
    if len(columns) > MAX_COLUMNS:
        raise too_many(tables[0].source)
    used = {name_key(name) for name in (*columns, weight_column or "")}
    every: dict[str, str] = {}
    for own in numeric:
        every |= {key: name for key, name in own.items() if key not in every}
    left = [name for key, name in every.items() if key not in used]
    unused = f", and not {listing(left)}" if left else ""
    notes.append(f"Rows are samples of {listing(columns)}{unused}. Choose others with --columns.")
    return Choice(columns, weight_column, notes)


def _numeric(table: Table, skipped: set[str]) -> dict[str, str]:
    """Names by their keys."""
    indices = table.numeric_indices(most=MOST_NUMBERS + 2)
    if len(indices) > MOST_NUMBERS:
        raise too_many(table.source)
    if not indices:
        raise no_numbers(table)
    names = table.names
    own = {name_key(names[k]): names[k] for k in indices if name_key(names[k]) not in skipped}
    if not own:
        raise CommandError(
            f"{table.source} has numbers only in the columns given to --weight-column, --group "
            "or --by. Drop the flag that names the measurements."
        )
    return own


def _shared(tables: Sequence[Table], numeric: Sequence[dict[str, str]]) -> list[str]:
    shared = numeric[0]
    for table, own in zip(tables, numeric, strict=True):
        shared = {key: name for key, name in shared.items() if key in own}
        # Tables that share only their row numbers have no measurement in common.
        if not shared or (own.keys() != shared.keys() and _only_labels(table, shared, own)):
            raise CommandError(
                f"{table.source} has numbers in {listing(list(own.values()))}, which the files "
                "before it do not all have. Give the columns the same names."
            )
    return list(shared.values())


def _only_labels(table: Table, shared: dict[str, str], own: dict[str, str]) -> bool:
    measured = [k for k, name in own.items() if role_of(table, table.index(name)) is not Role.LABEL]
    return bool(measured) and not shared.keys() & measured


def _role(tables: Sequence[Table], name: str) -> Role:
    """A column is a measurement if it looks like one in any file."""
    for table in tables:
        role = role_of(table, table.index(name))
        if role is Role.MEASUREMENT:
            break
    return role


def _warn_of_doubts(left_out: dict[str, Role]) -> None:
    for name, role in left_out.items():
        if role in (Role.SERIAL, Role.DATE):
            warn(
                f'"{shorten(name)}" looks like {role.value}, and is left out. '
                "If it is a measurement, name it in --columns."
            )


def _weight_among(columns: list[str], sites: Sequence[Table]) -> str | None:
    """The column that is sure to hold weights. Any that only might are warned of."""
    candidates = [name for name in columns if may_be_weight(name)]
    candidates = [name for name in candidates if not has_negatives(sites[0], name)]
    if len(columns) == 1:
        return None
    if len(candidates) == 1:
        others = [name for name in columns if name not in candidates]
        if all(is_weight(site, candidates[0], others) for site in sites):
            return candidates[0]
    for name in candidates:
        warn(
            f'"{shorten(name)}" is taken as a coordinate. If it holds the rows\' weights, pass '
            f"--weight-column {as_argument(name)}; if not, --columns confirms the choice."
        )
    return None


def grouping_columns(table: Table, used: Sequence[str]) -> list[str]:
    """Unused columns with a few values that each recur, the likeliest names of sites first."""
    keys = set(map(name_key, used))
    found = []
    for index, name in enumerate(table.names[:MOST_NUMBERS]):
        if name_key(name) not in keys:
            count = len(labels(table, index)[0])
            if 2 <= count <= min(_MOST_GROUPS, len(table) // 3):
                found.append(name)
    numeric = set(table.numeric_columns()) if found and len(table.cells) <= MOST_NUMBERS else set()
    found = [name for name in found if name not in numeric or is_group_name(name)]
    return sorted(found, key=lambda name: not is_group_name(name))


def as_argument(name: str) -> str:
    """A column's name as it would be typed in a shell."""
    return shlex.quote(shorten(name))
