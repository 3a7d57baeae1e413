"""Several arrays as the one flat array in which a result stores a site's map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array


def join(blocks: Sequence[NDArray[Any]]) -> Array:
    """Where each flat block starts and the last ends, and then the blocks."""
    edges = np.cumsum([len(blocks) + 1, *map(len, blocks)])
    return np.concatenate([edges, *blocks], dtype=np.float64)


def split(stored: Array) -> list[Array]:
    """The inverse of `join`."""
    edges = stored[: int(stored[0])].astype(np.intp)
    if edges[-1] != len(stored):
        raise ValueError("the map's blocks do not fill it")
    return np.split(stored, edges)[1:-1]


def pack(arrays: Sequence[Any]) -> Array:
    """Arrays of any shapes: a block for each one's shape, and a block for its entries."""
    return join([part for each in arrays for part in (np.array(np.shape(each)), np.ravel(each))])


def unpack(stored: Array) -> list[Array]:
    """The inverse of `pack`. All entries come back as floats."""
    blocks = split(stored)
    pairs = zip(blocks[::2], blocks[1::2], strict=True)
    return [entries.reshape(shape.astype(np.intp)) for shape, entries in pairs]
