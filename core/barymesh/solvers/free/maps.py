"""Where a site's rows go on a free support, and at what cost."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.draws import generator
from barymesh.model.measures import Measure
from barymesh.model.rows import rows_of
from barymesh.model.supports import Atoms
from barymesh.notices import warn
from barymesh.results.result import RunResult, SiteMap
from barymesh.solvers.free import blocks
from barymesh.solvers.free.bends import BentMap
from barymesh.solvers.free.cells import Cells, Steps

_HEAVY_TIES = 0.05
_FINE = 4096


@dataclass(frozen=True, eq=False)
class FreeMaps(SiteMap):
    """A site's maps on a free support, one for each key."""

    stored: Array

    def to_array(self) -> Array:
        return self.stored

    def of_key(self, number: int) -> SiteMap:
        return FreeMaps(blocks.of_blocks([blocks.block(self.stored, number)]))

    @property
    def is_empty(self) -> bool:
        return not len(blocks.block(self.stored, 0))

    def destinations(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        return _destinations(_atoms_of(result), result.barycenter, self.stored, rows, rng)

    def cost(self, result: RunResult, name: str, measure: Measure) -> float:
        return _cost(_atoms_of(result), result.barycenter, self.stored, name, measure)


def _atoms_of(result: RunResult) -> Atoms:
    assert isinstance(result.support, Atoms)
    return result.support


def _destinations(
    atoms: Atoms, masses: Array, stored: Array, rows: Array, rng: np.random.Generator | None
) -> Array:
    """Where rows (N, d) end. With `rng`, equal rows are dealt out at random among their places."""
    atoms.need_one_key()
    block = blocks.block(stored, 0)
    if not len(block):
        raise InputError("the site had no rows of this key, so it has no map for them.")
    if not len(rows):
        return rows
    if atoms.dimension == 1:
        ends, tied = _along_line(_steps_of(atoms, masses), block.reshape(-1, 3), rows[:, 0], rng)
    else:
        ends, tied = BentMap.unpacked(block).ends(rows, rng)
    if rng is None and tied > _HEAVY_TIES:
        warn(
            f"{tied:.0%} of the rows share one value and move as one, so the sites will still "
            "differ. Split ties at random with split_ties=True, or --split-ties."
        )
    return ends.reshape(rows.shape)


def _steps_of(atoms: Atoms, masses: Array) -> Steps:
    if atoms.levels is None:
        return Steps.of_sorted(np.array([0, len(masses)]), atoms.points[:, 0], masses)
    return _table_steps(atoms.levels, atoms.points[:, 0])


def _table_steps(levels: Array, values: Array) -> Steps:
    """A quantile table as fine steps, with one of no width at each of its own levels."""
    edges = np.union1d(levels, np.linspace(0, 1, _FINE + 1))
    at = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    widths = np.zeros(len(at))
    widths[1::2] = np.diff(edges)
    return Steps.of_sorted(np.array([0, len(at)]), np.interp(at, levels, values), widths)


def _along_line(
    target: Steps, table: Array, values: Array, rng: np.random.Generator | None
) -> tuple[Array, float]:
    """Each value's end, and the largest share of the rows that would be better split."""
    knots, lows, highs = table.T

    def means(lows: Array, highs: Array) -> Array:
        return target.means(Cells(np.zeros(len(lows), np.intp), lows, highs), sloped=True)

    reach = knots[-1] - knots[0]
    if reach and (
        far := int((np.abs(values - np.clip(values, knots[0], knots[-1])) > reach).sum())
    ):
        warn(
            f"{far:,} of {len(values):,} rows lie far outside the site's own data, and are moved "
            "to the barycenter's ends. Check their units, and the site's name."
        )
    ends = np.interp(values, knots, means(lows, highs))
    nearest = np.minimum(knots.searchsorted(values), len(knots) - 1)
    hits = np.flatnonzero(knots[nearest] == values)
    counts = np.bincount(nearest[hits], minlength=len(knots))
    if rng is not None and len(hits):
        # Equal rows take equal shares of their levels, in a random order.
        hits = rng.permutation(hits)
        hits = hits[np.argsort(nearest[hits], kind="stable")]
        knot = nearest[hits]
        places = np.arange(len(hits)) - (np.cumsum(counts) - counts)[knot]
        levels = lows[knot] + (highs - lows)[knot] * (places + rng.random(len(hits))) / counts[knot]
        is_shared = (highs - lows)[knot] > 1.5 * (highs - lows).min()
        is_shared |= counts[knot] > 1
        ends[hits[is_shared]] = means(levels, levels)[is_shared]
    heavy = np.flatnonzero(counts > 1)
    if not len(heavy):
        return ends, 0.0
    inner = [lows[heavy] + share * (highs - lows)[heavy] for share in (0.05, 0.95)]
    is_spread = means(inner[1], inner[1]) > means(inner[0], inner[0])
    return ends, float((is_spread * (counts[heavy] - 1)).max() / len(values))


def _cost(atoms: Atoms, masses: Array, stored: Array, name: str, measure: Measure) -> float:
    """The mean squared distance that the data moves, in its own units; over keys, the mean."""
    rows = rows_of(measure, atoms, generator(0, name, 0))
    costs = []
    for key in np.flatnonzero(rows.counts).tolist():
        points, shares = rows.of(key)
        if atoms.dimension > 1:
            if not len(block := blocks.block(stored, key)):
                raise InputError(f"{name}: it had no rows of a key. Give the data of the run.")
            moves = BentMap.unpacked(block).ends(points)[0] - points
            costs.append(float(shares @ np.vecdot(moves, moves)))
            continue
        if rows.levels is None:
            own = Steps.of(np.array([0, len(points)]), points[:, 0], shares)
        else:
            own = _table_steps(rows.levels[rows.index == key], points[:, 0])
        costs.append(
            _squared_distance(own, _steps_of(atoms.of_key(key), masses[atoms.slice_of(key)]))
        )
    if not costs:
        raise InputError(f"{name}: it holds none of the result's keys. Give the data of the run.")
    return float(np.mean(costs))


def _squared_distance(one: Steps, other: Steps) -> float:
    edges = np.union1d(0, np.append(one.levels().highs, other.levels().highs))
    pieces = Cells(np.zeros(len(edges) - 1, np.intp), edges[:-1], edges[1:])
    return float(pieces.widths @ (one.means(pieces) - other.means(pieces)) ** 2)
