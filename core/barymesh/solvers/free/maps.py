"""A site's maps on a free support: how they are stored, where they send rows, and at what cost."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.errors import InputError
from barymesh.model.draws import generator
from barymesh.model.measures import Measure
from barymesh.model.rows import Rows, rows_of
from barymesh.model.supports import Atoms
from barymesh.notices import warn
from barymesh.results.findings import ALIKE
from barymesh.results.result import RunResult, SiteMap
from barymesh.solvers.free import packing
from barymesh.solvers.free.cells import Cells, Steps, starts_of
from barymesh.solvers.free.joint.format2 import BentMap
from barymesh.solvers.free.joint.new_site import fit_new_site
from barymesh.solvers.free.joint.site_map import JointMap
from barymesh.solvers.free.quantile_map import QuantileMap, Ranks

_HEAVY_TIES = 0.05
_TABLE_STEPS = 4096


def atoms_of(result: RunResult) -> Atoms:
    """The support of a result of this family."""
    assert isinstance(result.support, Atoms)
    return result.support


def adjusted_rows(atoms: Atoms, name: str, measure: Measure) -> Rows:
    """A measure's rows of the result's keys, without the covariates' effect."""
    rows = rows_of(measure, atoms, generator(0, name, 0))
    return rows.without(atoms.effects) if atoms.effects else rows


class _FreeMaps(SiteMap):
    """One map for each of the result's keys."""

    @abstractmethod
    def _ends(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        """`destinations`, for some rows and a map that is not empty."""

    @abstractmethod
    def _key_cost(self, result: RunResult, name: str, rows: Rows, key: int) -> float:
        """The mean squared distance that one key's rows move."""

    def destinations(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        atoms_of(result).need_one_key()
        if self.is_empty:
            raise InputError("the site had no rows of this key, so it has no map for them.")
        return self._ends(result, name, rows, rng) if len(rows) else rows

    def cost(self, result: RunResult, name: str, measure: Measure) -> float:
        """In the data's own units. With keys it is the mean over the site's keys."""
        rows = adjusted_rows(atoms_of(result), name, measure)
        if not (keys := np.flatnonzero(rows.counts).tolist()):
            raise InputError(
                f"{name}: it holds none of the result's keys. Give the data of the run."
            )
        return float(np.mean([self._key_cost(result, name, rows, key) for key in keys]))


@dataclass(frozen=True, eq=False)
class QuantileMaps(_FreeMaps):
    """In one column, or in each column alone. The targets are the result's own atoms."""

    ranks: Ranks
    columns: int

    @staticmethod
    def of(rows: Rows, steps: Steps, answered: Mask) -> QuantileMaps:
        """From a site's rows and their quantile functions, for the keys that are answered."""
        columns = rows.points.shape[1]
        ranks = Ranks.of(steps, rows.levels)
        if not answered.all():
            ranks = ranks.of_functions(np.flatnonzero(np.tile(answered, columns)))
        return QuantileMaps(ranks, columns)

    @staticmethod
    def from_array(stored: Array, columns: int) -> QuantileMaps:
        """The inverse of `to_array`."""
        starts, values, lows, highs = packing.split(stored)
        return QuantileMaps(Ranks(starts.astype(np.intp), values, lows, highs), columns)

    def to_array(self) -> Array:
        ranks = self.ranks
        return packing.join([ranks.starts, ranks.values, ranks.lows, ranks.highs])

    def of_key(self, number: int) -> Self:
        keys = (len(self.ranks.starts) - 1) // self.columns
        functions = number + keys * np.arange(self.columns)
        return type(self)(self.ranks.of_functions(functions), self.columns)

    @property
    def is_empty(self) -> bool:
        return not len(self.ranks.values)

    def _ends(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        atoms = atoms_of(result)
        target = _steps_of(atoms.points, result.barycenter, atoms.levels)
        moved = QuantileMap(self.ranks, target, atoms.bounds).apply(rows, rng)
        warn(*moved.warnings(name, result.names))
        return moved.ends

    def _key_cost(self, result: RunResult, name: str, rows: Rows, key: int) -> float:
        atoms = atoms_of(result)
        span = atoms.slice_of(key)
        own_levels = None if rows.levels is None else rows.levels[rows.index == key]
        own = _steps_of(*rows.of(key), own_levels)
        return _squared_distance(
            own, _steps_of(atoms.points[span], result.barycenter[span], atoms.levels)
        )


class Format2QuantileMaps(QuantileMaps):
    """Result format 2 has one column, and for each key a block of rows: a value and two levels."""

    version: ClassVar[int] = 2

    @staticmethod
    def from_array(stored: Array, columns: int) -> QuantileMaps:
        blocks = packing.split(stored)
        starts = starts_of(np.array([len(block) // 3 for block in blocks]))
        values, lows, highs = np.concatenate(blocks).reshape(-1, 3).T.copy()
        return Format2QuantileMaps(Ranks(starts, values, lows, highs), columns)

    def to_array(self) -> Array:
        ranks = self.ranks
        table = np.column_stack([ranks.values, ranks.lows, ranks.highs])
        return packing.join(np.split(table.ravel(), 3 * ranks.starts[1:-1]))


def _steps_of(points: Array, masses: Array, levels: Array | None) -> Steps:
    """One key's quantile functions. A quantile table, which has `levels`, is straight between."""
    if levels is None:
        is_even = np.ptp(masses) <= 1e-9 * masses.max()
        return Steps.of_columns(points, None if is_even else masses)
    # Fine steps, with one of no width at each of the table's own levels.
    edges = np.union1d(levels, np.linspace(0, 1, _TABLE_STEPS + 1))
    at = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    widths = np.zeros(len(at))
    widths[1::2] = np.diff(edges)
    return Steps.of_sorted(np.array([0, len(at)]), np.interp(at, levels, points[:, 0]), widths)


def _squared_distance(one: Steps, other: Steps) -> float:
    """W₂², summed over the columns in which both have values."""
    # Column j's levels are laid from j to j + 1, so that one sort cuts all columns into pieces.
    cuts = [cells.functions + cells.highs for cells in (one.levels(), other.levels())]
    edges = np.union1d(np.arange(len(one.counts) + 1), np.concatenate(cuts))
    columns = edges[:-1].astype(np.intp)
    pieces = Cells(columns, edges[:-1] - columns, edges[1:] - columns)
    pieces = pieces[((one.counts > 0) & (other.counts > 0))[columns]]
    return float(pieces.widths @ (one.means(pieces) - other.means(pieces)) ** 2)


@dataclass(frozen=True, eq=False)
class JointMaps(_FreeMaps):
    """In several columns together."""

    blocks: tuple[Array, ...]
    """Each key's map in its stored form. It is empty where the site lacks the key."""

    def to_array(self) -> Array:
        return packing.join(self.blocks)

    def _unpacked(self, block: Array) -> JointMap | BentMap:
        return JointMap.unpacked(block)

    def of_key(self, number: int) -> Self:
        return type(self)((self.blocks[number],))

    @property
    def is_empty(self) -> bool:
        return not len(self.blocks[0])

    def _ends(
        self, result: RunResult, name: str, rows: Array, rng: np.random.Generator | None
    ) -> Array:
        ends, tied = self._unpacked(self.blocks[0]).ends(rows, rng)
        if rng is None and tied > _HEAVY_TIES:
            warn(
                f"{tied:.0%} of the rows share one value and move as one, so the sites will still "
                "differ. Split ties at random with split_ties=True, or --split-ties."
            )
        return ends

    def _key_cost(self, result: RunResult, name: str, rows: Rows, key: int) -> float:
        if not len(block := self.blocks[key]):
            raise InputError(f"{name}: it had no rows of a key. Give the data of the run.")
        points, masses = rows.of(key)
        moves = self._unpacked(block).ends(points)[0] - points
        return float(masses @ np.vecdot(moves, moves))


class Format2JointMaps(JointMaps):
    """The maps that result format 2 has in several columns."""

    version: ClassVar[int] = 2

    def _unpacked(self, block: Array) -> JointMap | BentMap:
        return BentMap.unpacked(block)


def read_maps(atoms: Atoms, stored: Array, version: int) -> SiteMap:
    """A site's maps, from a result of this format version."""
    if atoms.is_columnwise:
        kind = Format2QuantileMaps if version <= 2 else QuantileMaps
        return kind.from_array(stored, atoms.dimension)
    return (Format2JointMaps if version <= 2 else JointMaps)(tuple(packing.split(stored)))


def new_maps(result: RunResult, name: str, measure: Measure) -> SiteMap:
    """The maps of a site that took no part in the run, fitted to its data alone."""
    atoms = atoms_of(result)
    rows = adjusted_rows(atoms, name, measure)
    if not rows.counts.any():
        raise InputError(
            f"{name}: no row can be used to fit its map. Check that its keys and categories are "
            "written as the other sites wrote them, and that its covariates are filled in."
        )
    if atoms.is_columnwise:
        steps = Steps.of_columns(rows.points, rows.weights, rows.starts)
        return QuantileMaps.of(rows, steps, np.ones(len(rows.counts), dtype=bool))
    blocks = [np.zeros(0)] * len(rows.counts)
    misfit = 0.0
    for key in np.flatnonzero(rows.counts).tolist():
        blocks[key], fit = fit_new_site(
            *rows.of(key), atoms.points[atoms.slice_of(key)], atoms.scale
        )
        misfit = max(misfit, fit.misfit)
    if misfit >= ALIKE:
        warn(
            f"{name} still differs from the barycenter after its map: the misfit is {misfit:.1f}, "
            "where about 1 means alike. Check that its columns, units and kinds of rows are those "
            "of the other sites."
        )
    return JointMaps(tuple(blocks))
