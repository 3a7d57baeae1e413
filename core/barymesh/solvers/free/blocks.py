"""A site's maps on a free support, one block for each key, as the one array that is stored."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array, Indices


def joined(starts: Indices, values: Array) -> Array:
    """Where each block starts and the last ends, and then the blocks."""
    return np.concatenate([starts + len(starts), values])


def of_blocks(blocks: Sequence[Array]) -> Array:
    """The same, from the blocks themselves."""
    return joined(np.cumsum([0, *map(len, blocks)]), np.concatenate(blocks))


def block(stored: Array, key: int) -> Array:
    """One key's block. It is empty if the site lacks that key."""
    return stored[int(stored[key]) : int(stored[key + 1])]
