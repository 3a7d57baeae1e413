"""A site's whole map for one key: its rung's maps, followed by the constraints."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, row_chunks
from barymesh.notices import warn
from barymesh.solvers.free.joint.affine_map import AffineMap
from barymesh.solvers.free.joint.column_map import ColumnMap
from barymesh.solvers.free.joint.constraints import Constraints
from barymesh.solvers.free.joint.entropic_map import EntropicMap
from barymesh.solvers.free.packing import pack, unpack


class Moved(NamedTuple):
    """Rows after a map."""

    ends: Array
    tied: float
    """The largest share of the rows that has one value and would be better split."""
    broken: int
    """The number of rows that met a relation or an order before, and no longer do."""


@dataclass(frozen=True)
class JointMap:
    """Rows take the affine map, or without one the column map, and then those that follow."""

    columns: ColumnMap
    affine: AffineMap | None
    entropic: EntropicMap | None
    last_columns: ColumnMap | None
    constraints: Constraints
    mean: Array
    range: Array
    """With `mean`: the site's own, which tell which constraints a row meets."""

    def moved(self, rows: Array, rng: np.random.Generator | None = None) -> Moved:
        """With `rng`, equal values are split at random."""
        ends, is_held, tied = self.columns.apply(rows, rng)
        broken = 0
        for chunk in row_chunks(*rows.shape):
            points = self.affine.apply(rows[chunk]) if self.affine else ends[chunk]
            if self.entropic:
                points = self.entropic.apply(points)
            if self.last_columns:
                points = self.last_columns.apply(points, None).ends
            leeway = self.constraints.for_rows(rows[chunk], self.mean, self.range)
            for limits in (leeway.lows, leeway.highs):
                np.copyto(limits, ends[chunk], where=is_held[chunk])
            ends[chunk], is_broken = self.constraints.projected(points, leeway)
            broken += int(is_broken.sum())
        return Moved(ends, tied, broken)

    def ends(self, rows: Array, rng: np.random.Generator | None = None) -> tuple[Array, float]:
        """Where rows go, and the largest share of them that is tied and would be better split."""
        ends, tied, broken = self.moved(rows, rng)
        if broken:
            warn(
                f"{broken:,} of {len(rows):,} moved rows ({broken / len(rows):.1%}) break a "
                "relation between the columns that holds at every site, because their repeated "
                "values move as one. Leave out the column that follows from the others, and "
                "compute it from the moved rows."
            )
        return ends, tied

    def packed(self) -> Array:
        """As one flat array: the fields in order, each map as a list of arrays, empty if absent."""
        parts = [self.columns, self.affine, self.entropic, self.last_columns, self.constraints]
        return pack([*(pack(part or ()) for part in parts), self.mean, self.range])

    @staticmethod
    def unpacked(block: Array) -> JointMap:
        """The inverse of `packed`."""
        *parts, mean, own_range = unpack(block)
        columns, affine, entropic, last_columns, constraints = map(unpack, parts)
        return JointMap(
            ColumnMap(*columns),
            AffineMap(*affine) if affine else None,
            EntropicMap(*entropic) if entropic else None,
            ColumnMap(*last_columns) if last_columns else None,
            Constraints(*constraints),
            mean,
            own_range,
        )
