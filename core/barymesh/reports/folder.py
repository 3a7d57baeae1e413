"""A result's folder, with the files for people beside its arrays. See docs/results.md."""

from pathlib import Path
from typing import TextIO

import msgspec
import numpy as np

from barymesh.formats.sheets import write_block, write_rows
from barymesh.job.for_tables import SamplesSpec
from barymesh.job.load import Job
from barymesh.model.supports.grid import reported_points
from barymesh.notices import warn
from barymesh.reports.inputs import RunInputs, coordinate_names, groups_of
from barymesh.reports.like_image import write_like_input
from barymesh.reports.like_quantiles import write_quantiles
from barymesh.reports.rendering import page_and_figure, publishable
from barymesh.results.keys import each_key
from barymesh.results.result import RunResult
from barymesh.results.saving import save_result

MOST_CSV_ROWS = 1 << 22
"""Four times what a spreadsheet opens."""

GROUPS = "groups.json"
MISSING = "missing.json"
EXTRAS = ("barycenter.csv", GROUPS, MISSING, "barycenter.png", "report.html")


def save(result: RunResult, folder: Path, source: RunInputs) -> None:
    """Write the whole folder, in place of any earlier result."""
    result = publishable(result)
    save_result(result, folder, lambda stage: write_extras(result, stage, source), source.files)


def write_extras(result: RunResult, folder: Path, source: RunInputs) -> None:
    """Write the table, the picture and the report. Without the job, they know fewer names."""
    job = source.job
    if result.support.size <= MOST_CSV_ROWS:
        with (folder / "barycenter.csv").open("w", encoding="utf-8", newline="") as stream:
            _write_table(stream, result, job)
    _write_pictures(result, folder, source)
    write_like_input(result, folder, job)
    # `transport` reads a table as the job did.
    for name, by_agent in ((GROUPS, groups_of(job)), (MISSING, _missing_codes(job))):
        if by_agent:
            (folder / name).write_bytes(msgspec.json.format(msgspec.json.encode(by_agent)) + b"\n")


def _missing_codes(job: Job | None) -> dict[str, list[str]]:
    return {
        agent.name: list(map(str, agent.measure.missing))
        for agent in (job.spec.agents if job else ())
        if isinstance(agent.measure, SamplesSpec) and agent.measure.missing is not None
    }


def _write_pictures(result: RunResult, folder: Path, source: RunInputs) -> None:
    try:
        page, figure = page_and_figure(result, source)
        png = figure.png()
    except Exception as error:
        # A damaged font or a stray matplotlibrc must not cost a long run its result.
        message = f"the result is saved with no picture or report, since drawing failed: {error!r}"
        warn(message)
        return
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    (folder / "barycenter.png").write_bytes(png)


def _write_table(stream: TextIO, result: RunResult, job: Job | None) -> None:
    if (levels := result.support.levels) is not None:
        write_quantiles(stream, result, levels, job)
        return
    names = list(result.columns) or coordinate_names(result.support, job)
    write_rows(stream, [[*result.by, *names, "mass"]])
    for key, support, masses in each_key(result):
        write_block(stream, key, np.column_stack([reported_points(support), masses.ravel()]))
