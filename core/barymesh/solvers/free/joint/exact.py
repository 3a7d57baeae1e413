"""Exact plans from atoms to a site's rows, by POT's network simplex."""

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.table import Sample

MOST_COLUMNS = 3
"""In more columns, matched rows lie so far apart that their means would shrink the spread."""
_FURTHEST = 1e3
"""In scaled coordinates. Larger costs would drown the usual ones in rounding error."""


def bounded(frame: Frame, points: Array) -> Array:
    """Scaled points, with wild values brought near enough to take squares."""
    return np.clip(frame.scaled.of(points), -_FURTHEST, _FURTHEST)


def projections(
    frame: Frame, atoms: Array, rows: Sample, potential: Array | None
) -> tuple[Array, Array]:
    """The mean of the rows that each atom is matched with, and the rows' potential.

    `potential` is that of an earlier plan, from which this one starts.
    """
    import ot

    costs = ot.dist(bounded(frame, atoms), bounded(frame, rows.points))
    start = None if potential is None else ((costs - potential).min(axis=1), potential)
    masses = np.full(len(atoms), 1 / len(atoms))
    plan, log = ot.emd(
        masses, rows.masses, costs, numItermax=1 << 30, log=True, potentials_init=start
    )
    # Offsets from a matched row keep a value exact if all the matched rows share it.
    origins = rows.points[plan.argmax(axis=1)]
    atom, row = np.nonzero(plan)
    offsets = np.zeros(atoms.shape)
    np.add.at(offsets, atom, plan[atom, row, None] * (rows.points[row] - origins[atom]))
    return origins + len(atoms) * offsets, log["v"]
