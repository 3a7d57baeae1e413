"""The files for people that go beside a result's arrays. docs/results.md describes them."""

from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from barymesh.arrays import Array
from barymesh.job.for_images import PixelsSpec
from barymesh.job.for_tables import PointsSpec, SamplesSpec
from barymesh.job.load import Job
from barymesh.model.supports import Support
from barymesh.results.keys import each_key
from barymesh.results.plots.canvas import Raster
from barymesh.results.plots.masses import HEIGHT, WIDTH, View
from barymesh.results.report import report
from barymesh.results.result import Result
from barymesh_cli import groups
from barymesh_cli.image_output import write_like_input
from barymesh_cli.quantile_output import write_quantiles
from barymesh_cli.sheets import write_block, write_rows

MOST_CSV_ROWS = 1 << 22
"""Four times what a spreadsheet opens."""

_MOST_CURVES = 20


def write_extras(result: Result, folder: Path, job: Job | None) -> None:
    """Write the table, the picture and the report. Without the job, they know fewer names."""
    support = result.support
    names = list(result.columns) or coordinate_names(support, job)
    view = View(support, names, _is_image(support, job))
    if support.size <= MOST_CSV_ROWS:
        with (folder / "barycenter.csv").open("w", encoding="utf-8", newline="") as stream:
            _write_table(stream, result, names, job)
    gaps = {
        name: float(np.abs(agent.estimate - result.barycenter).sum())
        for name, agent in result.agents.items()
    }
    furthest = sorted(gaps, key=gaps.__getitem__, reverse=True)[:_MOST_CURVES]
    others = [result.agents[name].estimate for name in furthest] if len(gaps) > 1 else []
    _write_picture(result, view, others, folder / "barycenter.png")
    page = report(result, view, others, gaps, job.path.name if job else None)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    if job:
        write_like_input(result, folder, job)
        groups.save(job, folder)


def _write_table(stream: TextIO, result: Result, names: list[str], job: Job | None) -> None:
    atoms = result.support._atoms
    if atoms and atoms.levels is not None:
        write_quantiles(stream, result, atoms.levels, job)
        return
    write_rows(stream, [[*result.by, *names, "mass"]])
    for key, support, masses in each_key(result):
        write_block(stream, key, np.column_stack([support.points, masses.ravel()]))


def coordinate_names(support: Support, job: Job | None) -> list[str]:
    """The job's own column names, where it gives them."""
    if job and not support.names:
        specs = [job.spec.support, *(agent.measure for agent in job.spec.agents)]
        for spec in specs:
            named = isinstance(spec, PointsSpec | SamplesSpec) and spec.columns
            if named and len(named) == support.dimension:
                return named
        if isinstance(job.spec.support, PixelsSpec):
            return ["row", "column"] if support.dimension == 2 else ["i", "j", "k"]
    return support._coordinate_names()


def _is_image(support: Support, job: Job | None) -> bool:
    if job:
        return isinstance(job.spec.support, PixelsSpec)
    # A stored support does not say how the job described it. Either way the axes are labelled.
    return support._steps is not None and not support._box()[0].any()


def _write_picture(result: Result, view: View, others: list[Array], path: Path) -> None:
    # Pillow's own font has little beyond ASCII.
    plain = [f"x{k}" for k in range(1, len(view.names) + 1)]
    names = [
        name[:60] if name.isascii() and name.isprintable() else other
        for name, other in zip(view.names, plain, strict=True)
    ]
    canvas = Raster(WIDTH, HEIGHT)
    title = "Barycenter" if result.converged else "NOT CONVERGED: the barycenter so far"
    replace(view, names=names).draw(canvas, result.barycenter, others, title)
    canvas.save(path)
