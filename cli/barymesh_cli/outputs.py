"""The files for people that go beside a result's arrays. docs/results.md describes them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.job.for_images import ImageSpec, PixelsSpec
from barymesh.job.for_tables import PointsSpec, SamplesSpec
from barymesh.job.load import Job
from barymesh.model.supports import Support
from barymesh.results.plots.canvas import Raster
from barymesh.results.plots.masses import HEIGHT, WIDTH, View
from barymesh.results.report import report
from barymesh.results.result import Result
from barymesh_cli import console
from barymesh_cli.sheets import write_numbers

MOST_CSV_ROWS = 1 << 22
"""Four times what a spreadsheet opens."""

_MOST_CURVES = 20


def write_extras(result: Result, folder: Path, job: Job | None) -> None:
    support = result.support
    view = View(support, coordinate_names(support, job), _is_image(support, job))
    if support.size <= MOST_CSV_ROWS:
        with (folder / "barycenter.csv").open("w", encoding="utf-8", newline="") as stream:
            table = np.column_stack([support.points, result.barycenter.ravel()])
            write_numbers(stream, [*view.names, "mass"], table)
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
        _write_like_input(result, folder, job)


def coordinate_names(support: Support, job: Job | None) -> list[str]:
    """The job's own column names, where it gives them."""
    if job:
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
    plain = coordinate_names(view.support, None)
    names = [
        name[:60] if name.isascii() and name.isprintable() else other
        for name, other in zip(view.names, plain, strict=True)
    ]
    canvas = Raster(WIDTH, HEIGHT)
    title = "Barycenter" if result.converged else "NOT CONVERGED: the barycenter so far"
    replace(view, names=names).draw(canvas, result.barycenter, others, title)
    canvas.save(path)


def _write_like_input(result: Result, folder: Path, job: Job) -> None:
    for k, agent in enumerate(job.spec.agents):
        if isinstance(agent.measure, ImageSpec) and result.barycenter.ndim > 1:
            from barymesh.formats.images.intensities import write_like

            template, stem = job.files(k)["measure"], folder / "barycenter.image"
            try:
                write_like(result.barycenter, template, stem, invert=agent.measure.invert)
            except InputError as error:
                # The input may have moved during a long run, which must not cost the result.
                console.warn(f"the barycenter is not written in its input's format: {error}")
            return
