"""The stages that place the atoms, once a rung is chosen.

Pooling → Arranging → Polishing → Matching → Counting → Finished. The third rung brings its own
atoms, and so skips the first two. Polishing is for two and three columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import exact, finishing, marginals, populations
from barymesh.solvers.free.joint.descent import UNMEASURED, Descent, mean_square
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.rungs import EntropicRung, Rung, moved
from barymesh.solvers.free.joint.stage import (
    Participant,
    Shapes,
    Solution,
    Stage,
    Task,
    Verdict,
)
from barymesh.solvers.free.joint.table import Sample

_MOST_EXACT_STEPS = 100
_LEAST_CELLS = 512
"""Exact plans condense a site's rows to as many cells as there are atoms, or to this many."""


def first_stage(task: Task, verdict: Verdict, moments: Moments) -> Stage:
    """`moments` are those of the compressed rows after the first rung."""
    rung = verdict.rung
    if isinstance(rung, EntropicRung):
        return _after_descent(task, Solution(verdict, rung.base.coordinates.rows(rung.atoms), 0.0))
    return _arranging(task, verdict, moments) if type(rung) is Rung else Pooling(verdict)


@dataclass(frozen=True)
class Pooling(Stage):
    """Find the moments and the detail of the moved rows, in compressed coordinates."""

    verdict: Verdict

    def shapes(self, task: Task) -> Shapes:
        return Moments.shapes(task.dimension)

    def summands(self, task: Task, site: Participant) -> list[Array]:
        sample = self.verdict.rung.compressed_sample(site.table)
        return Moments.summands(sample, site.share, task.atoms)

    def following(self, task: Task, totals: list[Array]) -> Stage:
        return _arranging(task, self.verdict, Moments.of(totals))


def _arranging(task: Task, verdict: Verdict, moments: Moments) -> Stage:
    frame = verdict.rung.frame
    quantiles = frame.compressed.of(frame.inner_quantiles(task.atoms))
    stage = Arranging(verdict, Descent.start(moments, quantiles))
    return _after_descent(task, stage.solution(task)) if task.is_late else stage


@dataclass(frozen=True)
class Arranging(Stage):
    """One step that gives the atoms the moved rows' dependence between columns."""

    verdict: Verdict
    descent: Descent

    def shapes(self, task: Task) -> Shapes:
        return [self.descent.atoms.shape]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return [site.moves(task, self.descent, self.verdict.rung.compressed_sample)]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        stage = replace(self, descent=self.descent.stepped(*totals))
        if stage.descent.has_ended(task.descent_tolerance):
            return _after_descent(task, stage.solution(task))
        if task.is_late:
            return _after_descent(task, replace(stage.solution(task), change=UNMEASURED))
        return stage

    def solution(self, task: Task) -> Solution:
        atoms = self.verdict.rung.frame.compressed.rows(self.descent.atoms)
        return Solution(self.verdict, atoms, self.descent.change)


def _after_descent(task: Task, solution: Solution) -> Stage:
    if not task.ends_with_exact_plans:
        return Matching(solution, is_polished=False)
    solution = replace(solution, change=UNMEASURED)
    return Matching(solution, is_polished=False) if task.is_late else Polishing(solution, steps=0)


@dataclass(frozen=True)
class Polishing(Stage):
    """One step of X = Σ w_i T_i(X) with exact plans, by which the objective can only fall."""

    so_far: Solution
    steps: int

    def shapes(self, task: Task) -> Shapes:
        return [task.parts_shape(task.atoms)]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        rows = site.table.condensed(max(task.atoms, _LEAST_CELLS))
        potential = site.potential if self.steps else None
        frame = self.so_far.verdict.rung.frame
        found, site.potential = exact.projections(frame, self.so_far.atoms, rows, potential)
        return [task.parts(site.share, found)]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        atoms = task.mean(*totals)
        frame = self.so_far.verdict.rung.frame
        # The first atoms came from library arithmetic, so only later steps are alike everywhere.
        moves = exact.bounded(frame, atoms) - exact.bounded(frame, self.so_far.atoms)
        change = mean_square(moves) / frame.variance if self.steps else UNMEASURED
        solution = replace(self.so_far, atoms=atoms, change=change)
        if change <= task.tolerance or task.is_late or self.steps >= _MOST_EXACT_STEPS:
            return Matching(solution, is_polished=True)
        return Polishing(solution, self.steps + 1)

    def solution(self, task: Task) -> Solution:
        return self.so_far


@dataclass(frozen=True)
class Matching(Stage):
    """Average the moved sites' quantile functions and covariances, which the atoms then take on."""

    so_far: Solution
    is_polished: bool

    @property
    def _keeps_atoms(self) -> bool:
        """Exact plans know the quantiles better than entropic maps do, so only ties are wanted."""
        return self.is_polished and isinstance(self.so_far.verdict.rung, EntropicRung)

    def shapes(self, task: Task) -> Shapes:
        return [task.parts_shape(task.atoms + 1), (task.dimension, task.dimension)]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        rung = self.so_far.verdict.rung
        rung = Rung(rung.frame, rung.constraints) if self._keeps_atoms else rung.reference
        # A wild value's excess is its site's alone, so no map may scale it or turn it aside.
        points, masses = site.table.thinned()
        usual = np.clip(points, *site.table.usual_range)
        ends = moved(rung.fit(site.table), Sample(usual, masses)).points
        rows = Sample(ends + (points - usual), masses)
        # Column maps average to the identity, so the rows as they are give the same, exactly.
        ranked = site.table.rows if type(rung) is Rung else rows
        quantiles = marginals.cell_means(*ranked, task.atoms)
        covariance = finishing.winsorised_covariance(rung.frame, rows)
        summary = np.vstack([site.table.mean, quantiles])
        return [task.parts(site.share, summary), site.share * covariance]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        rung, atoms = self.so_far.verdict.rung, self.so_far.atoms
        summary = task.mean(totals[0])
        mean, quantiles = summary[0], np.sort(summary[1:], axis=0)
        if not self.is_polished:
            atoms = finishing.with_quantiles(rung.frame, atoms, quantiles, totals[1])
        elif not self._keeps_atoms:
            atoms = finishing.nearer_quantiles(rung.frame, atoms, quantiles)
        atoms = finishing.constrained(rung, atoms, quantiles, mean)
        return Counting(replace(self.so_far, atoms=atoms))


@dataclass(frozen=True)
class Counting(Stage):
    """Ask whether the atoms form more separate groups than any site's rows do."""

    so_far: Solution

    def shapes(self, task: Task) -> Shapes:
        return [(), ()]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        frame = self.so_far.verdict.rung.frame
        surplus = populations.surplus(frame, self.so_far.atoms, site.table.sample.points)
        return [np.array(site.share * surplus), np.array(float(surplus == 0))]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        surplus, sites_without = map(float, totals)
        change = max(self.so_far.change, self.so_far.verdict.change)
        new_share = surplus if sites_without < 0.5 else 0.0
        return Finished(replace(self.so_far, change=change, new_share=new_share))


@dataclass(frozen=True)
class Finished(Stage):
    """Nothing more is summed for this key."""

    answer: Solution

    def shapes(self, task: Task) -> Shapes:
        return []

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return []

    def following(self, task: Task, totals: list[Array]) -> Stage:
        return self

    def solution(self, task: Task) -> Solution:
        return self.answer
