"""Whether a balanced barycenter has mass that is only on its way between places that inputs share.

Inputs that share their peaks at unequal strengths must carry the difference from peak to peak, and
the barycenter shows it halfway. A shift puts mass in empty space too, but that is what was asked
for. The two are told apart by whether the barycenter has mass where the inputs have theirs.
"""

import math

import numpy as np

from barymesh.arrays import Array
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.supports import Axis, Grid, Support
from barymesh.solvers.fixed.oracles import own_kernel

_LEAST_CELLS, _MOST_CELLS = 256, 4096
_MOST_SCATTERED = 2048
_LEAST_ROWS_A_CELL = 5
_EMPTY = 0.1
"""A cell is empty if the inputs' mean has less than this share of the barycenter's mass there."""
_COVERED = 0.15
"""A cell is covered if the barycenter has at least this share of the inputs' mean there."""
_MUCH_IN_EMPTY, _MOST_IN_COVERED = 0.1, 0.65


class Cells:
    """Blocks of a grid's points, few enough to be summed once. Other supports keep their points."""

    def __init__(self, support: Support) -> None:
        self._support = support
        self._side = 1
        points_a_cell = 8 if support.dimension == 1 else 4
        most = min(max(support.size // points_a_cell, _LEAST_CELLS), _MOST_CELLS)
        while support.product_axes and math.prod(self._shape) > most:
            self._side += 1
        self.size = math.prod(self._shape)
        """0 if there are too many points to judge."""
        if not support.product_axes and support.size > _MOST_SCATTERED:
            self.size = 0

    @property
    def _shape(self) -> list[int]:
        return [-(-count // self._side) for count in self._support.shape]

    def of(self, measure: Measure) -> Array | None:
        """Its mass in each cell, or None for a kind of measure that is not judged."""
        axes = self._support.product_axes
        if not self.size:
            return None
        if isinstance(measure, Histogram):
            return self._pooled(measure.masses)
        if isinstance(measure, Cohort):
            return self._pooled(measure.images.mean(axis=0))
        if not isinstance(measure, Samples) or not axes:
            return None
        cells = np.zeros(len(measure.masses), np.intp)
        for axis, count, values in zip(axes, self._shape, measure.points.T, strict=True):
            nearest = (np.clip(values, axis.start, axis.stop) - axis.start) / (axis.step or 1) + 0.5
            cells = cells * count + nearest.astype(np.intp) // self._side
        masses = np.bincount(cells, measure.masses, self.size).astype(float)
        # Between sparse rows, cells are empty by chance.
        is_sparse = len(cells) < _LEAST_ROWS_A_CELL * np.count_nonzero(masses)
        return None if is_sparse and not measure.is_weighted else masses

    def _pooled(self, masses: Array) -> Array:
        masses = masses.reshape(self._support.shape)
        for axis in reversed(range(masses.ndim)):
            masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], self._side), axis)
        return masses.ravel()

    def _blurred(self, masses: Array, gamma: float) -> Array:
        """As the barycenter is blurred."""
        support = self._support
        if axes := support.product_axes:
            pairs = zip(axes, self._shape, strict=True)
            support = Grid(*(Axis(0, a.step * self._side * (n - 1), n) for a, n in pairs))
        log_kernel = own_kernel(support, gamma)
        logs = np.log(np.maximum(masses, 1e-30))[None]
        return np.asarray(np.exp(log_kernel(logs - log_kernel(np.zeros_like(logs)))[0]))

    def caveats(self, mixture: Array, barycenter: Array, gamma: float) -> list[str]:
        """`mixture` is the weighted mean of the inputs' masses in each cell."""
        answer = self._pooled(barycenter)
        nearby = self._blurred(mixture, gamma)
        in_empty = answer[nearby < _EMPTY * answer].sum()
        in_covered = nearby[answer > _COVERED * nearby].sum()
        if in_empty < _MUCH_IN_EMPTY or in_covered < _MOST_IN_COVERED:
            return []
        return [
            f"about {round(20 * in_empty) / 20:.0%} of the barycenter's mass lies where the inputs "
            "have almost none nearby. They share peaks of unequal strength, and balanced transport "
            "shows the difference halfway between the peaks. To let mass grow and shrink in place, "
            "set reach to the farthest that it should move, in the support's units."
        ]
