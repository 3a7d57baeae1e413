"""The rungs of the ladder: what the sites agree on, and the map that each site fits from it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint.affine_map import AffineMap
from barymesh.solvers.free.joint.column_map import ColumnMap
from barymesh.solvers.free.joint.constraints import Constraints
from barymesh.solvers.free.joint.entropic_map import EntropicMap
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.scatter import scatter_of
from barymesh.solvers.free.joint.site_map import JointMap
from barymesh.solvers.free.joint.table import Sample, Table

_LEAST_ROWS_TO_HOLD_OUT = 8
_COARSE = 0.05


@dataclass(frozen=True)
class Rung:
    """The first rung, column by column. The others build on it."""

    name: ClassVar[str] = "columns"
    frame: Frame
    constraints: Constraints

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        """The site's map. With `half`, what ties the columns together is fitted on those rows."""
        columns = ColumnMap.fit(table, self.frame)
        return JointMap(columns, None, None, self.constraints, table.scatter.mean, table.range)

    def moved_sample(self, table: Table) -> Sample:
        """The site's sample after its map."""
        return moved(self.fit(table), table.sample)

    def compressed_sample(self, table: Table) -> Sample:
        """The same, in the frame's compressed coordinates."""
        points, masses = self.moved_sample(table)
        return Sample(self.frame.compressed(points), masses)

    def base_for(self, moments: Moments) -> "Rung":
        """What entropic maps start from, given the scaled rows' moments after this rung.

        A large γ sees only broad differences, and so serves as a correction to this rung.
        """
        is_coarse = moments.detail > _COARSE * moments.variance
        return self if is_coarse else ShiftRung(self.frame, self.constraints)

    def held_out_sample(self, table: Table) -> Sample:
        """The moved sample, but each half is moved by the map of the other half.

        A map with many parameters flatters itself on the rows that it was fitted to.
        """
        sample = table.sample
        if type(self) is Rung or len(sample.points) < _LEAST_ROWS_TO_HOLD_OUT:
            return self.moved_sample(table)
        even, odd = slice(0, None, 2), slice(1, None, 2)
        points = np.empty(sample.points.shape)
        for fitted, held_out in ((even, odd), (odd, even)):
            site_map = self.fit(table, sample.part(fitted))
            points[held_out] = moved(site_map, sample.part(held_out)).points
        return Sample(points, sample.masses)


@dataclass(frozen=True)
class ShiftRung(Rung):
    """Only the means are moved. This is never an answer, but entropic maps may start from it."""

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        return replace(super().fit(table), affine=AffineMap.shift(table.scatter, self.frame))


@dataclass(frozen=True)
class AffineRung(Rung):
    """The second rung."""

    name = "affine"
    root: Array
    """Of the Bures–Wasserstein barycenter of the sites' scaled covariances."""

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        scatter = scatter_of(*half) if half else table.scatter
        return replace(super().fit(table), affine=AffineMap.fit(scatter, self.frame, self.root))


@dataclass(frozen=True)
class EntropicRung(Rung):
    """The third rung."""

    name = "entropic"
    base: Rung
    """Whose map is applied first."""
    atoms: Array
    gamma: float
    """With `atoms`: in scaled coordinates."""

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        first = self.base.fit(table)
        sample = unconstrained(first, half or table.sample)
        return replace(first, entropic=EntropicMap.fit(sample, self.frame, self.atoms, self.gamma))


def moved(site_map: JointMap, sample: Sample) -> Sample:
    """With ties split, since values that move as one say nothing against a family of maps."""
    return Sample(site_map.moved(sample.points, np.random.default_rng(0)).ends, sample.masses)


def unconstrained(first: JointMap, sample: Sample) -> Sample:
    """The sample as an entropic map meets it, after the map `first`."""
    if first.affine:
        return Sample(first.affine.apply(sample.points), sample.masses)
    return Sample(first.columns.apply(sample.points, np.random.default_rng(0)).ends, sample.masses)
