"""One pass of a separable kernel, safe for any input, at about the speed of a matrix product.

    out[j, c] = Σ_k values[k, c] · exp(−(x_j − y_k)²/γ)

Values have an extended range. Both axes are cut into blocks. Each block of a column is scaled by a
power of two that fits it into floats, and so is the kernel between any two blocks. An output block
is then one product over the few input blocks that matter. A result too small to be sure of is
computed again from `Tiles`.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Mask, floored_exp, row_chunks
from barymesh.model.supports import Axis
from barymesh.solvers.fixed.kernels import extended_range
from barymesh.solvers.fixed.kernels.tiles import Tiles

_LIFT = 330
"""Each of a term's three factors is at most 2^this, so that the floats' upper range is used too."""

_NEGLIGIBLE = 66
"""Terms this many powers of two below the largest do not change a float64 sum."""

_RANGE = 1000 + _LIFT - _NEGLIGIBLE
"""A sum within this many powers of two of its bound has lost nothing to underflow."""

_SURE = 2.0 ** (3 * _LIFT - _RANGE)
_WORTH_A_CALL = 1 << 18
"""Multiplications that take about as long as Python needs to start on a block."""

_SCALES = np.append(0.0, np.ldexp(1.0, np.arange(-1000, _LIFT + 1)))
_TOP_PLACE = len(_SCALES) - 1
_MAX_MATRIX = 1 << 20
_DEEPEST = 1 << 28
"""The largest cost over γ whose bounds fit 32-bit integers."""


class AxisKernel:
    """The kernel from the values y of `source` to the values x of `target`."""

    def __init__(self, source: Axis, target: Axis, gamma: float) -> None:
        self.source, self.target, self._gamma = source, target, gamma
        self.depth = max(target.stop - source.start, source.stop - target.start) ** 2 / gamma
        """The largest cost over γ."""
        self.has_matrix = source.points * target.points <= _MAX_MATRIX and self.depth < _DEEPEST
        self._tiles = Tiles(source, target, gamma)

    def _exponents(self) -> Array:
        return -((self.source.values[:, None] - self.target.values) ** 2) / self._gamma

    @cached_property
    def matrix(self) -> Array:
        """The plain kernel (source, target)."""
        return floored_exp(self._exponents())

    @cached_property
    def _blocks(self) -> "_Blocks":
        return self._cut(1)

    @cached_property
    def _half_blocks(self) -> "_Blocks":
        return self._cut(0.5)

    def _cut(self, share: float) -> "_Blocks":
        width = math.sqrt(32 * self._gamma)
        sizes = (min(max(width / (a.step or 1), 16), 64) for a in (self.source, self.target))
        return _Blocks(self._exponents().T, *(round(share * size) for size in sizes))

    def apply(self, values: Array) -> Array:
        """Map (source points, columns) to (columns, target points)."""
        out = np.empty((values.shape[1], self.target.points))
        for columns in row_chunks(len(out), 2 * max(self.source.points, self.target.points)):
            part = values[:, columns]
            if (unsure := self._by_blocks(part, out[columns])) is not None:
                unsure &= part.max(axis=0)[:, None] > extended_range.ZERO / 2
                if (rows := unsure.any(axis=1)).any():
                    logs = self._tiles.log_apply(extended_range.to_logs(part.T[rows]), unsure[rows])
                    out[columns][unsure] = extended_range.from_logs(logs)
        return out

    def _by_blocks(self, values: Array, out: Array) -> Mask | None:
        """Fill in `out`, and return which of its entries are unsure, if any are."""
        if not self.has_matrix:
            out[:] = extended_range.ZERO
            return np.ones(out.shape, dtype=bool)
        product = _Product(self._blocks, values)
        # The range within a block is in proportion to its size, and to how far mass moves.
        if product.is_steep():
            product = _Product(self._half_blocks, values)
        return product.write(out)


class _Blocks:
    """A kernel (target, source) in blocks, each scaled to a maximum near 2^_LIFT."""

    def __init__(self, exponents: Array, source_size: int, target_size: int) -> None:
        height, width = exponents.shape
        self.size = source_size = min(source_size, width)
        target_size = min(target_size, height)
        padded = np.pad(exponents, ((0, -height % target_size), (0, -width % source_size)), "edge")
        padded = padded.reshape(-1, target_size, padded.shape[1] // source_size, source_size)
        self.most = np.ceil(padded.max(axis=(1, 3)) / extended_range.LOG_2).astype(np.int32)[
            :, :, None
        ]
        """With `least`: bounds on log₂ of the entries (output blocks, input blocks, 1)."""
        self.least = np.floor(padded.min(axis=(1, 3)) / extended_range.LOG_2).astype(np.int32)[
            :, :, None
        ]
        padded -= (self.most[:, None] - _LIFT) * extended_range.LOG_2
        self.scaled = floored_exp(padded).reshape(len(padded), target_size, -1).mT.copy()
        """(output blocks, source points, points of an output block)"""


class _Product:
    """`_Blocks` times some columns of values.

    Bounds are whole powers of two, by block and column, and count from the column's maximum.
    """

    def __init__(self, kernel: _Blocks, values: Array) -> None:
        self._kernel = kernel
        if missing := -len(values) % kernel.size:
            values = np.concatenate(
                [values, np.full((missing, values.shape[1]), extended_range.ZERO)]
            )
        self._inputs = values.reshape(-1, kernel.size, values.shape[1])
        self._tops = np.ceil(self._inputs.max(axis=1))
        self._base = self._tops.max(axis=0)
        tops = np.maximum(self._tops - self._base, -4 * _DEEPEST).astype(np.int32)
        self._lower = (tops + kernel.least).max(axis=1, keepdims=True)
        self._terms = tops + kernel.most
        self._upper = self._terms.max(axis=1, keepdims=True)

    def is_steep(self) -> bool:
        """Whether so many sums may be unsure that smaller blocks are the quicker way."""
        return bool(20 * np.count_nonzero(self._upper - self._lower > _RANGE) > self._upper.size)

    def write(self, out: Array) -> Mask | None:
        """Fill in (columns, target points), and return which entries are unsure, if any are."""
        sums = np.empty((len(out), *self._kernel.scaled.shape[::2]))
        self._multiply(0, len(out), self._terms > self._lower - _NEGLIGIBLE, sums)
        kept = sums.reshape(len(out), -1)[:, : out.shape[1]]
        unsure = kept < _SURE if kept.min() < _SURE else None
        extended_range.scale_floats(
            sums, (self._upper[:, 0] - 3 * _LIFT + self._base).T[:, :, None]
        )
        out[:] = kept
        return unsure

    def _multiply(self, start: int, stop: int, matters: Mask, sums: Array) -> None:
        """Sum these columns over all blocks that matter to any, or each half if that saves much."""
        scaled, size = self._kernel.scaled, self._kernel.size
        columns, count, area = slice(start, stop), stop - start, size * scaled.shape[2]
        shared = np.asarray(matters[:, :, columns].any(axis=2))
        waste = np.count_nonzero(shared) * count - np.count_nonzero(matters[:, :, columns])
        if waste * area > _WORTH_A_CALL * len(shared) and count > 1:
            self._multiply(start, start + count // 2, matters, sums)
            self._multiply(start + count // 2, stop, matters, sums)
            return
        inputs = extended_range.to_floats(
            self._inputs[:, :, columns], self._tops[:, None, columns], _LIFT
        )
        places = self._terms[:, :, None, columns] - (self._upper[:, :, None, columns] - _TOP_PLACE)
        by_block = sums[columns].transpose(1, 0, 2)
        for blocks, band in _bands(shared, math.isqrt(_WORTH_A_CALL // (2 * area * count)) or 1):
            terms = inputs[band] * _SCALES.take(places[blocks, band], mode="clip")
            kernel = scaled[blocks, band.start * size : band.stop * size]
            np.matmul(terms.reshape(len(terms), -1, count).mT, kernel, out=by_block[blocks])


def _bands(matters: Mask, step: int) -> Iterator[tuple[slice, slice]]:
    """Each `step` output blocks, with a run of input blocks that holds all that matter to them."""
    firsts = matters.argmax(axis=1).tolist()
    ends = (matters.shape[1] - matters[:, ::-1].argmax(axis=1)).tolist()
    for block in range(0, len(matters), step):
        blocks = slice(block, block + step)
        yield blocks, slice(min(firsts[blocks]), max(ends[blocks]))
