"""From a file in any format to images of one value a pixel."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import signature
from barymesh.formats.images import names
from barymesh.formats.images.stored import Placement, Stored, checked_shape, white_of
from barymesh.notices import warn

Reader = Literal["numpy", "nibabel", "tifffile", "pillow"]

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LUMA = (299, 587, 114)
"""ITU-R BT.601, in thousandths, so that a grey pixel keeps its value exactly."""


@dataclass(frozen=True, eq=False)
class Image:
    """An image or volume, in its file's own levels."""

    name: str
    """For messages."""
    values: Array
    """(rows, columns), (pages, rows, columns) or NIfTI's (i, j, k). NaN where there is no data."""
    white: float | None = None
    opacity: Array | None = None
    place: Placement | None = None
    pages: bool = False
    """Whether the first of three axes may count separate images."""


def reader_of(path: Path) -> Reader:
    """The library that reads this file. A known format that none reads is refused by name."""
    start = signature(path)
    if start.startswith(npy.MAGIC):
        return "numpy"
    names.refuse_unread(path, start)
    if names.nibabel_format(path):
        return "nibabel"
    if start.startswith(_TIFF_MAGIC):
        # Readers are imported when needed: most agents read no images, and these slow their start.
        from barymesh.formats.images import pillow

        return "pillow" if pillow.suits_tiff(path) else "tifffile"
    return "pillow"


def read_images(
    path: Path, *, channel: int | None = None, shape: tuple[int, ...] | None = None
) -> list[Image]:
    """The file's image, or its pages one by one if the support's `shape` is that of a plane."""
    is_plane = shape is not None and len(shape) == 2
    stored = _read(path, is_plane)
    if channel is None and _was_read_as_slices(path, stored, shape):
        slices = np.moveaxis(stored.values, -1, -3).reshape(-1, *stored.values.shape[-3:-1], 1)
        stored = Stored(slices, stored.white)
    values = _one_channel(path, stored, channel)
    image = Image(path.name, values, stored.white, stored.opacity, stored.place, stored.pages)
    if not (is_plane and image.pages and values.shape[1:] == shape):
        return [image]
    return [
        Image(
            f"page {k} of {path.name}",
            page,
            image.white,
            None if image.opacity is None else image.opacity[k],
        )
        for k, page in enumerate(values)
    ]


def may_be_colour(path: Path) -> bool:
    """Whether it is an array of three axes whose last one looks like RGB or RGBA."""
    if not signature(path).startswith(npy.MAGIC):
        return False
    shape = npy.open_npy(path).shape
    return len(shape) == 3 and shape[-1] in (3, 4) and min(shape[:2]) > 4


def _read(path: Path, is_plane: bool) -> Stored:
    match reader_of(path):
        case "numpy":
            return _read_array(path, is_plane)
        case "nibabel":
            from barymesh.formats.images import nifti

            return nifti.read(path)
        case "tifffile":
            from barymesh.formats.images import tiff

            return tiff.read(path)
        case "pillow":
            from barymesh.formats.images import pillow

            return pillow.read(path)


def _read_array(path: Path, is_plane: bool) -> Stored:
    array = npy.open_npy(path)
    white = white_of(array.dtype)
    is_colour = is_plane and may_be_colour(path)
    if not is_colour and (array.ndim != 4 or array.shape[-1] == 1):
        shape = checked_shape(path, array.shape)
        values = npy.finite_floats(path, array.reshape(shape))
        return Stored(values[..., None], white, pages=len(shape) == 3)
    checked_shape(path, array.shape[:-1], array.shape[-1])
    stored = Stored(npy.finite_floats(path, array), white, is_colour)
    if is_colour and array.shape[-1] == 4:
        alpha = stored.values[..., 3]
        opacity = np.clip(alpha / (white or float(alpha.max()) or 1.0), 0, 1)
        return replace(stored, values=stored.values[..., :3], opacity=opacity)
    return stored


def _was_read_as_slices(path: Path, stored: Stored, shape: tuple[int, ...] | None) -> bool:
    """A job whose support has one slice for each page of a TIFF with channels keeps its meaning."""
    *depth, rows, columns, channels = stored.values.shape
    if channels == 1 or stored.colour or not names.ends(path, names.TIFF):
        return False
    if shape != (channels * (depth[0] if depth else 1), rows, columns):
        return False
    warn(
        f"{path.name} has {channels} channels, which the support's shape takes for slices. "
        "To use one of them, run `barymesh init` again with --channel."
    )
    return True


def _one_channel(path: Path, stored: Stored, channel: int | None) -> Array:
    count = stored.values.shape[-1]
    if channel is None and stored.colour:
        luma = np.zeros(stored.values.shape[:-1])
        for k, weight in enumerate(_LUMA):
            luma += stored.values[..., k].astype(np.float64) * weight
        return luma / 1000
    if channel is None and count > 1:
        what = "volumes along its fourth axis" if names.nibabel_format(path) else "channels"
        raise InputError(
            f"{path.name} has {count} {what}. Choose one, from 0 to {count - 1}, with `channel` "
            "in the job or --channel for `init`."
        )
    if channel is not None and channel >= count:
        has = "a single channel" if count == 1 else f"{count} channels"
        raise InputError(
            f"{path.name} has {has}, so no channel {channel}. Channels are counted from 0."
        )
    return np.array(stored.values[..., channel or 0], dtype=np.float64)
