"""The third rung: the debiased entropic map, which follows curves and clusters."""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import sinkhorn
from barymesh.solvers.free.joint.frame import Coordinates
from barymesh.solvers.free.joint.table import Sample


class EntropicMap(NamedTuple):
    """y + T(y; to the atoms) − T(y; to the site's own rows), for barycentric projections T.

    The second projection has the same entropic bias as the first, and so cancels it.
    """

    origin: Array
    unit: Array
    is_compressed: Array
    """With `origin` and `unit`: the coordinates of all that follows."""
    gamma: Array
    atoms: Array
    atom_potential: Array
    points: Array
    point_potential: Array

    @staticmethod
    def fit(sample: Sample, coordinates: Coordinates, atoms: Array, gamma: float) -> "EntropicMap":
        """From `sample` to `atoms`, both in these coordinates."""
        points = sample.points
        plan = sinkhorn.annealed_plan(atoms, points, sample.masses, gamma)
        own_potential = sinkhorn.self_plan(points, sample.masses, gamma)[1]
        there = atoms, plan.atom_potential
        return EntropicMap(*coordinates, np.array(gamma), *there, points, own_potential)

    def apply(self, rows: Array) -> Array:
        coordinates = Coordinates(self.origin, self.unit, self.is_compressed)
        points = coordinates.of(rows)
        gamma = float(self.gamma)
        there = sinkhorn.projections(points, self.atoms, self.atom_potential, gamma)
        here = sinkhorn.projections(points, self.points, self.point_potential, gamma)
        return rows + (coordinates.rows(points + there - here) - coordinates.rows(points))
