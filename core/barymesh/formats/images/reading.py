"""From a file in any format to images of one value a pixel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import signature
from barymesh.formats.images import names
from barymesh.formats.images.stored import Placement, Stored, checked_shape, white_of
from barymesh.notices import warn

Reader = Literal["numpy", "nibabel", "xarray", "tifffile", "pillow"]

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LUMA = (299, 587, 114)
"""ITU-R BT.601, in thousandths, so that a grey pixel keeps its value exactly."""
_NETCDF_MAGIC = (b"CDF\x01", b"CDF\x02")
_SAME_CODE = 2e-6
"""A float matches a no-data code within this share of it, since codes are written rounded."""


@dataclass(frozen=True)
class Selection:
    """The job keys of the same names, which say what a file's values are."""

    channel: int | None = None
    variable: str | None = None
    palette: Literal["index", "colour"] | None = None
    missing: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Image:
    """An image or volume, in its file's own levels."""

    name: str
    """What messages call it."""
    values: Array
    """(rows, columns), (pages, rows, columns) or NIfTI's (i, j, k). NaN where there is no data."""
    white: float | None = None
    opacity: Array | None = None
    place: Placement | None = None
    pages: bool = False
    """Whether the first of three axes may count separate images."""
    declares_gaps: bool = False
    """Whether the file or the job says how missing data is marked, so that NaN is expected."""
    is_integer: bool = False
    is_labels: bool = False
    """Whether the file's header says that the values are labels."""
    indices: Array | None = None
    """The palette indices, if the palette has colours and the job does not ask for those."""
    is_indexed: bool = False
    """Whether `values` are the palette indices."""


def reader_of(path: Path) -> Reader:
    """The library that reads this file. A known format that none reads is refused by name."""
    start = signature(path)
    if start.startswith(npy.MAGIC):
        return "numpy"
    names.refuse_unread(path, start)
    if names.nibabel_format(path):
        return "nibabel"
    if names.ends(path, names.NETCDF) or start.startswith(_NETCDF_MAGIC):
        return "xarray"
    if start.startswith(_TIFF_MAGIC):
        # Readers are imported when needed: most agents read no images, and these slow their start.
        from barymesh.formats.images import pillow

        return "pillow" if pillow.suits_tiff(path) else "tifffile"
    return "pillow"


def read_images(
    path: Path, selection: Selection | None = None, *, shape: tuple[int, ...] | None = None
) -> list[Image]:
    """The file's image, or else its images one by one.

    Those are the steps of a NetCDF series, or a stack's pages if the support's `shape` is a plane.
    """
    selection = selection or Selection()
    channel = selection.channel
    is_plane = shape is not None and len(shape) == 2
    stored = _read(path, is_plane, selection.variable)
    if stored.series and channel is None:
        return [
            _image(f"{stored.series} {k} of {path.name}", stored, replace(selection, channel=k))
            for k in range(stored.values.shape[-1])
        ]
    if channel is None and _was_read_as_slices(path, stored, shape):
        slices = np.moveaxis(stored.values, -1, -3).reshape(-1, *stored.values.shape[-3:-1], 1)
        stored = Stored(slices, stored.white)
    _check_channel(path, stored, channel)
    image = _image(path.name, stored, selection)
    if not (is_plane and image.pages and image.values.shape[1:] == shape):
        return [image]
    return [
        replace(
            image,
            name=f"page {k} of {path.name}",
            values=page,
            opacity=None if image.opacity is None else image.opacity[k],
            indices=None if image.indices is None else image.indices[k],
            pages=False,
        )
        for k, page in enumerate(image.values)
    ]


def read_place(path: Path, variable: str | None) -> tuple[tuple[int, ...], Placement | None]:
    """The shape and place of a scan or a map, from its header alone. Other files give None."""
    if names.nibabel_format(path):
        from barymesh.formats.images import nifti

        return nifti.read_grid(path)
    if names.ends(path, names.NETCDF):
        from barymesh.formats.images import netcdf

        return netcdf.read_grid(path, variable)
    if tags := tiff_tags(path):
        from barymesh.formats.images import geotiff

        if place := geotiff.placement(path, tags):
            return geotiff.shape_of(tags), place
    return (), None


def tiff_tags(path: Path) -> dict[int, Any]:
    """The tags of a TIFF's first page, by their codes. Other formats have none."""
    if not signature(path).startswith(_TIFF_MAGIC):
        return {}
    from barymesh.formats.images import pillow, tiff

    try:
        return pillow.tiff_tags(path)
    except InputError:
        return tiff.tiff_tags(path)


def may_be_colour(path: Path) -> bool:
    """Whether it is an array of three axes whose last one looks like RGB or RGBA."""
    if not signature(path).startswith(npy.MAGIC):
        return False
    shape = npy.open_npy(path).shape
    return len(shape) == 3 and shape[-1] in (3, 4) and min(shape[:2]) > 4


def _read(path: Path, is_plane: bool, variable: str | None) -> Stored:
    match reader_of(path):
        case "numpy":
            return _read_array(path, is_plane)
        case "nibabel":
            from barymesh.formats.images import nifti

            return nifti.read(path)
        case "xarray":
            from barymesh.formats.images import netcdf

            return netcdf.read(path, variable)
        case reader:
            from barymesh.formats.images import geotiff, pillow, tiff

            stored = tiff.read(path) if reader == "tifffile" else pillow.read(path)
            return geotiff.interpreted(path, stored, tiff_tags(path))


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
    """Whether the support has one slice for each page of a TIFF with channels.

    Early releases read such files as plain stacks, and their jobs keep that meaning.
    """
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


def _check_channel(path: Path, stored: Stored, channel: int | None) -> None:
    count = stored.values.shape[-1]
    if channel is None and count > 1 and not stored.colour:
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


def _image(name: str, stored: Stored, selection: Selection) -> Image:
    """One value for each pixel, in physical units, with NaN where there is no data."""
    channel = selection.channel
    indices = stored.indices
    # As in GDAL, a map's palette is only a way to show its values.
    is_map = stored.place is not None and stored.place.crs is not None
    palette = selection.palette or ("index" if is_map and channel is None else None)
    is_coloured = indices is not None and palette != "colour" and np.ptp(stored.values, -1).any()
    if indices is not None and palette == "index":
        stored = replace(stored, values=indices[..., None], white=None, colour=False)
        channel = None
    is_mixed = stored.colour and channel is None
    raw = stored.values if is_mixed else stored.values[..., channel or 0, None]
    values = _luma(raw) if is_mixed else np.array(raw[..., 0], dtype=np.float64)
    white = stored.white
    if stored.scales and not is_mixed:
        factor, offset = stored.scales[channel or 0]
        values = values * factor + offset
        white = None
    codes = [*selection.missing, *([] if stored.no_data is None else [stored.no_data])]
    for code in codes:
        values[_matching(raw if indices is None else indices[..., None], code)] = np.nan
    return Image(
        name,
        values,
        white,
        stored.opacity,
        stored.place,
        stored.pages,
        declares_gaps=bool(codes),
        is_integer=raw.dtype.kind in "iu" and not is_mixed and not stored.scales,
        is_labels=stored.is_labels,
        indices=indices if is_coloured and channel is None else None,
        is_indexed=indices is not None and palette == "index",
    )


def _luma(colours: Array) -> Array:
    luma = np.zeros(colours.shape[:-1])
    for k, weight in enumerate(_LUMA):
        luma += colours[..., k].astype(np.float64) * weight
    return luma / 1000


def _matching(raw: Array, code: float) -> Mask:
    """The pixels that hold the code in every channel."""
    if raw.dtype.kind != "f":
        return np.asarray((raw == code).all(axis=-1))
    return np.asarray(np.isclose(raw.astype(np.float64), code, _SAME_CODE, 0).all(axis=-1))
