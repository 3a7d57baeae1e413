"""Arithmetic that gives the same bits on every CPU.

Both ends of an edge must take the same decision from the same two vectors. Library `exp` and
dot products differ between CPUs in the last bit; single IEEE operations in a fixed order do not.
"""

import numpy as np

from barymesh.arrays import Floats

_LEAST = -50.0
_LAYOUT = {4: (np.int32, 23, 127), 8: (np.int64, 52, 1023)}


def rough_exp(logs: Floats) -> Floats:
    """An increasing function within 7% of exp on [−50, 1], by writing a float's exponent."""
    integer, mantissa, bias = _LAYOUT[logs.itemsize]
    scaled = np.maximum(logs, _LEAST)
    np.minimum(scaled, 1.0, out=scaled)
    scaled *= logs.dtype.type(2**mantissa * 1.4426950408889634)
    bits = scaled.astype(integer)
    bits += bias << mantissa
    return bits.view(logs.dtype)


def row_sums(terms: Floats) -> Floats:
    """Sums along the last axis, in a fixed order. `terms` is overwritten."""
    while (width := terms.shape[1]) > 128:
        half = width // 2
        terms[:, :half] += terms[:, width - half :]
        terms = terms[:, : width - half]
    return np.add.accumulate(terms, axis=1)[:, -1]
