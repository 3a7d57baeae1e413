"""Bumps for any support and cost: soft patches around ever fewer centres. See docs/method.md."""

import numpy as np

from barymesh.arrays import Array, Floats, floored_exp
from barymesh.model.routes import is_stiff
from barymesh.model.supports import Support
from barymesh.solvers.fixed.multilevel import BACKGROUND, MultilevelBasis, bumps_on

_RATIO = 3
"""Between the numbers of centres of two levels, and between the points and the first."""

_MOST_CENTRES = 512
_MOST_HEIGHTS = 1 << 23
_SOFTNESS = 3.0
"""A patch fades by 1/e over this many times its level's radius."""


class PointBasis:
    """Heights (patches, points) in levels that each sum to 1. They answer as `MultilevelBasis` do.

    Their sums are not the same to the last bit on every CPU, which the edges would need.
    """

    def __init__(self, heights: Array, reach: Array) -> None:
        self._heights = heights
        self.size = len(heights)
        self.reach = reach

    def masses(self, masses: Floats) -> Array:
        """The mass under each patch, for rows that sum to about 1. It is never 0."""
        return np.asarray((masses + BACKGROUND / masses.shape[1]) @ self._heights.T)

    def sum(self, amounts: Array) -> Array:
        """The patches times their amounts, added up at each point of the support."""
        return amounts @ self._heights


def bumps_or_patches(support: Support, gamma: float) -> MultilevelBasis | PointBasis | None:
    """Splines where the support allows them, and else patches if γ is small enough to need them."""
    return _patches_on(support, gamma) if is_stiff(support, gamma) else bumps_on(support, gamma)


def _patches_on(support: Support, gamma: float) -> PointBasis | None:
    count = min(support.size // _RATIO, _MOST_CENTRES, _MOST_HEIGHTS // support.size)
    costs, radii = _farthest_first(support, count)
    heights = []
    reach = []
    while count >= 2:
        if (radius := radii[count - 1]) > gamma:
            level = floored_exp((costs[:count].min(axis=0) - costs[:count]) / (_SOFTNESS * radius))
            level /= level.sum(axis=0)
            # A centre that another is nearer to everywhere would hold no mass at all.
            heights.append(np.maximum(level, 1e-30))
            reach += [_SOFTNESS * radius / gamma] * count
        count //= _RATIO
    return PointBasis(np.vstack(heights), np.array(reach)) if heights else None


def _farthest_first(support: Support, count: int) -> tuple[Array, Array]:
    """Costs (count, n) from centres that are each the farthest point from those before.

    Also the radius after each: the most that any point costs from its nearest centre.
    """
    costs = np.empty((count, support.size))
    radii = np.empty(count)
    nearest = np.full(support.size, np.inf)
    for k in range(count):
        costs[k] = support.costs(support.sources_at([int(nearest.argmax())]))[0]
        costs[k] -= costs[k].min()
        np.minimum(nearest, costs[k], out=nearest)
        radii[k] = nearest.max()
    return costs, radii
