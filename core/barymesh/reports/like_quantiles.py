"""A barycenter of quantile tables, written in the inputs' own layout."""

from collections.abc import Iterator
from typing import TextIO

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.sheets import write_rows
from barymesh.formats.tables.groups import Key
from barymesh.formats.tables.quantiles import (
    QUANTILE,
    level_unit,
    names_a_model,
    quantiles_in,
    type_column,
)
from barymesh.formats.tables.reading import Table, read_rows
from barymesh.job.for_tables import QuantilesSpec
from barymesh.job.load import Job
from barymesh.notices import collected, warn
from barymesh.results.result import RunResult

Place = tuple[Key, float]
"""A key and a level."""


def write_quantiles(stream: TextIO, result: RunResult, levels: Array, job: Job | None) -> None:
    """With the first input's columns; failing that, the keys, `quantile` and the value."""
    places = [(key, level) for key in result.keys or [()] for level in levels.tolist()]
    values = dict(zip(places, result.support.points[:, 0].tolist(), strict=True))
    try:
        with collected():
            rows = _like_inputs(values, result.by, job) if job else []
    except InputError as error:
        # An input may have moved during a long run, which must not cost the result.
        warn(f"barycenter.csv is not in the inputs' layout: {error}")
        rows = []
    if not rows:
        rows = [[*result.by, QUANTILE, *result.names]]
        rows += [[*key, f"{at:.12g}", f"{value:.12g}"] for (key, at), value in values.items()]
    write_rows(stream, rows)


def _like_inputs(values: dict[Place, float], by: tuple[str, ...], job: Job) -> list[list[str]]:
    inputs = _inputs(job, by)
    spec, table = next(inputs, (None, None))
    if spec is None or table is None:
        return []
    # Keys may differ in their levels. Each keeps its own, and any that the job adds for all.
    given = _places(spec, table, by)
    while not given >= values.keys() and (other := next(inputs, None)):
        given |= _places(*other, by)
    added = {level for _, level in values} - {level for _, level in given}
    values = {at: value for at, value in values.items() if at in given or at[1] in added}
    template = _template(spec, table)
    filled = [table.index(name) for name in (*by, spec.level_column, spec.column)]
    unit = level_unit(spec.level_column)
    rows = [list(table.header or table.names)]
    for (key, level), value in values.items():
        row = template.copy()
        for index, cell in zip(
            filled, (*key, f"{level * unit:.12g}", f"{value:.12g}"), strict=True
        ):
            row[index] = cell
        rows.append(row)
    return rows


def _inputs(job: Job, by: tuple[str, ...]) -> Iterator[tuple[QuantilesSpec, Table]]:
    for k, agent in enumerate(job.spec.agents):
        if isinstance(spec := agent.measure, QuantilesSpec):
            wanted = [spec.level_column, spec.column, *by]
            yield spec, read_rows(job.files(k)["measure"], wanted, spec.where, **spec.options)


def _places(spec: QuantilesSpec, table: Table, by: tuple[str, ...]) -> set[Place]:
    keys, levels, _ = quantiles_in(table, spec.level_column, spec.column, by)
    return {(keys.distinct[k], at) for k, at in zip(keys.of_row, levels.tolist(), strict=True)}


def _template(spec: QuantilesSpec, table: Table) -> list[str]:
    """A row's cells but for its key, level and value. What was one site's own is left empty."""
    groups = {table.index(name) for name in spec.where or ()}
    row = [
        "barycenter" if index in groups or names_a_model(name) else ""
        for index, name in enumerate(table.names)
    ]
    if (index := type_column(table)) is not None:
        row[index] = QUANTILE
    return row
