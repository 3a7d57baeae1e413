"""The rungs of the ladder: what the sites agree on, and the map that each site fits from it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import exact
from barymesh.solvers.free.joint.affine_map import AffineMap
from barymesh.solvers.free.joint.column_map import ColumnMap
from barymesh.solvers.free.joint.constraints import Constraints
from barymesh.solvers.free.joint.entropic_map import EntropicMap
from barymesh.solvers.free.joint.frame import Coordinates, Frame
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
        mean = table.scatter.mean
        return JointMap(columns, None, None, None, self.constraints, mean, table.range)

    @property
    def reference(self) -> "Rung":
        """The rung whose moved rows give the atoms their quantiles and covariance."""
        return self

    def moved_sample(self, table: Table) -> Sample:
        """The site's sample after its map."""
        return moved(self.fit(table), table.sample)

    def compressed_sample(self, table: Table) -> Sample:
        """The same, in the frame's compressed coordinates."""
        points, masses = self.moved_sample(table)
        return Sample(self.frame.compressed.of(points), masses)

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
class AffineRung(Rung):
    """The second rung."""

    name = "affine"
    root: Array
    """Of the Bures–Wasserstein barycenter of the sites' scaled covariances."""

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        scatter = scatter_of(*half) if half else table.scatter
        return replace(super().fit(table), affine=AffineMap.fit(scatter, self.frame, self.root))


@dataclass(frozen=True)
class Base:
    """What entropic maps start from.

    With a small γ they do all the work, in the true metric, once each site's mean is removed. A
    large γ sees only broad differences, so there they correct a lower rung, with tails compressed.
    Such a correction narrows every column, so it ends by restoring the lower rung's quantiles.
    """

    lower: Rung
    quantiles: Array
    """The mean of the quantile functions of the samples after the lower rung (levels, d)."""
    is_correction: bool

    @property
    def coordinates(self) -> Coordinates:
        frame = self.lower.frame
        return frame.compressed if self.is_correction else frame.scaled

    def fit(self, table: Table) -> JointMap:
        """The site's map up to the entropic one."""
        site_map = self.lower.fit(table)
        if self.is_correction:
            return site_map
        return replace(site_map, affine=AffineMap.shift(table.scatter, self.lower.frame))

    def sample(self, table: Table, half: Sample | None = None) -> Sample:
        """The site's sample, or half of it, as the entropic map meets it, in its coordinates."""
        rows = half or table.sample
        site_map = self.fit(table)
        if site_map.affine:
            points = site_map.affine.apply(rows.points)
        else:
            points = site_map.columns.apply(rows.points, np.random.default_rng(0)).ends
        return Sample(self.coordinates.of(points), rows.masses)


@dataclass(frozen=True)
class EntropicRung(Rung):
    """The third rung."""

    name = "entropic"
    base: Base
    atoms: Array
    gamma: float
    """With `atoms`: in the coordinates of `base`."""

    @staticmethod
    def over(base: Base, atoms: Array, final_gamma: float) -> "EntropicRung":
        """Maps use a larger γ than the atoms were found at, which makes them less noisy."""
        gamma = (3 if base.is_correction else 2) * final_gamma
        return EntropicRung(base.lower.frame, base.lower.constraints, base, atoms, gamma)

    @property
    def reference(self) -> Rung:
        return self.base.lower if self.base.is_correction else self

    def fit(self, table: Table, half: Sample | None = None) -> JointMap:
        sample = self.base.sample(table, half)
        entropic = EntropicMap.fit(sample, self.base.coordinates, self.atoms, self.gamma)
        site_map = replace(self.base.fit(table), entropic=entropic)
        if not self.base.is_correction:
            return site_map
        ends = entropic.apply(self.base.coordinates.rows(sample.points))
        after = Table(ends, sample.masses, len(self.base.quantiles))
        last_columns = ColumnMap.fit(after, replace(self.frame, quantiles=self.base.quantiles))
        return replace(site_map, last_columns=last_columns)


def is_coarse(scaled: Moments) -> bool:
    """Whether rows with these moments, in the true metric, allow only a large γ.

    In few columns a small site's γ is large too, but its rows still lie close enough together.
    """
    return len(scaled.mean) > exact.MOST_COLUMNS and scaled.detail > _COARSE * scaled.variance


def moved(site_map: JointMap, sample: Sample) -> Sample:
    """With ties split, since values that move as one say nothing against a family of maps."""
    return Sample(site_map.moved(sample.points, np.random.default_rng(0)).ends, sample.masses)
