"""A job for tables of samples or of masses."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.matrices import read_array
from barymesh.formats.tables.reading import no_numbers, read_samples, read_table
from barymesh.model.supports import Grid, Points
from barymesh_cli.drafts.job import Draft
from barymesh_cli.exits import CommandError

_COUNTS = {"count", "counts", "frequency", "freq", "probability", "prob"}
_LABELS = {"id", "index", "row", "chain", "draw", "iteration", "iter", "year", "month", "day"}
_TAIL = 0.001
"""The share of a site's mass that may lie off each end, so that outliers do not coarsen a grid."""
_BUDGETS = {2: 2500, 3: 4096}
_SCATTERED = 4000


def of_samples(
    files: Sequence[Path],
    columns: list[str] | None,
    weight_column: str | None,
    options: Mapping[str, Any],
    points_file: str,
) -> Draft:
    notes: list[str] = []
    if columns is None:
        columns, weight_column = _choose_columns(files, weight_column, options, notes)
    lows, highs, means, stds = np.transpose(
        [
            _outline(*read_samples(path, columns=columns, weight_column=weight_column, **options))
            for path in files
        ],
        (1, 0, 2),
    )
    if not np.isfinite([lows, highs, stds]).all():
        raise CommandError("the numbers are too large to square. Use larger units.")
    measure: dict[str, Any] = {"kind": "samples", "columns": columns}
    measure |= ({"weight_column": weight_column} if weight_column else {}) | dict(options)
    measures, unit = [measure] * len(files), "in the data's units"
    if len(columns) > 3:
        points = _scattered(lows.min(0), highs.max(0), means.mean(0), stds.mean(0))
        notes.append(f"With over three columns, the support is the random points in {points_file}.")
        gamma = _round(Points(points).default_gamma() / 2)
        support = {"kind": "points", "path": points_file}
        return Draft(support, gamma, unit, measures, notes, points)
    axes = _axes(lows.min(0), highs.max(0), stds.mean(0))
    # Grids in more dimensions are coarser, so the blur is kept below their step.
    gamma = _round(Grid(*axes).default_gamma() / min(len(axes), 2))
    listed = [dict(zip(("start", "stop", "points"), axis, strict=True)) for axis in axes]
    return Draft({"kind": "grid", "axes": listed}, gamma, unit, measures, notes)


def of_histograms(
    files: Sequence[Path], columns: list[str] | None, options: Mapping[str, Any]
) -> Draft:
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
    gamma = _round(2 * max(1, max(shapes[0]) / 256) ** 2)
    return Draft({"kind": "grid", "axes": axes}, gamma, "bins", measures, [note])


def _choose_columns(
    files: Sequence[Path], weight_column: str | None, options: Mapping[str, Any], notes: list[str]
) -> tuple[list[str], str | None]:
    """The numeric columns that all files have, less row labels and counts."""
    shared: dict[str, str] | None = None
    every: dict[str, str] = {}
    for path in files:
        table = read_table(path, wanted=[weight_column] if weight_column else [], **options)
        numeric = table.numeric_indices()
        if not numeric:
            raise no_numbers(table)
        for k in numeric:
            every.setdefault(name_key(table.names[k]), table.names[k])
        kept = [k for k in numeric if name_key(table.names[k]) not in _LABELS] or numeric
        own = {name_key(table.names[k]): table.names[k] for k in kept}
        shared = own if shared is None else {key: shared[key] for key in shared if key in own}
        if not shared:
            raise CommandError(
                f"{path.name} has numbers in {listing(list(own.values()))}, which the files "
                "before it do not all have. Give the columns the same names."
            )
    assert shared is not None
    counts = [name for key, name in shared.items() if key in _COUNTS]
    if weight_column is None and len(counts) == 1 and len(shared) > 1:
        weight_column = counts[0]
        notes.append(f'Each row is weighted by "{shorten(weight_column)}".')
    weight = name_key(weight_column or "")
    columns = [name for key, name in shared.items() if key != weight]
    if not columns:
        raise CommandError("--weight-column: no other column has numbers. Drop the flag.")
    left = [name for key, name in every.items() if key not in shared and key != weight]
    unused = f", and not {listing(left)}" if left else ""
    notes.append(f"Rows are samples of {listing(columns)}{unused}. Choose others with --columns.")
    return columns, weight_column


def _outline(points: Array, weights: Array | None) -> Array:
    """The low end, high end, mean and standard deviation of the bulk (4, d)."""
    weights = np.ones(len(points)) if weights is None else weights / weights.max()
    ends = np.quantile(points, [_TAIL, 1 - _TAIL], axis=0, weights=weights, method="inverted_cdf")
    bulk = np.clip(points, *ends)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.average(bulk, axis=0, weights=weights)
        std = np.sqrt(np.average((bulk - mean) ** 2, axis=0, weights=weights))
    return np.vstack([ends, mean, std])


def _axes(lows: Array, highs: Array, stds: Array) -> list[tuple[float, float, int]]:
    spans = highs - lows
    spans = np.where(spans > 0, spans, spans.max() or max(1.0, 1e-6 * np.abs(lows).max()))
    if len(spans) == 1:
        counts = np.clip(16 * spans / np.where(stds > 0, stds, spans), 200, 2000)
    else:
        # One γ serves all axes, so their steps are as alike as the budget allows.
        step = np.exp((np.log(spans).sum() - math.log(_BUDGETS[len(spans)])) / len(spans))
        counts = np.clip(spans / step, 8, _BUDGETS[len(spans)] / 8 ** (len(spans) - 1))
    axes = []
    for low, high, span, count in zip(lows, highs, spans, counts, strict=True):
        digits = 1 - math.floor(math.log10(span / 2))
        margin = span * max(0.05, 2 / count) + 10.0**-digits / 2
        ends = (round(float(end), digits) + 0.0 for end in (low - margin, high + margin))
        axes.append((next(ends), next(ends), round(count)))
    return axes


def _scattered(lows: Array, highs: Array, mean: Array, std: Array) -> Array:
    """Points where the barycenter will be, and two that span the data."""
    rng = np.random.default_rng(0)
    offsets = 1.2 * std * rng.standard_normal((_SCATTERED // 2, len(mean)))
    # In mirrored pairs, so that their scatter does not shift the mean.
    return np.vstack([mean + offsets, mean - offsets, lows, highs])


def _round(gamma: float) -> float:
    return float(f"{gamma:.2g}")
