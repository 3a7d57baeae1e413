"""Synthetic rows that stand in for a site's table on a free support, with differential privacy.

A row has one key, so every key may spend all of ε. A row has a value in every column, so the
columns share it. See docs/differential-privacy.md.
"""

import hashlib
import math

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.model.labels import key_words
from barymesh.model.rows import Rows
from barymesh.model.supports import Free
from barymesh.privacy.adaptive import noisy_histogram
from barymesh.privacy.ledger import Release
from barymesh.privacy.noise import BinTree, noisy_tree, with_laplace_noise

_ROW_COUNT_SHARE = 0.04
_KEYED_ROW_COUNT_SHARE = 0.1
"""With keys, the noisy row count also tells which keys a site has."""
_DEPENDENCE_SHARE = 0.36
_ROUNDING = 1 - 1e-12
"""Keeps the floating-point sum of all the parts of ε below ε."""
_MOST_CELLS = 1024
"""Of the histogram that holds the dependence between columns."""


def synthetic_release(rows: Rows, support: Free, epsilon: float) -> Release:
    """Its `histogram` holds rows (keys, count, columns), with NaN where noise drowned the data."""
    count = int(np.clip((1 << 22) // (support.key_count * support.dimension), 64, 2048))
    levels = (np.arange(count) + 0.5) / count
    for_counts = epsilon * (_KEYED_ROW_COUNT_SHARE if support.keys else _ROW_COUNT_SHARE)
    for_dependence = 0 if support.is_columnwise else epsilon * _DEPENDENCE_SHARE
    for_column = _ROUNDING * (epsilon - for_counts - for_dependence) / support.dimension
    sizes = with_laplace_noise(rows.counts.astype(np.int64), 1, for_counts)
    tables = np.full((support.key_count, count, support.dimension), np.nan)
    errors = np.zeros((support.key_count, support.dimension))
    # Noise alone passes this for one empty key in 2,000.
    held = np.flatnonzero(sizes > 7 / for_counts) if support.keys else [0]
    for key in held:
        points = rows.points[rows.starts[key] : rows.starts[key + 1]]
        for column, values in enumerate(points.T):
            bounds = None if support.bounds is None else support.bounds[column]
            if histogram := noisy_histogram(values, for_column, sizes[key], bounds):
                tables[key, :, column] = histogram.quantiles(levels)
                errors[key, column] = histogram.estimated_error()
        if for_dependence:
            tables[key] = _with_dependence(tables[key], points, for_dependence, sizes[key])
    error = errors.max() if support.is_columnwise else np.linalg.norm(errors, axis=1).max()
    return Release(tables, epsilon, float(error))


def _with_dependence(quantiles: Array, points: Array, epsilon: float, size: float) -> Array:
    """Each column's quantiles, shuffled so that the rows have the ranks that the true rows have.

    The ranks come from a noisy histogram whose bins are cut at those quantiles: a copula.
    """
    count, columns = quantiles.shape
    if np.isnan(quantiles).any():
        return np.full(quantiles.shape, np.nan)
    cells = np.clip(size * epsilon / 8, 2**columns, _MOST_CELLS)
    side = math.floor(cells ** (1 / columns) + 1e-9)
    shape = (side,) * columns
    cuts = quantiles[np.arange(1, side) * count // side]
    places = [cuts[:, k].searchsorted(points[:, k]) for k in range(columns)]
    counts = np.bincount(np.ravel_multi_index(places, shape), minlength=side**columns)
    tree = BinTree(shape, ordered=False)
    running = np.cumsum(tree.histogram(noisy_tree(tree, counts.reshape(shape), epsilon)))
    chosen = running.searchsorted((np.arange(count) + 0.5) / count * running[-1])
    # This orders the rows within a cell. It sees no data, so it need not be secret.
    jitter = np.random.default_rng(0).random(quantiles.shape)
    positions = np.stack(np.unravel_index(chosen, shape), axis=1) + jitter
    return np.take_along_axis(quantiles, positions.argsort(axis=0).argsort(axis=0), axis=0)


def digest_of(rows: Rows, support: Free) -> bytes:
    """The same for two tables that differ only in the order of their rows."""
    digest = hashlib.sha256(rows.counts.astype("<i8").tobytes())
    for key in np.flatnonzero(rows.counts):
        points = rows.points[rows.starts[key] : rows.starts[key + 1]]
        ordered = np.sort(points, axis=0) if support.is_columnwise else points[np.lexsort(points.T)]
        digest.update(np.where(np.isnan(ordered), np.inf, ordered + 0.0).astype("<f8").tobytes())
    return digest.digest()


def damage_warnings(name: str, rows: Rows, tables: Array, support: Free) -> list[str]:
    """What the noise did to this site's data. They come from the true rows, and stay on site."""
    levels = (np.arange(tables.shape[1]) + 0.5) / tables.shape[1]
    errors = np.zeros((support.key_count, support.dimension))
    for key in np.flatnonzero(rows.counts):
        points = rows.points[rows.starts[key] : rows.starts[key + 1]]
        for column, values in enumerate(points.T):
            known = np.sort(values[~np.isnan(values)])
            errors[key, column] = _error(known, np.sort(tables[key, :, column]), levels)
    remedy = "Raise privacy.epsilon, choose fewer columns, or give close `bounds`."
    found = []
    if (is_lost := np.isnan(errors)).any():
        found.append(
            f"{name} has too few rows to show through the noise in {_some(is_lost, support)}, "
            f"and so takes no part there. {remedy}"
        )
    if (is_far := errors > 0.25).any():
        found.append(
            f"noise moves the data of {name} by up to {errors[is_far].max():.2g} standard "
            f"deviations, in {_some(is_far, support)}. {remedy}"
        )
    return found


def _error(values: Array, quantiles: Array, levels: Array) -> float:
    """W₁ in standard deviations of the sorted `values`, or NaN if the quantiles are."""
    if not len(values):
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        scale = values.std() or abs(values[0]) or 1
        return float(np.abs(quantiles - values[(levels * len(values)).astype(int)]).mean() / scale)


def _some(chosen: Mask, support: Free) -> str:
    key, column = np.argwhere(chosen)[0]
    words = f'column "{support.coordinate_names()[column]:.60}"'
    if support.keys:
        words += f" of key {key_words(support.keys[key])}"
    return words + (f" and {chosen.sum() - 1:,} more" if chosen.sum() > 1 else "")
