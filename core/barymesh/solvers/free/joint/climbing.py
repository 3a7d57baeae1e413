"""The stages that choose a rung.

Summarising → Relating → Calibrating → Judging (columns) → Aligning → Judging (affine)
→ PreparingDescent → Descending → Judging (entropic). The last three are taken again if entropic
maps failed on their own, and may yet serve as a correction. The first Judging that finds the sites
alike, or else the last, hands the best rung to the stages in `placing`.
"""

from dataclasses import dataclass, replace

import numpy as np

from barymesh.arrays import Array
from barymesh.results.findings import ALIKE
from barymesh.solvers.free.joint import marginals, misfit, placing
from barymesh.solvers.free.joint.affine_map import aligned_root
from barymesh.solvers.free.joint.constraints import Constraints, disorders
from barymesh.solvers.free.joint.descent import UNMEASURED, Descent
from barymesh.solvers.free.joint.frame import Frame, scale_of
from barymesh.solvers.free.joint.misfit import Features
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.rungs import AffineRung, Base, EntropicRung, Rung, is_coarse
from barymesh.solvers.free.joint.scatter import reciprocal
from barymesh.solvers.free.joint.stage import (
    Participant,
    Shapes,
    Solution,
    Stage,
    Task,
    Verdict,
    feature_count,
    levels_of,
)
from barymesh.solvers.free.joint.table import Sample

_MOST_ALIGNMENTS = 30
_ALIGNED = 1e-4
"""Of the tolerance. These sums are cheap, so the covariance is found to many digits."""


@dataclass(frozen=True)
class Summarising(Stage):
    """Average each column's centre, spread, range and quantiles, and look for orders."""

    def shapes(self, task: Task) -> Shapes:
        orders = disorders(np.zeros((1, task.dimension))).shape
        return [task.parts_shape(4 + levels_of(task.support)), orders, (3,)]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        table = site.table
        rows = np.vstack([table.scatter.mean, table.scatter.spread, table.range, table.quantiles])
        is_short = len(table.rows.points) <= task.dimension
        sizes = np.array([site.share / table.rows.effective_rows, is_short, site.is_noisy])
        return [task.parts(site.share, rows), disorders(table.rows.points), sizes]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        parts, disordered, (row_share, short, noisy) = totals
        rows = task.mean(parts)
        centre, spread = rows[:2]
        scale = scale_of(spread, task.support.scale)
        quantiles = np.sort(rows[4:], axis=0)
        sizes = float(row_share), bool(short), bool(noisy)
        return Relating(Frame(centre, spread, rows[2:4], quantiles, scale, *sizes), disordered)


@dataclass(frozen=True)
class Relating(Stage):
    """Average the covariances, which show the linear relations that hold at every site."""

    frame: Frame
    disordered: Array

    def shapes(self, task: Task) -> Shapes:
        return [(task.dimension, task.dimension), ()]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        root = site.table.scatter.root * reciprocal(self.frame.spread)[:, None]
        # Few rows lie in a plane by chance. It takes about twice as many as there are columns.
        evidence = min((len(site.table.rows.points) - 1) / (2 * task.dimension + 1.5), 1.5)
        return [site.share * root @ root.T, np.array(evidence)]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        covariance, evidence = totals
        found = Constraints.of(self.frame, covariance if evidence > 1 else None, self.disordered)
        return Calibrating(Rung(self.frame, found))


@dataclass(frozen=True)
class Calibrating(Stage):
    """Find the moments that set the bandwidths of the misfit."""

    rung: Rung

    def shapes(self, task: Task) -> Shapes:
        return Moments.shapes(task.dimension)

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return Moments.summands(self.rung.compressed_sample(site.table), site.share, task.atoms)

    def following(self, task: Task, totals: list[Array]) -> Stage:
        features = Features(self.rung.frame, Moments.of(totals), feature_count(task.support))
        return Judging(features, self.rung, change=0.0, best=None)


@dataclass(frozen=True)
class Judging(Stage):
    """Measure the misfit of one rung."""

    features: Features
    rung: Rung
    change: float
    best: Verdict | None
    """Of the lower rungs."""

    def shapes(self, task: Task) -> Shapes:
        return self.features.shapes

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return self.features.summands(self.rung.held_out_sample(site.table))

    def following(self, task: Task, totals: list[Array]) -> Stage:
        best = Verdict(self.rung, misfit.misfit_of(*totals), self.change)
        if self.best and self.best.misfit <= best.misfit:
            best = self.best
        base = self.rung.base if isinstance(self.rung, EntropicRung) else None
        if best.misfit < ALIKE or (base and base.is_correction):
            return placing.first_stage(task, best, self.features.moments)
        if task.is_late:
            return _giving_up(task, self.features, best)
        if base:
            return PreparingDescent(self.features, best, base.lower, must_correct=True)
        if isinstance(self.rung, AffineRung):
            return PreparingDescent(self.features, best, best.rung, must_correct=False)
        return Aligning(self.features, best, np.eye(task.dimension), steps=0)


def _giving_up(task: Task, features: Features, best: Verdict) -> Stage:
    """No rounds are left for the higher rungs, so the run will not count as converged."""
    return placing.first_stage(task, replace(best, change=UNMEASURED), features.moments)


@dataclass(frozen=True)
class Aligning(Stage):
    """One step of F = Σ w_i L_i O_i, where O_i turns the root L_i of site i towards F."""

    features: Features
    best: Verdict
    root: Array
    steps: int

    def shapes(self, task: Task) -> Shapes:
        return [self.root.shape]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return [site.share * aligned_root(site.table.scatter, self.features.frame, self.root)]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        if task.is_late:
            return _giving_up(task, self.features, self.best)
        (root,) = totals
        sizes = np.abs(root).max(axis=1, keepdims=True)
        change = float((np.abs(root - self.root) * reciprocal(sizes)).max()) ** 2
        if change > _ALIGNED * task.tolerance and self.steps < _MOST_ALIGNMENTS:
            return replace(self, root=root, steps=self.steps + 1)
        rung = AffineRung(self.best.rung.frame, self.best.rung.constraints, root)
        return Judging(self.features, rung, change, self.best)


@dataclass(frozen=True)
class PreparingDescent(Stage):
    """Find the quantiles, moments and detail of the samples after the rung `lower`."""

    features: Features
    best: Verdict
    lower: Rung
    """The better of the first two rungs."""
    must_correct: bool
    """Whether entropic maps that do all the work have been tried already."""

    def shapes(self, task: Task) -> Shapes:
        return [task.parts_shape(levels_of(task.support)), *2 * Moments.shapes(task.dimension)]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        frame = self.features.frame
        points, masses = self.lower.moved_sample(site.table)
        quantiles = marginals.cell_means(points, masses, levels_of(task.support))
        arrays = [task.parts(site.share, quantiles)]
        for coordinates in (frame.scaled, frame.compressed):
            sample = Sample(coordinates.of(points), masses)
            arrays += Moments.summands(sample, site.share, task.atoms)
        return arrays

    def following(self, task: Task, totals: list[Array]) -> Stage:
        if task.is_late:
            return _giving_up(task, self.features, self.best)
        scaled, compressed = Moments.of(totals[1:4]), Moments.of(totals[4:])
        frame = replace(self.features.frame, quantiles=np.sort(task.mean(totals[0]), axis=0))
        base = Base(self.lower, frame.quantiles, self.must_correct or is_coarse(scaled))
        quantiles = base.coordinates.of(frame.inner_quantiles(task.atoms))
        descent = Descent.start(compressed if base.is_correction else scaled, quantiles)
        return Descending(self.features, self.best, base, descent)


@dataclass(frozen=True)
class Descending(Stage):
    """One step towards the barycenter of the sites' rows after the map `base`."""

    features: Features
    best: Verdict
    base: Base
    descent: Descent

    def shapes(self, task: Task) -> Shapes:
        return [self.descent.atoms.shape]

    def summands(self, task: Task, site: Participant) -> list[Array]:
        return [site.moves(task, self.descent, self.base.sample)]

    def following(self, task: Task, totals: list[Array]) -> Stage:
        if task.is_late:
            return _giving_up(task, self.features, self.best)
        descent = self.descent.stepped(*totals)
        if not descent.has_ended(task.descent_tolerance):
            return replace(self, descent=descent)
        rung = EntropicRung.over(self.base, descent.atoms, descent.gamma)
        change = 0.0 if task.ends_with_exact_plans else descent.change
        return Judging(self.features, rung, change, self.best)

    def solution(self, task: Task) -> Solution:
        atoms = self.base.coordinates.rows(self.descent.atoms)
        return Solution(self.best, atoms, self.descent.change)
