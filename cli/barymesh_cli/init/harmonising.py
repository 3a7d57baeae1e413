"""Choices for tables of samples: joint or separate columns, codes, and the sites' weights."""

from collections.abc import Sequence

import numpy as np

from barymesh.formats.files import counted, listing, shorten
from barymesh.formats.tables.missing import USUAL_CODES
from barymesh.formats.tables.reading import Weighted
from barymesh.formats.tables.table import Table
from barymesh.limits import MAX_COLUMNS
from barymesh.notices import warn

_WIDE = 200
"""Past this many columns, few studies have the rows to estimate the dependence between them."""
_MOST_LOST = 0.1
"""The share of all rows that gaps may cost a joint job. Any one site may lose half."""
_LARGEST_CODE = 10
_FEWEST_ROWS_A_CODE = 4
_FEWEST_ROWS = 20
_COUNT_MATRIX_COLUMNS = 100


def reason_to_separate(sites: Sequence[Table], columns: Sequence[str]) -> str | None:
    """Why each column should get a barycenter of its own, or None if there is no reason."""
    count = len(columns)
    if count == 1:
        return None
    if count > _WIDE:
        return f"there are {count:,} columns"
    if not sites:
        return None
    if (fewest := min(map(len, sites))) < count:
        return f"a site has only {counted(fewest, 'row')} for {count} columns"
    gaps = [np.isnan(site.floats(columns)) for site in sites]
    lost = np.array([(own.any(axis=1) & ~own.all(axis=1)).sum() for own in gaps])
    rows = np.array([len(site) for site in sites])
    if lost.sum() > max(_MOST_LOST * rows.sum(), 2) or (2 * lost > rows).any():
        return f"missing cells would cost {lost.sum():,} of the {rows.sum():,} rows"
    return None


def note_on_separate(reason: str, column_count: int) -> str:
    """What `init` says when it chooses `joint: false` by itself."""
    note = (
        f"Each column is treated alone (joint: false), because {reason}. The result says nothing "
        "about dependence between columns."
    )
    return f"{note} To treat them together, pass --joint." if column_count <= MAX_COLUMNS else note


def coded_columns(tables: Sequence[Table], columns: Sequence[str]) -> list[str]:
    """The columns that hold only a few small whole numbers, each of which recurs."""
    rows = sum(map(len, tables))
    if rows < _FEWEST_ROWS:
        return []
    is_whole = np.ones(len(columns), dtype=bool)
    is_small = np.ones(len(columns), dtype=bool)
    for table in tables:
        candidates = np.flatnonzero(is_whole)
        values = table.floats([columns[k] for k in candidates.tolist()])
        is_whole[candidates] = ~(values > np.floor(values)).any(axis=0)
        is_large = np.abs(values) > _LARGEST_CODE
        is_large[is_large] = ~np.isin(values[is_large], USUAL_CODES)
        is_small[candidates] &= ~is_large.any(axis=0)
    if len(columns) > _COUNT_MATRIX_COLUMNS and is_whole.mean() > 0.9:
        # In a matrix of counts, such as one of genes, small numbers are measurements.
        return []
    small = [columns[k] for k in np.flatnonzero(is_whole & is_small).tolist()]
    return [name for name in small if _FEWEST_ROWS_A_CODE * _distinct(tables, name) <= rows]


def _distinct(tables: Sequence[Table], name: str) -> int:
    return len(np.unique(np.concatenate([table.floats([name]) for table in tables])))


def warn_of_numbered_categories(tables: Sequence[Table], covariates: Sequence[str]) -> None:
    """A covariate of numbers has a straight-line effect, which codes such as 1, 2, 3 may not."""
    numeric = [name for name in covariates if all(t.is_numeric(t.index(name)) for t in tables)]
    for name in coded_columns(tables, numeric):
        values = np.concatenate([table.floats([name]) for table in tables])
        if len(np.unique(values[~np.isnan(values)])) > 2:
            warn(
                f'the covariate "{shorten(name)}" holds numbers, so its effect is taken to be a '
                "straight line. If they stand for categories, write them as words."
            )


def site_weights(samples: Sequence[Weighted], choice: str | None) -> tuple[list[float] | None, str]:
    """The sites' weights, or None for equal ones, and a note. `choice` is that of --weights."""
    if choice != "size":
        return None, (
            "Every site has the same weight, whatever its number of rows. To weigh sites by their "
            "rows, pass --weights size."
        )
    sizes = [len(points) if own is None else float(f"{own.sum():.12g}") for points, own in samples]
    what = "numbers of rows" if samples[0][1] is None else "sums of the rows' weights"
    return sizes, (
        f"Sites are weighted by size ({listing([f'{size:g}' for size in sizes], 6)}). These "
        f"weights are the sites' exact {what}, and privacy.epsilon does not cover them."
    )
