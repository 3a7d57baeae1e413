"""A pass of a separable kernel that suits any axis and any input, at an `exp` for each tile's row.

    out[r, j] = log Σ_k exp(values[r, k] − (x_j − y_k)²/γ)

Only the tiles that matter are computed, each with a shift of its own.
"""

import math
from itertools import pairwise

import numpy as np

from barymesh.arrays import Array, Indices, Mask, floored_exp, row_chunks
from barymesh.model.supports import Axis

_NEGLIGIBLE = 45.0
"""Terms this far below the largest, in logarithm, do not change a float64 sum."""

_TILE_RANGE = 600.0


class Tiles:
    def __init__(self, source: Axis, target: Axis, gamma: float) -> None:
        self._step, self._gamma = target.step, gamma
        # A tile is as wide as it can be while the kernel inside it stays far from underflow.
        width = math.sqrt(_TILE_RANGE * gamma)
        self._y_centres, self._y_offsets = _blocks(source, width)
        self._x_centres, self._x_offsets = _blocks(target, width)
        self._tile = np.exp(-((self._y_offsets[:, None] - self._x_offsets) ** 2) / gamma)

    def log_apply(self, values: Array, needed: Mask) -> Array:
        """The `needed` entries of (rows, target points) in a line, from (rows, source points)."""
        size = len(self._x_offsets)
        inputs = _in_blocks(values, len(self._y_offsets))
        wanted = np.logical_or.reduceat(needed, np.arange(0, needed.shape[1], size), axis=1)
        outputs = np.empty((*wanted.shape, size))
        row, block = np.nonzero(wanted)
        first, last = self._reach(inputs, wanted)
        first, counts = first[row, block], last[row, block + 1] - first[row, block] + 1
        order = np.argsort(-counts, kind="stable")
        for chunk in row_chunks(len(row), int(counts.max()) * max(self._tile.shape)):
            part = order[chunk]
            outputs[row[part], block[part]] = self._from_tiles(
                inputs, row[part], block[part], first[part], counts[part]
            )
        return outputs.reshape(len(needed), -1)[:, : needed.shape[1]][needed]

    def _reach(self, inputs: Array, wanted: Mask) -> tuple[Indices, Indices]:
        """The first and last input block that matter at each border of a wanted output block.

        The terms that matter move right as x does, so two borders bound all that lies between.
        """
        half = len(self._x_offsets) * self._step / 2
        borders = np.append(self._x_centres - half, self._x_centres[-1] + half)
        needed = np.zeros((len(inputs), len(borders)), dtype=bool)
        needed[:, :-1] = wanted
        needed[:, 1:] |= wanted
        first, last = np.zeros((2, *needed.shape), dtype=np.intp)
        y = self._y_centres[:, None] + self._y_offsets
        for border in np.flatnonzero(needed.any(axis=0)):
            rows = np.flatnonzero(needed[:, border])
            terms = inputs[rows]
            terms -= (borders[border] - y) ** 2 / self._gamma
            best = terms.max(axis=2)
            matters = best >= best.max(axis=1, keepdims=True) - _NEGLIGIBLE
            first[rows, border] = matters.argmax(axis=1)
            last[rows, border] = len(y) - 1 - matters[:, ::-1].argmax(axis=1)
        return first, last

    def _from_tiles(
        self, inputs: Array, row: Indices, block: Indices, first: Indices, counts: Indices
    ) -> Array:
        """Output blocks, each summed over `counts` input blocks from `first` on.

        With D between the centres and offsets s and t from them, (D + s − t)² is
        D² + 2Ds − 2Dt + (s − t)²: the input and output are tilted, and one small kernel serves.
        """
        # Layer k holds the k-th tile of each block that has one. Blocks come by falling counts,
        # so a layer covers the first so many of them.
        layer, owner = np.nonzero(np.arange(counts[0])[:, None] < counts)
        ends = np.cumsum(np.bincount(layer)).tolist()
        source = first[owner] + layer
        apart = (self._x_centres[block[owner]] - self._y_centres[source])[:, None]
        terms = inputs[row[owner], source]
        terms += apart * (2 / self._gamma * self._y_offsets)
        top = terms.max(axis=1, keepdims=True)
        terms -= top
        sums = floored_exp(terms) @ self._tile
        scales = top - apart * (apart + 2 * self._x_offsets) / self._gamma
        # Sums lie within exp(−_TILE_RANGE) of 1, so the largest scale is shift enough.
        shift = scales[: len(row)].copy()
        for start, end in pairwise(ends):
            np.maximum(shift[: end - start], scales[start:end], out=shift[: end - start])
        scales -= shift[owner]
        sums *= floored_exp(scales)
        for start, end in pairwise(ends):
            sums[: end - start] += sums[start:end]
        result: Array = np.log(sums[: len(row)]) + shift
        return result


def _blocks(axis: Axis, width: float) -> tuple[Array, Array]:
    """The centres of equal blocks that cover the axis, and the offsets within a block."""
    most = 64 if axis.points <= 2048 else 256
    size = min(most, int(min(width / axis.step, most)) + 1) if axis.points > 1 else 1
    count = -(-axis.points // size)
    size = -(-axis.points // count)
    centres: Array = axis.start + axis.step * (
        size * np.arange(count, dtype=np.float64) + (size - 1) / 2
    )
    return centres, axis.step * (np.arange(size, dtype=np.float64) - (size - 1) / 2)


def _in_blocks(values: Array, size: int) -> Array:
    if missing := -values.shape[1] % size:
        values = np.concatenate([values, np.full((len(values), missing), -np.inf)], axis=1)
    return values.reshape(len(values), -1, size)
