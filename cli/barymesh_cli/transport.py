"""Moving a table's rows, each by the map of its own site and key."""

import numpy as np

from barymesh.arrays import Array, Indices, Mask
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.groups import RowKeys, keys_in, labels, matches
from barymesh.formats.tables.missing import warn_of_likely_codes
from barymesh.formats.tables.quantiles import is_quantile
from barymesh.formats.tables.samples import covariates_in
from barymesh.formats.tables.table import Table
from barymesh.notices import collected
from barymesh.results.frames import Batch
from barymesh.results.result import RunResult
from barymesh.solvers import transport
from barymesh_cli import console
from barymesh_cli.exits import CommandError
from barymesh_cli.groups import Groups
from barymesh_cli.init.job import safe_names

_MOST_NOTES = 3
"""Each site and key may have its own warning, of which the rest are counted."""


def owners(
    table: Table, result: RunResult, known: Groups, agent: str | None, column: str | None
) -> dict[str, Indices]:
    """The rows that each agent's map is for, by --agent, by --group, or by the job's groups."""
    usable = {name: where for name, where in known.items() if all(map(table.has, where))}
    if agent is not None:
        if agent in usable and not matches(table, usable[agent]).all():
            console.warn(
                f"{table.source} has rows of other groups, which get the map of {agent} too. "
                "Drop --agent to give each group its own."
            )
        return {agent: np.arange(len(table))}
    if column is not None:
        found = _by_column(table, result, known, column)
    elif usable:
        found = {name: np.flatnonzero(matches(table, where)) for name, where in usable.items()}
    elif len(result.agents) == 1:
        return {next(iter(result.agents)): np.arange(len(table))}
    else:
        raise CommandError(
            f"--agent is missing. Name one of {listing(list(result.agents))}; or name the "
            "column that holds them with --group; or, for another site, pass --new-site."
        )
    found = {name: rows for name, rows in found.items() if len(rows) and name in result.agents}
    if not found:
        raise CommandError(
            f"{table.source} has no row of any of {listing(list(result.agents))}. Name the column "
            "that holds them with --group, or one of them with --agent; or pass --new-site."
        )
    everyone = np.concatenate(list(found.values()))
    if len(np.unique(everyone)) < len(everyone):
        raise CommandError(f"{table.source} has rows of several agents at once. Pass --agent.")
    return found


def _by_column(table: Table, result: RunResult, known: Groups, column: str) -> dict[str, Indices]:
    texts, codes = labels(table, table.index(column))
    if known and all(len(where) == 1 for where in known.values()):
        agents = {value: name for name, where in known.items() for value in where.values()}
    else:
        # A text stands for the agent of that name, or else for the one that `init` makes of it.
        agents = {text: safe_names([text])[0] for text in texts if text.isascii() and text.strip()}
        agents = {text: name for text, name in agents.items() if name not in texts}
        agents |= {name: name for name in result.agents}
    found: dict[str, Indices] = {}
    for code, rows in enumerate(RowKeys([(text,) for text in texts], codes).rows().values()):
        if (name := agents.get(texts[code])) in found:
            raise CommandError(
                f'--group: "{shorten(texts[code])}" and another value both look like the agent '
                f"{name}. Write the agents' own names in that column."
            )
        if name is not None:
            found[name] = rows
    return found


def new_sites(table: Table, known: Groups, column: str | None) -> dict[str, Indices]:
    """Each new site's rows: one site for each value of --group or of the job's groups."""
    names = [column] if column else list(next(iter(known.values()), ()))
    if not names or not (column or all(map(table.has, names))):
        return {"the new site": np.arange(len(table))}
    groups = keys_in(table, names, blank="").rows()
    found = {f'new site "{", ".join(key)}"': rows for key, rows in groups.items() if all(key)}
    return found or {"the new site": np.arange(len(table))}


def batch_of(table: Table, indices: list[int], result: RunResult) -> Batch:
    """The table's values in these columns, with its keys and covariates."""
    values = table.floats(indices)
    warn_of_likely_codes(table, indices, values)
    covariates = covariates_in(table, result.support.covariates)
    return Batch(values, covariates, *keys_in(table, result.by))


def move(
    table: Table,
    batch: Batch,
    result: RunResult,
    owned: dict[str, Indices],
    amount: float,
    rng: np.random.Generator | None,
) -> tuple[Array, list[str]]:
    """The moved rows, with NaN for any that have no map, and what to warn of."""
    moved = np.full_like(batch.values, np.nan)
    is_whole = np.zeros(len(table), dtype=bool)
    is_whole[batch.usable(joint=result.support.joint)] = True
    is_typed = is_quantile(table) if result.support.levels is not None else np.ones_like(is_whole)
    is_owned = np.zeros_like(is_whole)
    has_map = np.zeros_like(is_whole)
    with collected() as notes:
        for name, own in owned.items():
            is_owned[own] = True
            usable = own[is_whole[own] & is_typed[own]]
            has_map[usable] = _keys_with_maps(result, name, batch)[batch.index[usable]]
            rows = usable[has_map[usable]]
            moved[rows] = transport.move(result, name, batch.take(rows), amount, rng)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"other sites or keys have {len(notes) - _MOST_NOTES:,} more warnings."
        ]
    reasons = {
        "have missing values": ~is_whole,
        "are of no site in the result": ~is_owned,
        "are no quantiles": ~is_typed,
        "have a key that their site or the result lacks": ~has_map,
    }
    return moved, notes + _unmoved(table, reasons)


def _keys_with_maps(result: RunResult, name: str, batch: Batch) -> Mask:
    site_map = transport.map_of(result, name)
    numbers = {key: number for number, key in enumerate(result.keys or [()])}
    return np.array([k in numbers and not site_map.of_key(numbers[k]).is_empty for k in batch.keys])


def _unmoved(table: Table, reasons: dict[str, Mask]) -> list[str]:
    """Each row is counted under the first reason that holds for it."""
    notes = []
    is_counted = np.zeros(len(table), dtype=bool)
    for reason, holds in reasons.items():
        if (new := holds & ~is_counted).any():
            notes.append(
                f"{table.source}: {new.sum():,} of {len(table):,} rows {reason} and are not "
                f"moved, the first at {table.line_word} {table.lines[new.argmax()]}."
            )
        is_counted |= holds
    return notes
