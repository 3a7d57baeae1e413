"""Which columns of some tables are the coordinates, and which weighs the rows."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import TEXT, is_missing, name_key
from barymesh.formats.tables.groups import labels
from barymesh.formats.tables.samples import no_numbers
from barymesh.formats.tables.table import Table
from barymesh.limits import MAX_SEPARATE_COLUMNS
from barymesh.notices import warn
from barymesh_cli.exits import CommandError
from barymesh_cli.init.harmonising import coded_columns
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

_WITH_UNIT = re.compile(r"\s*[-+]?\d[\d.,]*\s?[^\W\d_][^\s\d-]{0,7}\s*|\s*[-+]?\d[\d.,]*\s?°\w?\s*")

MOST_EXAMINED = 1000
"""In a wider table, only this many columns, half at each end, are checked for being labels."""


class Choice(NamedTuple):
    """The columns of a job's measures, and what the user should know of how they were chosen."""

    columns: list[str]
    weight_column: str | None
    notes: list[str]


def too_many(source: str) -> InputError:
    """The refusal of a table that is over the limit on columns."""
    return InputError(
        f"{source} has over {MAX_SEPARATE_COLUMNS:,} columns, which is the limit for a job. Choose "
        "some with --columns; or, if each row is a variable, transpose the table."
    )


def choose(
    tables: Sequence[Table], sites: Sequence[Table], weight_column: str | None, taken: Sequence[str]
) -> Choice:
    """The numeric columns that all files share, except labels, codes, weights and those `taken`.

    `sites` are the same rows as `tables`, cut up by group.
    """
    skipped = {name_key(name) for name in (*taken, weight_column or "")}
    numeric = [_numeric(table, skipped) for table in tables]
    shared = _shared(tables, numeric)
    _warn_of_units(tables[0], skipped)
    roles = dict.fromkeys(shared, Role.MEASUREMENT)
    roles |= {name: _role(tables, name) for name in _examined(shared)}
    # Values 1, 2, 3, … beside their counts are a table of frequencies, and not row numbers.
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
    kept = set(columns)
    _warn_of_doubts({name: role for name, role in roles.items() if name not in kept})
    columns = _without_codes(tables, columns)

    notes = []
    if weight_column is None and (weight_column := _weight_among(columns, sites)):
        columns.remove(weight_column)
        notes.append(
            f'Each row is weighted by "{shorten(weight_column)}". '
            "If it is a measurement, name it in --columns."
        )
    if len(columns) > MAX_SEPARATE_COLUMNS:
        raise too_many(tables[0].source)
    used = {name_key(name) for name in (*columns, weight_column or "")}
    every: dict[str, str] = {}
    for own in numeric:
        every |= {key: name for key, name in own.items() if key not in every}
    left = [name for key, name in every.items() if key not in used]
    unused = f", and not {listing(left)}" if left else ""
    notes.append(f"Rows are samples of {listing(columns)}{unused}. Choose others with --columns.")
    return Choice(columns, weight_column, notes)


def _examined(names: Sequence[str]) -> Sequence[str]:
    half = MOST_EXAMINED // 2
    return names if len(names) <= MOST_EXAMINED else [*names[:half], *names[-half:]]


def _without_codes(tables: Sequence[Table], columns: list[str]) -> list[str]:
    """Leave out flags and small codes, unless the table has no other measurements."""
    codes = [name for name in coded_columns(tables, columns) if not may_be_weight(name)]
    left_out = set(codes)
    others = [name for name in columns if name not in left_out]
    if not codes or all(map(may_be_weight, others)):
        return columns
    warn(
        "these columns look like 0/1 flags or small codes, which moving would turn into fractions, "
        f"so they are left out: {listing(codes)}. To keep their effect on the other columns, name "
        "them in --covariates. If they are measurements, name them in --columns."
    )
    return others


def _numeric(table: Table, skipped: set[str]) -> dict[str, str]:
    """The numeric columns that are not `skipped`, as a mapping from `name_key` to name."""
    indices = table.numeric_indices()
    if not indices:
        raise no_numbers(table)
    names = (table.names[index] for index in indices)
    own = {key: name for name in names if (key := name_key(name)) not in skipped}
    if not own:
        raise CommandError(
            f"{table.source} has numbers only in the columns given to --weight-column, --group, "
            "--by or --covariates. Drop the flag that names the measurements."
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
    """Whether this table has measurements, but shares only labels with the tables before it."""

    def is_measured(key: str) -> bool:
        return role_of(table, table.index(own[key])) is not Role.LABEL

    return not any(map(is_measured, shared)) and any(map(is_measured, own))


def _role(tables: Sequence[Table], name: str) -> Role:
    """A column is a measurement if it looks like one in any file."""
    for table in tables:
        role = role_of(table, table.index(name))
        if role is Role.MEASUREMENT:
            break
    return role


def _warn_of_units(table: Table, skipped: set[str]) -> None:
    """Cells such as "72.5 kg" are text, so a column of measurements may go unused."""
    for index, name in enumerate(table.names[:MOST_EXAMINED]):
        cells = table.cells[index][:20]
        if cells.dtype != TEXT or name_key(name) in skipped or table.is_numeric(index):
            continue
        texts = [cell for cell in cells.tolist() if not is_missing(cell)]
        if len(set(texts)) > len(texts) / 2 and all(map(_WITH_UNIT.fullmatch, texts)):
            warn(
                f'"{shorten(name)}" holds text such as "{shorten(texts[0])}", and is left out. '
                "If it is a measurement, remove the unit from its cells."
            )


def _warn_of_doubts(left_out: dict[str, Role]) -> None:
    for name, role in left_out.items():
        if role in (Role.SERIAL, Role.DATE):
            warn(
                f'"{shorten(name)}" looks like {role.value}, and is left out. '
                "If it is a measurement, name it in --columns."
            )


def _weight_among(columns: list[str], sites: Sequence[Table]) -> str | None:
    """The column that is sure to hold weights. Any that only might are warned of."""
    candidates = [name for name in _examined(columns) if may_be_weight(name)]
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
    for index, name in enumerate(table.names[:MOST_EXAMINED]):
        if name_key(name) not in keys and (is_group_name(name) or not table.is_numeric(index)):
            count = len(labels(table, index)[0])
            if 2 <= count <= min(_MOST_GROUPS, len(table) // 3):
                found.append(name)
    return sorted(found, key=lambda name: not is_group_name(name))


def as_argument(name: str) -> str:
    """A column's name as it would be typed in a shell."""
    return shlex.quote(shorten(name))
