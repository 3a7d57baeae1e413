"""Recognising a table of quantiles, and its keys."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from barymesh.errors import InputError
from barymesh.formats.files import counted, listing, shorten
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.groups import Key, in_words, labels
from barymesh.formats.tables.quantiles import (
    QUANTILE,
    QuantileRows,
    level_unit,
    names_a_model,
    quantile_rows,
    quantiles_in,
    type_column,
)
from barymesh.formats.tables.table import Table
from barymesh.notices import collected, warn
from barymesh_cli.exits import CommandError
from barymesh_cli.init.columns import MOST_EXAMINED
from barymesh_cli.init.roles import Role, role_of

_LEVELS = ("quantile", "quantile_level", "quantiles")
_PERHAPS_LEVELS = ("percentile", "centile", "level", "q", "tau", "probability", "prob", "p")
_VALUES = ("value", "predicted", "prediction", "forecast", "estimate")
_LEVEL_AS_NAME = re.compile(r"(?:q|p|quantile)[ _.]?\d+(?:[._]\d+)?|0?\.\d+|[\d.]+ ?%", re.I)
_MOST_LEVELS = 101


class QuantileColumns(NamedTuple):
    """The columns of a quantile table."""

    level_column: str
    column: str
    by: list[str]


class Given(NamedTuple):
    """What the flags say of the layout."""

    is_sure: bool
    """Whether they say that the tables hold quantiles."""
    level_column: str | None
    columns: list[str] | None
    by: list[str] | None
    group: str | None


def recognise(sites: Sequence[Table], given: Given) -> QuantileColumns | None:
    """The layout of the sites' tables, or None if they hold samples."""
    first = sites[0]
    level = given.level_column or _plain_level_column(first)
    if level is not None:
        layout = _layout(sites, level, given)
        _warn_of_labels(sites, layout, given)
        return layout
    if first.has("output_type") and first.has("output_type_id") and not given.columns:
        types = labels(first, first.index("output_type"))[0]
        raise CommandError(
            f"{first.source} has no rows of type {QUANTILE}, only {listing(types)}. If they are "
            "draws, pass --columns value, and name the keys with --by."
        )
    for name in filter(first.has, _PERHAPS_LEVELS):
        if fitting := _layout_if_it_fits(sites, name, given):
            _warn_of_labels(sites, fitting, given)
            return fitting
    if given.is_sure:
        raise CommandError(
            f"{first.source}: none of {listing(first.names)} is clearly the quantiles' level. "
            "Name it with --level-column."
        )
    wide = [name for name in first.names if _LEVEL_AS_NAME.fullmatch(name)]
    if sum("." in name or "%" in name for name in wide) >= 2 and not given.columns:
        warn(
            f"{listing(wide, 4)} are taken as coordinates. If they are quantiles, reshape the "
            "table to one row for each, in columns named quantile and value."
        )
    return None


def warn_of_missing_levels(found: Mapping[str, QuantileRows], by: Sequence[str]) -> None:
    """Warn once if a site gives a key fewer levels than another does, or only one."""
    given = {
        (label, key): set(own.levels[rows].tolist())
        for label, own in found.items()
        for key, rows in own.keys.rows().items()
    }
    of_key: defaultdict[Key, set[float]] = defaultdict(set)
    for (_, key), levels in given.items():
        of_key[key] |= levels
    for (label, key), levels in given.items():
        if len(levels) < max(len(of_key[key]), 2):
            place = f" for {in_words(by, key)}" if by else ""
            warn(
                f"{shorten(label)} gives only {counted(len(levels), 'level')}{place}. Its "
                "quantiles are taken as straight between its levels, and flat beyond them. "
                "Complete the table, or keep only the shared `levels` in the job."
            )
            return


def _plain_level_column(table: Table) -> str | None:
    """The column of levels, if its name and values leave no doubt."""
    types = type_column(table)
    if types is not None and QUANTILE in map(str.lower, labels(table, types)[0]):
        return next(filter(table.has, ("output_type_id", *_LEVELS)), None)
    return next((name for name in _LEVELS if table.has(name) and _has_levels(table, name)), None)


def _has_levels(table: Table, name: str) -> bool:
    try:
        levels = table.floats([name])
    except InputError:
        return False
    is_outside = (levels < 0) | (levels > level_unit(name))
    return not is_outside.any() and bool(((levels > 0) & (levels < level_unit(name))).any())


def _layout_if_it_fits(sites: Sequence[Table], level: str, given: Given) -> QuantileColumns | None:
    """A name such as `level` counts only if all sites have rising values at the same few levels."""
    try:
        with collected():
            layout = _layout(sites, level, given)
            found = [quantiles_in(table, *layout) for table in sites]
    except (InputError, CommandError):
        return None
    sets = {tuple(own.levels[rows]) for own in found for rows in own.keys.rows().values()}
    levels = sets.pop()
    # Probabilities that add up to 1 are masses.
    fits = not sets and 3 <= len(levels) <= _MOST_LEVELS and abs(sum(levels) - 1) > 0.02
    return layout if fits or given.is_sure else None


def _layout(sites: Sequence[Table], level: str, given: Given) -> QuantileColumns:
    sites = [quantile_rows(table) for table in sites]
    first = sites[0]
    level = first.names[first.index(level)]
    column = _value_column(first, level, given)
    if given.by:
        return QuantileColumns(level, column, given.by)
    others = _other_columns(sites, (level, column, given.group or ""))
    return QuantileColumns(level, column, [name for name in others if _is_key(sites, name)])


def _value_column(table: Table, level: str, given: Given) -> str:
    names = given.columns or [name for name in _VALUES if table.has(name)][:1]
    if not names:
        taken = {name_key(name) for name in (level, *(given.by or ()), given.group or "")}
        numeric = table.numeric_indices(most=MOST_EXAMINED)
        names = [table.names[k] for k in numeric if role_of(table, k) is Role.MEASUREMENT]
        # A column with few values, such as the horizon, is a key.
        least = len(labels(table, table.index(level))[0])
        names = [name for name in names if name_key(name) not in taken]
        if len(names) > 1:
            names = [name for name in names if len(labels(table, table.index(name))[0]) >= least]
    if len(names) != 1:
        raise CommandError(
            f'{table.source} has quantile levels in "{shorten(level)}", and needs one column of '
            "values. Name it with --columns; or pass --kind samples if the rows are draws."
        )
    return table.names[table.index(names[0])]


def _other_columns(sites: Sequence[Table], taken: Sequence[str]) -> list[str]:
    first = sites[0]
    keys = set(map(name_key, taken))
    return [
        name
        for index, name in enumerate(first.names)
        if name_key(name) not in keys
        and index != type_column(first)
        and all(table.has(name) for table in sites)
    ]


def _is_key(sites: Sequence[Table], name: str) -> bool:
    texts = [labels(table, table.index(name))[0] for table in sites]
    # Every key has several levels, so a column that never repeats only numbers the rows.
    if all(1 < len(own) == len(table) for own, table in zip(texts, sites, strict=True)):
        return False
    is_constant = all(len(own) == 1 for own in texts)
    return not (is_constant and (names_a_model(name) or len({own[0] for own in texts}) > 1))


def _warn_of_labels(sites: Sequence[Table], layout: QuantileColumns, given: Given) -> None:
    """Warn of columns that may have been wrongly taken for keys, or wrongly left out of them."""
    if given.by:
        return
    taken = (layout.level_column, layout.column, given.group or "")
    for name in _other_columns(sites, taken):
        is_constant = len(labels(sites[0], sites[0].index(name))[0]) == 1
        if name in layout.by and names_a_model(name):
            warn(
                f'"{shorten(name)}" is taken as a key. To combine its models, '
                f"pass --group {shorten(name)}."
            )
        elif name not in layout.by and is_constant and not names_a_model(name):
            warn(
                f'"{shorten(name)}" differs between the sites, which are combined all the same. '
                "If it is a key, name all the keys with --by."
            )
