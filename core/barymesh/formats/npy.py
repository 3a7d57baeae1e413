"""NumPy's own format."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import reading

MAGIC = b"\x93NUMPY"


def open_npy(path: Path) -> NDArray[Any]:
    """Memory-map the file, so that its shape can be checked before any of it is loaded."""
    with reading(path, "a NumPy array"):
        try:
            array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if "Python objects" not in str(error):
                raise
            raise InputError(
                f"{path.name} holds Python objects, which are unsafe to load. "
                "Save array.astype(float) instead."
            ) from None
    if array.size == 0:
        raise InputError(f"{path.name} holds an empty array. Export it again.")
    return array


def finite_floats(path: Path, array: NDArray[Any]) -> Array:
    """A float64 copy of an array that must have no gaps."""
    check_real(path, array.dtype)
    with reading(path, "an array"), np.errstate(over="ignore", invalid="ignore"):
        values = np.array(array, dtype=np.float64, order="C", ndmin=1)
    finite = np.isfinite(values)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), values.shape)
        raise InputError(
            f"{path.name} has {values[index]} at index {[int(i) for i in index]}. "
            "Replace it with a number (0 for no mass)."
        )
    return values


def check_real(path: Path, dtype: np.dtype[Any]) -> None:
    """Refuse an array of anything but real numbers."""
    if dtype.kind not in "biuf":
        raise InputError(
            f"{path.name} holds values of type {dtype.name}. Save it with plain real numbers."
        )
