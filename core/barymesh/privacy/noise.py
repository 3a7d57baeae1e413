"""Counts on a tree of bins, noise on every count, and the histogram that best explains them.

True counts go only into `with_laplace_noise`. What is computed from its output is post-processing,
which cannot weaken the guarantee.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array

Counts = NDArray[np.int64]

_BRANCHES = 16
_NOISED_AT_ONCE = 1 << 16


class BinTree:
    """Levels of ever coarser bins over an array, the array's own first. The root is not counted.

    A row lies in one bin of each level, so adding or removing it moves `depth` counts by one.
    """

    def __init__(self, shape: tuple[int, ...], *, ordered: bool = True) -> None:
        """Bins that are not `ordered`, such as categories, have no neighbours to be pooled with."""
        self.ordered = ordered
        self.depth = max(1, round(math.log(math.prod(shape), _BRANCHES))) if ordered else 1
        self.shapes = [shape]
        self._blocks: list[tuple[int, ...]] = []
        """For each level, how many of its bins along each axis share a parent."""
        for left in range(self.depth, 0, -1):
            block = tuple(math.ceil(n ** (1 / left) - 1e-9) for n in shape)
            shape = tuple(math.ceil(n / b) for n, b in zip(shape, block, strict=True))
            self._blocks.append(block)
            self.shapes.append(shape)

    def levels(self, counts: NDArray[Any]) -> list[NDArray[Any]]:
        """The counts at each level."""
        levels = [counts]
        for level in range(self.depth - 1):
            levels.append(self._siblings(levels[-1], level).sum(axis=-1))
        return levels

    def histogram(self, noisy: list[Array]) -> Array:
        """Counts of 0 or more for the finest bins. If noise drowns all, one row spread evenly."""
        estimates, variances = self._bottom_up(noisy)
        total = float(estimates[-1].sum())
        if total < 1:
            return np.full(self.shapes[0], 1 / math.prod(self.shapes[0]))
        is_one_axis = self.ordered and sum(n > 1 for n in self.shapes[0]) <= 1
        parents = np.full(self.shapes[-1], total)
        for level in reversed(range(self.depth)):
            children = self._siblings(estimates[level], level)
            variance = self._siblings(variances[level], level)
            if is_one_axis:
                # Negative counts stay for now: they cancel others' noise in the running sum.
                gap = parents[..., None] - children.sum(axis=-1, keepdims=True)
                children = children + gap * variance / variance.sum(axis=-1, keepdims=True)
            else:
                children = projected(np.where(variance > 0, children, -np.inf), parents)
            parents = self._scattered(children, level)
        if not is_one_axis:
            return parents
        cumulative = np.clip(isotonic(np.cumsum(parents)), 0, total)
        return np.diff(cumulative, prepend=0.0).reshape(self.shapes[0])

    def _bottom_up(self, noisy: list[Array]) -> tuple[list[Array], list[Array]]:
        """Each bin's least-squares count from itself and all below it (Hay et al., 2010).

        Variances are in units of one count's noise.
        """
        estimates = [noisy[0]]
        variances = [np.ones(self.shapes[0])]
        for level, own in enumerate(noisy[1:]):
            below = self._siblings(estimates[level], level).sum(axis=-1)
            variance = self._siblings(variances[level], level).sum(axis=-1)
            estimates.append((variance * own + below) / (variance + 1))
            variances.append(variance / (variance + 1))
        return estimates, variances

    def _siblings(self, values: NDArray[Any], level: int) -> NDArray[Any]:
        """A level's values as (*parents, children), with 0 for children past the edge."""
        parents = self.shapes[level + 1]
        pairs = list(zip(parents, self._blocks[level], strict=True))
        padded = np.zeros([n * b for n, b in pairs], values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        split = padded.reshape([length for pair in pairs for length in pair])
        order = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
        return split.transpose(order).reshape(*parents, -1)

    def _scattered(self, siblings: Array, level: int) -> Array:
        """The inverse of `_siblings`."""
        parents = self.shapes[level + 1]
        block = self._blocks[level]
        order = [k + offset for k in range(len(block)) for offset in (0, len(block))]
        split = siblings.reshape(*parents, *block).transpose(order)
        padded = split.reshape([n * b for n, b in zip(parents, block, strict=True)])
        return padded[tuple(map(slice, self.shapes[level]))]


def noisy_tree(tree: BinTree, counts: Counts, epsilon: float) -> list[Array]:
    """Every level's counts with discrete Laplace noise: ε-private for one row more or less."""
    levels = tree.levels(counts)
    flat = np.concatenate([level.ravel() for level in levels])
    noisy = with_laplace_noise(flat, tree.depth, epsilon)
    parts = np.split(noisy, np.cumsum([level.size for level in levels[:-1]], dtype=int))
    return [part.reshape(level.shape) for part, level in zip(parts, levels, strict=True)]


def with_laplace_noise(counts: Counts, sensitivity: int, epsilon: float) -> Array:
    """A vector of counts with noise that is ε-private for a change of `sensitivity` in L1."""
    add_noise = _laplace(sensitivity, epsilon)
    pieces = (counts[at : at + _NOISED_AT_ONCE] for at in range(0, len(counts), _NOISED_AT_ONCE))
    return np.concatenate([np.array(add_noise(piece.tolist()), float) for piece in pieces])


@lru_cache(maxsize=256)
def _laplace(sensitivity: int, epsilon: float) -> Any:
    """OpenDP's mechanism, with a scale that its own accounting finds to be enough."""
    from opendp.domains import atom_domain, vector_domain
    from opendp.measurements import make_laplace
    from opendp.metrics import l1_distance
    from opendp.mod import enable_features

    enable_features("contrib")
    space = vector_domain(atom_domain(T="i64")), l1_distance(T="i64")
    scale = sensitivity / epsilon
    while True:
        mechanism: Any = make_laplace(*space, scale)
        if mechanism.map(sensitivity) <= epsilon:
            return mechanism
        scale *= 1 + 1e-12  # Its accounting rounds ε upwards.


def projected(children: Array, totals: Array) -> Array:
    """The nearest counts of 0 or more that add up to each parent's total: max(child − cut, 0)."""
    falling = -np.sort(-children, axis=-1)
    cuts = (np.cumsum(falling, axis=-1) - totals[..., None]) / np.arange(1, falling.shape[-1] + 1)
    return np.asarray(np.maximum(children - cuts.max(axis=-1, keepdims=True), 0))


def isotonic(values: Array) -> Array:
    """The nearest rising sequence in least squares, by pooling adjacent violators."""
    means: list[float] = []
    sizes: list[int] = []
    for mean in values.tolist():
        size = 1
        while means and means[-1] > mean:
            pooled = size + sizes[-1]
            mean = (mean * size + means.pop() * sizes.pop()) / pooled
            size = pooled
        means.append(mean)
        sizes.append(size)
    return np.repeat(means, sizes)
