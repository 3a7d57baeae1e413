"""Which rows of an array belong to which site. A cohort has a row for each of its images."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Measure


class SiteRows:
    def __init__(self, measures: Sequence[Measure]) -> None:
        counts = [len(m.images) if isinstance(m, Cohort) else 1 for m in measures]
        self.counts: Indices = np.array(counts, dtype=np.intp)
        """How many rows each site has."""
        self.total = sum(counts)
        self.starts = np.cumsum(self.counts) - self.counts
        self.slices = [slice(a, a + n) for a, n in zip(self.starts.tolist(), counts, strict=True)]

    def means(self, values: Array) -> Array:
        """The mean over each site's rows."""
        if len(values) == len(self.counts):
            return values
        return np.asarray((np.add.reduceat(values, self.starts).T / self.counts).T)

    def maxima(self, values: Array) -> Array:
        """The largest among each site's rows."""
        return np.maximum.reduceat(values, self.starts)

    def split(self, values: Array) -> list[Array]:
        """Each site's rows."""
        return [values[rows] for rows in self.slices]
