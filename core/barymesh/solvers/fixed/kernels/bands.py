"""Products with matrices that are 0 away from a diagonal, along one axis of an array."""

import math
from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array


class Bands:
    """A matrix as runs of `run` rows, each with only the columns in which it is not 0."""

    def __init__(self, matrix: Array, run: int = 32) -> None:
        self._height = len(matrix)
        self._parts = []
        for start in range(0, len(matrix), run):
            rows = slice(start, start + run)
            held = np.flatnonzero(matrix[rows].any(axis=0))
            columns = slice(held[0], held[-1] + 1) if len(held) else slice(0)
            self._parts.append((rows, columns, np.ascontiguousarray(matrix[rows, columns].T)))

    def times(self, values: Array, axis: int) -> Array:
        """The product along one axis."""
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        given = values.reshape(math.prod(before), values.shape[axis], -1)
        out = np.empty((len(given), self._height, given.shape[2]))
        for rows, columns, band in self._parts:
            if after:
                np.matmul(band.T, given[:, columns], out=out[:, rows])
            else:
                np.matmul(given[:, columns, 0], band, out=out[:, rows, 0])
        return out.reshape(*before, self._height, *after)


def along_each(matrices: Sequence[Bands], slabs: Array) -> Array:
    """Multiply every axis but the first by its matrix."""
    for axis, matrix in enumerate(matrices, start=1):
        slabs = matrix.times(slabs, axis)
    return slabs
