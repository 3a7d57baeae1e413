"""Maps whose longitudes wrap round. Transport on a grid cannot cross the seam at its edge."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.images.placing import Lattice, covering, resample

_TURN = 360.0
_NEAR_SEAM = 20.0
"""In degrees."""
_SOME_MASS = 0.01
_EMPTY = 1e-3
"""The share of the mass that a stretch of longitudes may hold and still count as empty."""
_SLACK = 0.01
"""In pixels."""


def _span(lattice: Lattice) -> tuple[float, float]:
    """The western and eastern edges."""
    longitudes = lattice.corners()[:, 1]
    return float(longitudes.min()), float(longitudes.max())


def _shifted(lattice: Lattice, degrees: float) -> Lattice:
    affine = lattice.affine.copy()
    affine[1, -1] += degrees
    return Lattice(lattice.shape, affine)


def is_global(lattice: Lattice) -> bool:
    """Whether its columns are meridians that go all the way round."""
    west, east = _span(lattice)
    return not lattice.affine[1, 0] and east - west > _TURN - _SLACK * lattice.spacing[1]


def resample_round(masses: Array, source: Lattice, target: Lattice) -> Array:
    """As `resample`, where longitudes that differ by whole turns are the same place."""
    west, east = _span(target)
    if source.matches(target) or east - west > _TURN + _SLACK * target.spacing[1]:
        return resample(masses, source, target)
    low, high = _span(source)
    turns = range(int((west - high) // _TURN) + 1, int((east - low) // _TURN) + 1)
    moved = (resample(masses, _shifted(source, turn * _TURN), target) for turn in turns)
    return sum(moved, np.zeros(target.shape))


def covering_round(lattices: Sequence[Lattice]) -> Lattice:
    """As `covering`, with each map at the turn nearest to the first, and at most one turn wide."""
    middles = [sum(_span(each)) / 2 for each in lattices]
    turns = np.rint((middles[0] - np.array(middles)) / _TURN)
    grid = covering([_shifted(each, _TURN * k) for each, k in zip(lattices, turns, strict=True)])
    if not is_global(grid):
        return grid
    columns = round(_TURN / grid.spacing[1])
    affine = grid.affine.copy()
    if abs(columns * grid.spacing[1] - _TURN) > _SLACK * grid.spacing[1]:
        affine[1, 1] = np.sign(affine[1, 1]) * _TURN / columns
    return Lattice((grid.shape[0], columns), affine)


def columns_on(by_column: Array, source: Lattice, target: Lattice) -> Array:
    """Masses in the columns of one map, moved to the columns of another."""
    rows = (
        Lattice((1, each.shape[1]), np.array([[1, 0, 0], [0, *each.affine[1, 1:]], [0, 0, 1]]))
        for each in (source, target)
    )
    return np.asarray(resample_round(by_column[None], *rows)[0])


def with_seam_in_gap(grid: Lattice, by_column: Array) -> Lattice:
    """The global grid, cut in the middle of its widest empty stretch if that is clearly better."""
    count = len(by_column)
    upto = np.cumsum(np.r_[0, by_column, by_column]) / by_column.sum()
    starts = np.arange(count)
    lengths = upto.searchsorted(upto[:count] + _EMPTY, side="right") - 1 - starts
    best = int(lengths.argmax())
    now = lengths[(starts == 0) | (starts + lengths >= count)].max()
    if (lengths[best] - now) * grid.spacing[1] < _NEAR_SEAM / 2:
        return grid
    cut = (best + int(lengths[best]) // 2) % count
    moved = _shifted(grid, cut * grid.affine[1, 1])
    return _shifted(moved, -_TURN) if _span(moved)[1] > 1.25 * _TURN else moved


def seam_of(lattice: Lattice) -> float:
    """The longitude of a global grid's edge, above −180 and up to 180."""
    return round(180 - (180 - _span(lattice)[0]) % _TURN, 6) + 0.0


def straddles_seam(by_column: Array) -> bool:
    """Whether a global map, whose columns have these shares of the mass, has some at both edges."""
    near = max(int(len(by_column) * _NEAR_SEAM / _TURN), 1)
    return bool(min(by_column[:near].sum(), by_column[-near:].sum()) > _SOME_MASS)


def share_moved_far(by_column: Array, barycenter: Array) -> float:
    """About how much of a global map's mass moves more than a quarter turn to the barycenter."""
    levels = (np.arange(200) + 0.5) / 200
    start, end = (np.cumsum(each).searchsorted(levels) for each in (by_column, barycenter))
    return float(np.mean(np.abs(end - start) > len(by_column) / 4))


def seam_advice(lattice: Lattice) -> str:
    """What the seam does, and the remedy."""
    return (
        f"Transport does not cross the grid's seam at longitude {seam_of(lattice):g}, so mass may "
        "go the long way round. Start the support's `affine` at a longitude that no mass needs to "
        "cross; `barymesh init` does so if there is one."
    )
