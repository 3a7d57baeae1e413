"""Codes that stand for a missing value, such as -999: those that a job lists, and likely others."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

_NINES = [10**digits - 1 for digits in range(2, 10)]
_SIZES = [
    *_NINES,
    *(nines - less for nines in _NINES for less in (1, 2, 3)),
    *(nines // 9 * digit for nines in _NINES[:4] for digit in (7, 8)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = [*_SIZES, *(-size for size in _SIZES), -9, -8, -7, -1, -32768, 1e20, 1e30, -1e30]
USUAL_CODES = np.unique([_CODES, np.array(_CODES, np.float32)])
"""Numbers that surveys and instruments write where they have no value, in both precisions."""

_FEWEST_VALUES = 8
"""Fewer other values than this do not show where a column's ordinary range is."""


def warn_of_likely_codes(table: Table, indices: Sequence[int], values: Array) -> None:
    """Warn of usual codes that lie far from the other values of their column.

    `values` is `table.floats(indices)`. A table whose `missing` is an empty list has no codes.
    """
    if table.missing == ():
        return
    extremes = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
    suspects = np.flatnonzero(np.isin(extremes, USUAL_CODES).any(axis=0))
    found = {k: codes for k in suspects.tolist() if (codes := _outlying_codes(values[:, k]))}
    if not found:
        return
    written = " ".join(f"{code:.9g}" for code in sorted(set().union(*found.values())))
    names = listing([f'"{shorten(table.names[indices[k]], 36)}"' for k in found], 4)
    warn(
        f"{table.source} has {written} in {names}, far from the other values. If that is a code "
        f"for a missing value, pass --missing {written}, or list it under the measure's `missing`. "
        "If it is a real value, write `missing: []`."
    )


def _outlying_codes(column: Array) -> set[float]:
    column = column[~np.isnan(column)]
    is_code = np.isin(column, USUAL_CODES)
    others = column[~is_code]
    if len(others) < _FEWEST_VALUES:
        return set()
    codes = np.unique(column[is_code])
    low = others.min()
    high = others.max()
    # A large code may also be a heavy tail's last value, so it must be far out, or else recur.
    margin = (high - low) * (0.5 if is_code.sum() > len(codes) else 2)
    is_far = (codes < low - margin) | (codes > high + margin)
    if low >= 0:
        # -1 is an ordinary value on a short scale such as -1, 0, 1.
        is_short_scale = low == 0 and high <= 10 and not (others % 1).any()
        is_far = np.where(codes < 0, (codes < -1) | (not is_short_scale), is_far)
    return set(codes[is_far].tolist())
