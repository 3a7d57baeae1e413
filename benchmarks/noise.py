"""What differential privacy costs in accuracy."""

from collections.abc import Iterator

import numpy as np

from barymesh import Free, Grid, Samples, barycenter
from barymesh.arrays import Array
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.privacy.release import released
from benchmarks.tools import Row

_LINE = Grid((-5, 5, 256))
_PATIENT_BOUNDS = {
    "age": (0, 120),
    "height": (100, 230),
    "weight": (20, 250),
    "pressure": (50, 250),
    "temperature": (30, 45),
    "glucose": (0, 30),
    "protein": (0, 200),
    "visits": (0, 40),
    "income": (0, 1_000_000),
    "score": (-5, 5),
}
"""As wide as someone would make them who had not seen the rows."""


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


def _patients(rng: np.random.Generator, site: int, rows: int) -> Array:
    """Ten columns in their own units: normal, skewed, flat and whole-numbered."""
    shift = site - 1.5
    gain = 1 + shift / 10
    columns = [
        rng.integers(18, 86 + 2 * site, rows),
        rng.normal(170 + 2 * shift, 10 * gain, rows),
        rng.lognormal(4.3 + shift / 30, 0.2, rows),
        rng.normal(125 + 4 * shift, 16 * gain, rows),
        rng.normal(36.8 + shift / 10, 0.4, rows),
        rng.gamma(9, 0.6 * gain, rows),
        rng.lognormal(0.5 + shift / 10, 1, rows),
        rng.poisson(4 * gain, rows),
        rng.lognormal(10.5 + shift / 10, 0.6, rows),
        rng.normal(shift / 3, gain, rows),
    ]
    return np.column_stack(columns).astype(np.float64)


def table_errors(trials: int, *, bounded: bool) -> Array:
    """W₁ errors (trials, columns) for four sites of 10,000 rows, in standard deviations."""
    rng = np.random.default_rng(0)
    support = Free(list(_PATIENT_BOUNDS), joint=False, bounds=_PATIENT_BOUNDS if bounded else None)
    errors = []
    for _ in range(trials):
        tables = [_patients(rng, site, 10_000) for site in range(4)]
        truth = np.sort(tables, axis=1).mean(axis=0)
        result = barycenter(map(Samples, tables), support, privacy={"epsilon": 1, "masked": True})
        answer = result.quantile((np.arange(len(truth)) + 0.5) / len(truth))
        errors.append(np.abs(answer - truth).mean(axis=0) / truth.std(axis=0))
    return np.array(errors)


def ordinary_tables() -> Iterator[Row]:
    for bounded in (True, False):
        errors = table_errors(15, bounded=bounded)
        by_column = np.median(errors, axis=0)
        yield Row(
            f"4 sites of 10,000 rows, 10 columns, ε = 1, with{'' if bounded else 'out'} bounds",
            f"median W₁ error {np.median(errors):.3f} sd; {by_column.max():.3f} sd in the worst "
            f"column, {list(_PATIENT_BOUNDS)[by_column.argmax()]}",
        )


def accuracy() -> Iterator[Row]:
    for rows in (200, 1000, 10_000):
        error = median_error(rows, 51)
        workload = f"4 sites of {rows:,} rows at ε = 1: median W₁ error"
        yield Row(workload, f"{error:.4f} sd")
