"""Separate groups of points, which tell whether a barycenter has populations that no site has."""

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.moments import nearest
from barymesh.solvers.free.joint.scatter import reciprocal

_LEAST_POINTS = 5
"""Fewer points that stand apart are strays, and not a group."""
_LEAST_SURPLUS = 0.03
_SITE_NEIGHBOURS = 8
_ATOM_NEIGHBOURS = 16
"""Atoms are linked more readily than rows, so that a doubtful gap raises no alarm."""
_MOST_POINTS = 1024


def surplus(frame: Frame, atoms: Array, rows: Array) -> float:
    """The atoms' mass beyond as many of their largest groups as a site's `rows` have.

    It is 0 where that mass is too small to matter.
    """
    unit = reciprocal(frame.spread)
    rows, atoms = (x[:: -(-len(x) // _MOST_POINTS)] * unit for x in (rows, atoms))
    own_groups = max(len(_group_shares(rows, _SITE_NEIGHBOURS)), 1)
    # Where sites have fewer rows than there are atoms, atoms gather round each row.
    neighbours = round(_ATOM_NEIGHBOURS * max(len(atoms) * frame.row_share, 1))
    found = float(_group_shares(atoms, neighbours)[own_groups:].sum())
    return found if found >= _LEAST_SURPLUS else 0.0


def _group_shares(points: Array, neighbours: int) -> Array:
    """The share of the points in each group, from the largest down.

    Two points are linked if each is among the other's nearest `neighbours`, so a stray point
    between two groups does not join them. A group is a connected set of points.
    """
    distinct, repeats = np.unique(points, axis=0, return_counts=True)
    chosen = nearest(distinct, neighbours)
    is_near = np.zeros((len(distinct), len(distinct)), dtype=bool)
    np.put_along_axis(is_near, chosen, True, axis=1)
    labels = np.arange(len(distinct))
    links = np.where(is_near[chosen, labels[:, None]], chosen, labels[:, None])
    while ((least := labels[np.minimum(labels[links].min(axis=1), labels)]) != labels).any():
        labels = least
    sizes = np.sort(np.bincount(labels, repeats))[::-1]
    return np.asarray(sizes[sizes >= _LEAST_POINTS] / len(points))
