"""A fixed support for tables of samples or of masses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from barymesh.formats.tables.matrices import read_array
from barymesh.formats.tables.reading import Weighted
from barymesh.model.fitting import fitted_support
from barymesh_cli.exits import CommandError
from barymesh_cli.init.job import Draft


def of_samples(
    samples: Sequence[Weighted], measures: list[dict[str, Any]], notes: list[str], points_file: str
) -> Draft:
    """A grid around all sites' rows or, past three columns, scattered points."""
    support, gamma = fitted_support(samples)
    unit = "in the data's units"
    notes.append(
        "The support was fitted to the rows, so it shows every site their rough range, and "
        "privacy.epsilon cannot be used on it."
    )
    if axes := support.product_axes:
        listed = [{"start": a.start, "stop": a.stop, "points": a.points} for a in axes]
        return Draft({"kind": "grid", "axes": listed, "fitted": True}, gamma, unit, measures, notes)
    notes.append(f"With over three columns, the support is the random points in {points_file}.")
    described = {"kind": "points", "path": points_file}
    return Draft(described, gamma, unit, measures, notes, support.points)


def of_histograms(
    files: Sequence[Path], columns: list[str] | None, options: Mapping[str, Any]
) -> Draft:
    """A grid with one point for each bin."""
    if columns and len(columns) > 1:
        raise CommandError("--columns: a histogram has one column of masses. Name that one.")
    named = {"column": columns[0]} if columns else {}
    shapes = [read_array(path, **named, **options).shape for path in files]
    for path, shape in zip(files, shapes, strict=True):
        if shape != shapes[0] or not 1 <= len(shape) <= 3:
            raise CommandError(
                f"{path.name} has shape {shape} and {files[0].name} {shapes[0]}. "
                "Give every histogram the same bins, along one to three axes."
            )
    axes = [{"start": 0, "stop": length - 1, "points": length} for length in shapes[0]]
    note = "The bins are numbered from 0. Put their real range in the support, and scale gamma."
    if len(axes) == 2:
        note += " If only one column holds masses, name it with --columns."
    measures = [{"kind": "histogram", **named, **options}] * len(files)
    gamma = float(f"{2 * max(1, max(shapes[0]) / 256) ** 2:.2g}")
    return Draft({"kind": "grid", "axes": axes}, gamma, "bins", measures, [note])
