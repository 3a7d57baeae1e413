"""The gradient summed over a batch of draws, which the paper's methods use."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import FLOOR, Array, floored_exp, row_chunks
from barymesh.model.supports import Axis, Grid, Support

_SURE = math.exp(FLOOR + 100)
_LONG_LINE = 256
_FLOOR_32 = np.float32(-60)


def softmax_sums(support: Support, gamma: float, draws: Array, u: Array) -> tuple[Array, float]:
    """Σ softmax(u − c(y, ·)/γ) and Σ log Σ exp of the same, over the draws y (M, d)."""
    if (axes := support.product_axes) and len(draws) > 1:
        if support.dimension > 1:
            return _by_factors(support, gamma, draws, u, _split_axes(axes, gamma, u))
        if support.size > _LONG_LINE:
            return _by_factors(support, gamma, draws, u, _split_line(axes[0], gamma, u))
    return _by_rows(support, gamma, draws, u)


def _by_rows(support: Support, gamma: float, draws: Array, u: Array) -> tuple[Array, float]:
    total, value, scaled = np.zeros_like(u), 0.0, gamma * u
    for rows in row_chunks(len(draws), support.size):
        costs = support.costs(draws[rows])
        costs -= scaled
        least = costs.min(axis=1, keepdims=True)
        costs -= least
        # Once shifted, float32 loses 1e-7: far below the noise of a batch, at a third of the time.
        terms = costs.astype(np.float32)
        terms *= np.float32(-1 / gamma)
        np.exp(np.maximum(terms, _FLOOR_32, out=terms), out=terms)
        sums = terms.sum(axis=1)
        total += (1 / sums) @ terms
        value += float(np.log(sums).sum(dtype=np.float64) - least.sum() / gamma)
    return total, value


def _by_factors(
    support: Support, gamma: float, draws: Array, u: Array, split: "_Split"
) -> tuple[Array, float]:
    """A draw's kernel is an outer product of two factors, so a batch costs two matrix products."""
    top = float(split.exponents.max())
    scaling = floored_exp(split.exponents - top)
    spread, total, value = np.zeros_like(scaling), np.zeros_like(u), 0.0
    for rows in row_chunks(len(draws), max(scaling.shape)):
        left, right = split.factors(draws[rows])
        shift = right.max(axis=1)
        left, right = floored_exp(left), floored_exp(right - shift[:, None])
        sums = np.vecdot(left @ scaling, right)
        sure = sums > _SURE
        spread += (left[sure] / sums[sure, None]).T @ right[sure]
        value += float((np.log(sums[sure]) + shift[sure] + top).sum())
        if not sure.all():
            rest, rest_value = _by_rows(support, gamma, draws[rows][~sure], u)
            total += rest
            value += rest_value
    return total + (spread * scaling).ravel()[: len(u)], value


@dataclass(frozen=True)
class _Split:
    """u − c(y, ·)/γ as a matrix: `exponents` plus a term for each row and one for each column."""

    exponents: Array
    factors: Callable[[Array], tuple[Array, Array]]


def _split_axes(axes: tuple[Axis, ...], gamma: float, u: Array) -> _Split:
    first, others = Grid(axes[0]), Grid(*axes[1:])
    return _Split(
        u.reshape(first.size, -1),
        lambda y: (first.costs(y[:, :1]) / -gamma, others.costs(y[:, 1:]) / -gamma),
    )


def _split_line(axis: Axis, gamma: float, u: Array) -> _Split:
    """With z = c + t, coarse and fine, (y − z)² is (y − c)² − 2yt + (2ct + t²)."""
    width, middle = math.isqrt(len(u)), (axis.start + axis.stop) / 2
    padded = np.append(u, np.full(-len(u) % width, -np.inf)).reshape(-1, width)
    t = axis.step * (np.arange(width) - (width - 1) / 2)
    c = axis.start - middle - t[0] + axis.step * width * np.arange(len(padded))
    return _Split(
        padded - (2 * c[:, None] + t) * (t / gamma),
        lambda y: ((y - middle - c) ** 2 / -gamma, (y - middle) * (2 * t / gamma)),
    )
