"""The sites that some tables stand for: one for each file, or for each group in them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from barymesh.formats.files import counted, listing, shorten
from barymesh.formats.tables.groups import (
    Key,
    check_key_count,
    in_words,
    keys_in,
    warn_of_spellings,
)
from barymesh.formats.tables.table import Table
from barymesh.limits import MAX_AGENTS
from barymesh.notices import warn
from barymesh_cli.exits import CommandError
from barymesh_cli.init.job import labels_of


class Candidate(NamedTuple):
    """A site that will become one of the job's agents."""

    label: str
    path: Path
    table: Table | None
    """Its rows, or None if its file is not on this machine."""
    where: Mapping[str, str] | None = None

    def measure(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Its measure in the job: the job keys that all sites share, and its own `where`."""
        return {**keys, "where": self.where} if self.where else dict(keys)


def tables_of(everyone: Sequence[Candidate]) -> list[Table]:
    """The rows of each site whose file is on this machine."""
    return [site.table for site in everyone if site.table is not None]


def of_files(files: Sequence[Path], tables: Mapping[Path, Table]) -> list[Candidate]:
    """One site for each file."""
    return [
        Candidate(*pair, tables.get(pair[1])) for pair in zip(labels_of(files), files, strict=True)
    ]


def of_groups(tables: Mapping[Path, Table], column: str) -> list[Candidate]:
    """One site for each text in a column."""
    sites: dict[str, Candidate] = {}
    for path, table in tables.items():
        name = table.names[table.index(column)]
        groups = keys_in(table, [name], blank="").rows()
        if (blank := groups.pop(("",), None)) is not None:
            warn(
                f'{table.source}: skipped {counted(len(blank), "row")} with no "{shorten(name)}", '
                f"the first at {table.line_word} {table.lines[blank[0]]}."
            )
        if not groups or len(groups) > MAX_AGENTS or 3 < len(groups) == len(table):
            raise CommandError(
                f'--group: "{shorten(name)}" has {counted(len(groups), "value")} in the '
                f"{counted(len(table), 'row')} of {table.source}. Name the column that holds "
                f"the sites, of which there may be {MAX_AGENTS:,}."
            )
        for (value,), rows in groups.items():
            if value in sites:
                raise CommandError(
                    f'--group: "{shorten(value)}" is in both {sites[value].path} and {path}. Put '
                    "each group's rows in one file. To get one barycenter for each value, use --by."
                )
            sites[value] = Candidate(value, path, table.take(rows), {name: value})
    warn_of_spellings(sites, "groups")
    return list(sites.values())


def keyed_support(
    held: Sequence[tuple[str, Sequence[Key]]], by: Sequence[str], notes: list[str]
) -> dict[str, Any]:
    """The support's `by` and `keys`, if it has any. `held` has each site's label and keys."""
    if not by:
        return {}
    keys = list(dict.fromkeys(key for _, own in held for key in own))
    check_key_count("all sites together", by, len(keys))
    notes.append(f"There is one barycenter for each {listing(by)}: {counted(len(keys), 'key')}.")
    lacking = [label for label, own in held if len(own) < len(keys)]
    if lacking:
        own = set(next(own for _, own in held if len(own) < len(keys)))
        example = next(key for key in keys if key not in own)
        warn(
            f"not every key is held by {listing(lacking)}: {shorten(lacking[0])} has no "
            f"{in_words(by, example)}. Each key's barycenter is of the sites that hold it; "
            "while the job is masked, a key that fewer than three hold gets none."
        )
    return {"by": list(by), "keys": [list(key) for key in keys]}
