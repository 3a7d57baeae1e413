"""A fixed support and a γ that are fitted to all sites' rows.

Every site is given the support, so no value of a row may stand in it: all its ends are rounded.
"""

import math
from collections.abc import Iterable

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.measures import Measure
from barymesh.model.rows import rows_of
from barymesh.model.supports import Free, Grid, Points, Support
from barymesh.notices import warn

_TAIL = 0.001
"""The share of a site's mass that may lie off each end, so that outliers do not coarsen a grid."""
_GRID_POINTS = {2: 2500, 3: 4096}
"""About how many points a grid gets, by its number of axes."""
_RANDOM_POINTS = 4000


def fitted_support(tables: Iterable[tuple[Array, Array | None]]) -> tuple[Grid | Points, float]:
    """From each site's points and weights: a grid, or above three columns, random points."""
    lows, highs, means, stds = np.transpose([_summary(*table) for table in tables], (1, 0, 2))
    if not np.isfinite([lows, highs, stds]).all():
        raise InputError("the numbers are too large to square. Use larger units.")
    if lows.shape[1] > 3:
        points = Points(_scattered(lows.min(0), highs.max(0), means.mean(0), stds.mean(0)))
        return points, _round(points.default_gamma() / 2)
    grid = Grid(*_axes(lows.min(0), highs.max(0), stds.mean(0)))
    # Grids in more dimensions are coarser, so γ is lowered to keep its blur below their step.
    return grid, _round(grid.default_gamma() / min(grid.dimension, 2))


def fixed_instead(
    free: Free, measures: Iterable[Measure], method: str, *, is_private: bool
) -> tuple[Support, float] | None:
    """A support and a γ for a method that cannot run on a free one, or None. It warns of either."""
    found: tuple[Support, float] | None = None
    if free.keys or free.levels is not None:
        outcome = "which cannot hold keys or quantile tables. This run uses the default method"
    elif free.covariates or not free.joint:
        outcome = "which suits neither covariates nor `joint: false`. This run stays free"
    elif is_private and not free.public_bins:
        outcome = "and privacy.epsilon forbids taking one from the rows. This run stays free"
    elif is_private and free.public_bins:
        grid = Grid(*free.public_bins)
        found = grid, _round(grid.default_gamma() / min(grid.dimension, 2))
        outcome = f"so this run uses the bins of `bounds`: {grid.in_words()}"
    else:
        every = (rows_of(measure, free, np.random.default_rng(0)) for measure in measures)
        found = fitted_support((rows.points, rows.weights) for rows in every)
        outcome = (
            f"so this run uses {found[0].in_words()}, chosen from all sites' rows as "
            "`init --support grid` does. It blurs the answer"
        )
    warn(f"the {method} method needs a fixed support, {outcome}.")
    return found


def _summary(points: Array, weights: Array | None) -> Array:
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
        # One γ serves all axes, so their steps are as alike as that many points allow.
        points = _GRID_POINTS[len(spans)]
        step = np.exp((np.log(spans).sum() - math.log(points)) / len(spans))
        counts = np.clip(spans / step, 8, points / 8 ** (len(spans) - 1))
    axes = []
    for low, high, span, count in zip(lows, highs, spans, counts, strict=True):
        digits = 1 - math.floor(math.log10(span / 2))
        margin = span * max(0.05, 2 / count) + 10.0**-digits / 2
        ends = (round(float(end), digits) + 0.0 for end in (low - margin, high + margin))
        axes.append((next(ends), next(ends), round(count)))
    return axes


def _scattered(lows: Array, highs: Array, mean: Array, std: Array) -> Array:
    """Points where the barycenter will be, and two corners of a box around the data."""
    rng = np.random.default_rng(0)
    offsets = 1.2 * std * rng.standard_normal((_RANDOM_POINTS // 2, len(mean)))
    # In mirrored pairs, so that their scatter does not shift the mean.
    return np.vstack([mean + offsets, mean - offsets, *_rounded_outwards(lows, highs)])


def _rounded_outwards(lows: Array, highs: Array) -> tuple[Array, Array]:
    """Ends strictly beyond these, rounded to the leading digit of the range between them."""
    spans = np.where(highs > lows, highs - lows, np.maximum(np.abs(highs), 1))
    steps = 10.0 ** np.floor(np.log10(spans))
    return (np.ceil(lows / steps) - 1) * steps, (np.floor(highs / steps) + 1) * steps


def _round(gamma: float) -> float:
    return float(f"{gamma:.2g}")
