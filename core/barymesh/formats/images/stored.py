"""What every image reader returns: the file's own values, and where they lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.limits import MAX_SUPPORT_POINTS

_MOST_VALUES = 16 * MAX_SUPPORT_POINTS
"""The most values that one file may hold, over all its channels and pages."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a file says that its pixels lie. Lengths are in millimetres, except on a map."""

    affine: Array
    """(d + 1, d + 1), from a pixel's indices to its centre."""
    spacing: tuple[float, ...]
    oriented: bool
    """Whether the affine gives a place in a world. If not, the file gives only a pixel's size."""
    crs: str | None = None
    """A map's coordinate reference system. Its world has the order (y, x), or (z, y, x)."""
    unit: str | None = None
    """The unit of a map's coordinates, if the file states it."""
    names: tuple[str, ...] | None = None
    """The file's own names for a map's coordinates."""
    is_guess: bool = False
    """Whether the file states no orientation, so that the affine is its format's convention."""

    @staticmethod
    def on_map(
        affine: Array, crs: str, unit: str | None, names: Sequence[str] | None = None
    ) -> "Placement":
        """The place of a GeoTIFF or NetCDF file."""
        spacing = np.linalg.norm(affine[:-1, :-1], axis=0).tolist()
        return Placement(affine, tuple(spacing), True, crs, unit, tuple(names or ()) or None)

    @staticmethod
    def of_sizes(spacing: Sequence[float]) -> "Placement":
        """Puts the image's corner at 0, so that two resolutions of one view overlap exactly."""
        affine = np.diag([*spacing, 1.0])
        affine[:-1, -1] = np.divide(spacing, 2)
        return Placement(affine, tuple(spacing), oriented=False)


@dataclass(frozen=True, eq=False)
class Stored:
    """One file's pixels."""

    values: NDArray[Any]
    """(*shape, channels), with one channel for grey."""
    white: float | None = None
    """The level of white, if the type of the values fixes one."""
    colour: bool = False
    """Whether the channels are red, green and blue."""
    opacity: Array | None = None
    """(*shape), in [0, 1]."""
    place: Placement | None = None
    pages: bool = False
    """Whether the first of three axes may count separate images, since nothing calls it depth."""
    indices: NDArray[Any] | None = None
    """(*shape). In a file with a palette, each pixel's place in it. `values` holds the colours."""
    no_data: float | None = None
    """The value that the file declares to mean no data."""
    scales: Sequence[tuple[float, float]] = ()
    """For each channel, the factor and offset that take stored values to physical ones."""
    series: str | None = None
    """The name of the channels' axis, if each channel is an image of its own, as times are."""
    is_labels: bool = False
    """Whether the header says that the values are labels."""


def checked_shape(path: Path, stored: Sequence[int], channels: int = 1) -> tuple[int, ...]:
    """The shape of a 2-D image or 3-D volume, checked before any pixel is loaded."""
    shape = tuple(int(length) for length in stored)
    while len(shape) > 3 and shape[-1] == 1:
        shape = shape[:-1]
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"{path.name} has shape {shape}. Save a single 2-D image or 3-D volume.")
    if math.prod(shape) > MAX_SUPPORT_POINTS:
        raise InputError(
            f"{path.name} has {in_words(shape)} pixels, over the limit of "
            f"{MAX_SUPPORT_POINTS:,}. Scale it down."
        )
    if math.prod(shape) * channels > _MOST_VALUES:
        raise InputError(
            f"{path.name} has {channels:,} channels of {in_words(shape)} pixels, over the limit of "
            f"{_MOST_VALUES:,} values. Save the one channel that you need."
        )
    return shape


def white_of(dtype: np.dtype[Any]) -> float | None:
    """The level of white, for the types that have one."""
    return {"b1": 1, "u1": 255, "u2": 65535}.get(dtype.str[1:])


def in_words(shape: Sequence[float]) -> str:
    """A shape for a message, such as "28 × 28"."""
    return " × ".join(f"{length:.7g}" for length in shape)
