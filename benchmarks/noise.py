"""What differential privacy costs in accuracy."""

from collections.abc import Iterator

import numpy as np

from barymesh import Grid, Samples, barycenter
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.privacy.release import released
from benchmarks.tools import Row

_LINE = Grid((-5, 5, 256))


def median_error(rows: int, trials: int) -> float:
    """W₁ from the barycenter of four noisy sites to that of their rows, in standard deviations."""
    rng = np.random.default_rng(0)
    [axis] = _LINE.axes
    # Each point's mass fills its cell, as in a result's own quantiles.
    edges = axis.start + axis.step * (np.arange(axis.points + 1) - 0.5)
    errors = []
    for _ in range(trials):
        tables = [
            rng.normal(-1, 0.8, rows),
            rng.normal(-0.3, 1.2, rows),
            rng.gamma(4, 0.45, rows) - 1.4,
            rng.normal(0.9, 1.1, rows),
        ]
        truth = np.sort(tables).mean(axis=0)
        sites = [Member("site", Samples(table), privacy=Privacy(epsilon=1)) for table in tables]
        measures = [released(site, _LINE, None).measure for site in sites]
        masses = barycenter(measures, _LINE, tolerance=1e-3).barycenter
        answer = np.interp((np.arange(rows) + 0.5) / rows, np.cumsum([0, *masses]), edges)
        errors.append(np.abs(answer - truth).mean() / truth.std())
    return float(np.median(errors))


def accuracy() -> Iterator[Row]:
    for rows in (200, 1000, 10_000):
        error = median_error(rows, 51)
        workload = f"4 sites of {rows:,} rows at ε = 1: median W₁ error"
        yield Row(workload, f"{error:.4f} sd")
