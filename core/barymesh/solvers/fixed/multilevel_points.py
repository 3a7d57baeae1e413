"""The multilevel correction for any support and cost: soft clusters around ever fewer centres."""

import numpy as np

from barymesh.arrays import Array, Floats, floored_exp
from barymesh.model.routes import is_stiff
from barymesh.model.supports import Support
from barymesh.solvers.fixed.multilevel import BACKGROUND, SplineBasis, spline_basis

_RATIO = 3
"""Between the numbers of centres of two levels, and between the points and the first."""

_MOST_CENTRES = 512
_MOST_HEIGHTS = 1 << 23
_SOFTNESS = 3.0
"""A cluster fades by 1/e over this many times its level's radius."""


class PointBasis:
    """Heights (clusters, points), in levels that each sum to 1. It is used as `SplineBasis` is.

    Its sums are not the same to the last bit on every CPU, which gossip would need.
    """

    def __init__(self, heights: Array, max_gains: Array) -> None:
        self._heights = heights
        self.size = len(heights)
        self.max_gains = max_gains

    def restrict(self, masses: Floats) -> Array:
        """The mass under each cluster, for rows that sum to about 1. It is never 0."""
        return np.asarray((masses + BACKGROUND / masses.shape[1]) @ self._heights.T)

    def prolong(self, amounts: Array) -> Array:
        """The clusters times their amounts, added up at each point of the support."""
        return amounts @ self._heights


def multilevel_basis(support: Support, gamma: float) -> SplineBasis | PointBasis | None:
    """Splines where the support allows them, and else clusters if a small γ needs them."""
    return (
        _point_basis(support, gamma) if is_stiff(support, gamma) else spline_basis(support, gamma)
    )


def _point_basis(support: Support, gamma: float) -> PointBasis | None:
    count = min(support.size // _RATIO, _MOST_CENTRES, _MOST_HEIGHTS // support.size)
    costs, radii = _farthest_first(support, count)
    heights = []
    max_gains = []
    while count >= 2:
        if (radius := radii[count - 1]) > gamma:
            level = floored_exp((costs[:count].min(axis=0) - costs[:count]) / (_SOFTNESS * radius))
            level /= level.sum(axis=0)
            # A centre that another is nearer to everywhere would hold no mass at all.
            heights.append(np.maximum(level, 1e-30))
            max_gains += [_SOFTNESS * radius / gamma] * count
        count //= _RATIO
    return PointBasis(np.vstack(heights), np.array(max_gains)) if heights else None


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
