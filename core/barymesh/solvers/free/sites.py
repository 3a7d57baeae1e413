"""The own agents' data, in the form that the stages of a run use."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.model.draws import generator
from barymesh.model.problem import Member, Problem
from barymesh.model.rows import Rows, rows_of
from barymesh.solvers.free.cells import Cells, Steps, interpolated, reduce_runs


@dataclass(frozen=True)
class Site:
    """One own agent's rows, and their quantile functions. A relay has no rows."""

    member: Member
    rows: Rows
    steps: Steps

    @staticmethod
    def of(member: Member, rows: Rows) -> "Site":
        """Sort the columns of these rows."""
        return Site(member, rows, Steps.of_columns(rows.points, rows.weights, rows.starts))

    @staticmethod
    def all_of(problem: Problem) -> list["Site"]:
        """One for each own agent."""
        members = problem.members
        seed = problem.settings.seed
        rows = [rows_of(m.measure, problem.support, generator(seed, m.name, 0)) for m in members]
        # Sorting is most of the work, and NumPy lets other threads run meanwhile.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(Site.of, members, rows))

    def by_key(self, values: Array) -> Array:
        """Values (functions, ...) of its quantile functions, as (keys, columns, ...)."""
        return values.reshape(-1, len(self.rows.counts), *values.shape[1:]).swapaxes(0, 1)

    @property
    def counted(self) -> Mask:
        """The keys and columns in which it has both values and weight."""
        return (self.by_key(self.steps.counts.astype(np.float64)) > 0) & (self.member.weight > 0)

    def magnitudes(self) -> Array:
        """The largest absolute value (keys, columns)."""
        return self.by_key(reduce_runs(np.maximum, np.abs(self.steps.values), self.steps.starts))

    def observations(self) -> Array:
        """How many rows each key stands for. Whole weights count as repeated rows.

        A quantile table or a noisy release stands for any number.
        """
        rows = self.rows
        if self.member.noise_error is not None or rows.levels is not None:
            return np.full(len(rows.counts), np.inf)
        weights = rows.weights
        if weights is None or (weights != np.rint(weights)).any() or (weights > 2**53).any():
            return rows.counts.astype(np.float64)
        divisors = reduce_runs(np.gcd, weights.astype(np.int64), rows.starts)
        return reduce_runs(np.add, weights, rows.starts) / np.maximum(divisors, 1)

    def cell_means(self, cells: Cells) -> Array:
        """Its means (cells, columns) over cells whose `functions` are keys."""
        columns = self.rows.points.shape[1]
        means = self.steps.means(cells.in_columns(columns, len(self.rows.counts)))
        return means.reshape(columns, -1).T

    def quantiles(self, levels: Array) -> Array:
        """Its quantiles (keys, columns, levels), and 0 where it has no values."""
        rows = self.rows
        if rows.levels is not None:
            return self.by_key(interpolated(rows.starts, rows.levels, rows.points[:, 0], levels))
        count = len(self.steps.counts)
        cells = Cells(np.zeros(len(levels), np.intp), levels, levels).in_columns(count)
        return self.by_key(self.steps.means(cells).reshape(count, -1))
