"""Array types shared by the package."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from barymesh.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Floats = NDArray[np.floating[Any]]
"""float32 or float64: a vector as it travels between agents."""

State = dict[str, NDArray[Any]]
"""All that an object needs to carry on after a restart, as named plain arrays."""

CHUNK = 1 << 17
"""Entries in a temporary matrix. Bounds memory, and 1 MB stays in a core's cache."""

# glibc unmaps freed memory above a limit that follows the largest block freed so far: see
# M_MMAP_THRESHOLD in mallopt(3). Faulting temporaries in anew can double a round's time, and
# this block, which is never touched, raises the limit.
np.empty(30 << 20, dtype=np.uint8)

FLOOR = -700.0
"""Exponents are raised to this, because exp is slow where it underflows."""


def floored_exp(exponents: Array) -> Array:
    """exp, in place, of exponents raised to `FLOOR`."""
    np.maximum(exponents, FLOOR, out=exponents)
    return np.exp(exponents, out=exponents)


def row_chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices of `rows` that hold about `CHUNK` entries each, and at least one row."""
    count = max(1, CHUNK // max(width, 1))
    return (slice(start, min(start + count, rows)) for start in range(0, rows, count))


def along_axis(values: Array, matrix: Array, later: int) -> Array:
    """Multiply one axis of each row's flat grid by a matrix. The axes after it hold `later`."""
    shape = (len(values), values.shape[1] // len(matrix) * matrix.shape[1])
    if later == 1:
        return (values.reshape(-1, len(matrix)) @ matrix).reshape(shape)
    return (matrix.T @ values.reshape(-1, len(matrix), later)).reshape(shape)


def real_array(values: Any, what: str) -> Array:
    """Floats, which may be NaN or infinite. What pandas marks as missing becomes NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        if hasattr(values, "iloc"):
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what}: not an array of real numbers. Give numbers only.") from None


def finite_array(values: ArrayLike, what: str) -> Array:
    if hasattr(values, "recordmask") and np.ma.is_masked(values):
        raise InputError(f"{what}: some values are masked. Remove them, or use `.filled(...)`.")
    array = real_array(values, what)
    if not np.isfinite(array).all():
        raise InputError(f"{what}: holds NaN or infinity. Remove or replace those values.")
    return array


def as_points(values: ArrayLike, what: str) -> Array:
    """Finite coordinates as (N, d). A flat list is N points in one dimension."""
    points = finite_array(values, what)
    if points.ndim not in (1, 2) or points.size == 0:
        raise InputError(f"{what} have shape {points.shape}. Give one row for each point.")
    return points.reshape(len(points), -1)


def checksum(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()[:16]


def nest(prefix: str, state: State) -> State:
    return {f"{prefix}.{key}": value for key, value in state.items()}


def unnest(prefix: str, state: State) -> State:
    start = f"{prefix}."
    return {key.removeprefix(start): v for key, v in state.items() if key.startswith(start)}
