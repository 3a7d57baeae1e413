"""The map of a site that took no part in the run. It climbs the ladder alone, towards the atoms."""

from collections.abc import Iterator

import numpy as np

from barymesh.arrays import Array
from barymesh.results.findings import ALIKE, Fit
from barymesh.solvers.free.joint.constraints import Constraints, disorders
from barymesh.solvers.free.joint.descent import final_gamma
from barymesh.solvers.free.joint.frame import Coordinates, Frame, scale_of
from barymesh.solvers.free.joint.misfit import MOST_FEATURES, Features, misfit_of
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.rungs import AffineRung, Base, EntropicRung, Rung, is_coarse
from barymesh.solvers.free.joint.scatter import reciprocal
from barymesh.solvers.free.joint.table import Sample, Table
from barymesh.solvers.free.piecewise import along


def fit_new_site(
    points: Array, masses: Array, atoms: Array, scale: Array | None = None
) -> tuple[Array, Fit]:
    """The stored form of the map from weighted `points` to `atoms`, and how well it fits.

    `scale` is the job's own, or None for the atoms' spreads.
    """
    count = len(atoms)
    table = Table(points, masses, count)
    target = Table(atoms, np.full(count, 1 / count), count)
    frame = _frame(table, target, scale)
    root = target.scatter.root * reciprocal(frame.spread)[:, None]
    first = Rung(frame, Constraints.of(frame, root @ root.T, disorders(atoms)))
    features = Features(frame, _moments(target, frame.compressed), MOST_FEATURES)
    wanted = features.summands(target.sample)
    judged: list[tuple[float, Rung]] = []

    def best() -> tuple[float, Rung]:
        return min(judged, key=lambda verdict: verdict[0])

    def rungs() -> Iterator[Rung]:
        yield first
        scaled_root = target.scatter.root * reciprocal(frame.scale)[:, None]
        yield AffineRung(frame, first.constraints, scaled_root)
        lower = best()[1]
        for is_correction in [True] if is_coarse(_moments(target, frame.scaled)) else [False, True]:
            base = Base(lower, target.quantiles, is_correction)
            gamma = final_gamma(_moments(target, base.coordinates))
            yield EntropicRung.over(base, base.coordinates.of(target.sample.points), gamma)

    for rung in rungs():
        own = features.summands(rung.held_out_sample(table))
        judged.append((misfit_of(*map(np.add, own, wanted)), rung))
        if best()[0] < ALIKE:
            break
    misfit, rung = best()
    return rung.fit(table).packed(), Fit(rung.name, misfit)


def _moments(target: Table, coordinates: Coordinates) -> Moments:
    points, masses = target.sample
    return Moments.of(Moments.summands(Sample(coordinates.of(points), masses), 1, len(points)))


def _frame(table: Table, target: Table, scale: Array | None) -> Frame:
    """The atoms' statistics. Atoms are means, so the true range is wider than theirs."""
    limits = target.range.copy()
    for column, extremes in enumerate(table.range.T):
        knots, firsts = np.unique(table.quantiles[:, column], return_index=True)
        low, high = along(extremes, knots, target.quantiles[firsts, column])
        limits[:, column] = min(low, limits[0, column]), max(high, limits[1, column])
    centre, spread = target.scatter.mean, target.scatter.spread
    row_share = 1 / min(table.rows.effective_rows, target.rows.effective_rows)
    is_short = len(table.rows.points) <= len(centre)
    return Frame(
        centre, spread, limits, target.quantiles, scale_of(spread, scale), row_share, is_short
    )
