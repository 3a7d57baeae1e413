"""Scientific TIFF, through tifffile: channels, stacks, deep colour and voxel sizes."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import reading, require, shorten
from barymesh.formats.images import pillow
from barymesh.formats.images.stored import Placement, Stored, checked_shape, in_words, white_of
from barymesh.notices import warn

_MILLIMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("inch", "in"), 25.4),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1.0),
    **dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
    **dict.fromkeys(("å", "\\u00c5", "angstrom"), 1e-7),
}
_WHITE_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 2, 3, 6
_PREMULTIPLIED, _ALPHA = 1, 2


def read(path: Path) -> Stored:
    """Axes come out as (depth, rows, columns), whatever their order in the file."""
    with _opened(path) as file:
        series, *further = _images(file)
        page = series.keyframe
        if further:
            return _read_series_as_pages(path, file)
        sizes = dict(zip(series.axes, series.shape, strict=True))
        others = [k for k, axis in enumerate(series.axes) if axis not in "YXCS"]
        stacked = [k for k in others if series.shape[k] > 1]
        if len(stacked) > 1 or not {"Y", "X"} <= set(sizes):
            raise InputError(
                f"{path.name} has axes {series.axes} of {in_words(series.shape)}. "
                "Save a single 2-D image or 3-D volume, such as one time point."
            )
        stored = [*(series.shape[k] for k in stacked), sizes["Y"], sizes["X"]]
        shape = checked_shape(path, stored, sizes.get("C", 1) * sizes.get("S", 1))
        npy.check_real(path, series.dtype)
        order = [*others, *(series.axes.index(axis) for axis in "YXCS" if axis in sizes)]
        values = _decoded(path, series).transpose(order).reshape(*shape, -1)
        is_deep = bool(stacked) and series.axes[stacked[0]] == "Z"
        place = _place(path, file, len(shape)) if is_deep or not stacked else None
        # ImageJ calls the pages of any stack slices, so only a stated size makes them depth.
        pages = bool(stacked) and place is None
        image = _interpreted(values, page, file.is_imagej, place, pages=pages)
        # GDAL marks the pixels that have data in a page of its own.
        for other in file.series:
            if other.keyframe.is_mask and other.shape == shape:
                return replace(image, opacity=(_decoded(path, other) > 0).astype(np.float64))
        return image


def _images(file: Any) -> list[Any]:
    """The file's series, without overviews and masks."""
    full = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    return full or file.series[:1]


def tiff_tags(path: Path) -> dict[int, Any]:
    """The tags of the first page, by their codes."""
    with _opened(path) as file:
        return {tag.code: tag.value for tag in file.pages.first.tags}


def depth(path: Path) -> np.dtype[Any]:
    """The type in which an image like this one is written."""
    with _opened(path) as file:
        dtype = _images(file)[0].dtype
    return np.dtype(dtype.str[1:] if dtype.kind == "u" and white_of(dtype) else np.float32)


def write(
    pixels: NDArray[Any], template: Path, target: Path, spacing: Sequence[float] | None
) -> None:
    """Write for ImageJ, with `spacing` or else the template's voxel sizes."""
    with _opened(template) as file:
        if spacing is None and (place := _place(template, file, pixels.ndim)):
            spacing = place.spacing
    import tifffile

    metadata: dict[str, Any] = {"axes": "ZYX"[-pixels.ndim :]}
    resolution = None
    if spacing:
        *thickness, height, width = (1000 * size for size in spacing)
        metadata |= {"unit": "um", **({"spacing": thickness[0]} if thickness else {})}
        resolution = (1 / width, 1 / height)
    tifffile.imwrite(target, pixels, imagej=True, resolution=resolution, metadata=metadata)


class _Faults(logging.Handler):
    """Collects tifffile's log, which is its only report that a stack is cut short."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        text = re.sub(r"^<[^>]*> ", "", record.getMessage())
        if record.levelno >= logging.ERROR or re.search("missing|corrupt|failed to", text):
            self.found.append(text)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    require("tifffile", "tiff", path, "a scientific TIFF")
    import tifffile

    logger = logging.getLogger("tifffile")
    faults = _Faults()
    logger.addHandler(faults)
    try:
        with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
            if faults.found:
                raise ValueError(faults.found[0])
    finally:
        logger.removeHandler(faults)


def _read_series_as_pages(path: Path, file: Any) -> Stored:
    """A stack that was written a page at a time has a series for each page."""
    images = _images(file)
    first = images[0]
    if file.is_ome or any((s.shape, s.axes) != (first.shape, first.axes) for s in images):
        raise InputError(
            f"{path.name} holds {len(images)} separate images, such as positions or "
            "previews. Save each one that you need to a file of its own."
        )
    if first.axes not in ("YX", "YXS"):
        raise InputError(f"{path.name} holds several stacks. Save each to a file of its own.")
    shape = checked_shape(path, (len(images), *first.shape[:2]), math.prod(first.shape[2:]))
    npy.check_real(path, first.dtype)
    values = np.stack([_decoded(path, series) for series in images]).reshape(*shape, -1)
    return _interpreted(values, first.keyframe, False, None, pages=True)


def _decoded(path: Path, series: Any) -> NDArray[Any]:
    try:
        return np.asarray(series.asarray())
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
    # Pillow has the common codecs, LZW among them, but only for the types that it can hold.
    values = pillow.raw_pages(path, [page.index for page in series.pages])
    fits = values is not None and values.size == series.size
    if values is None or not fits or values.itemsize != series.dtype.itemsize:
        raise InputError(
            f"{path.name} uses {series.keyframe.compression.name} compression, which for this "
            "type of pixel needs imagecodecs. Install it with: pip install 'barymesh[codecs]'"
        )
    if series.axes.endswith("SYX"):
        values = np.moveaxis(values, -1, -3)
    if series.keyframe.photometric == _WHITE_IS_ZERO and values.itemsize == 1:
        values = ~values
    return values.astype(series.dtype).reshape(series.shape)


def _interpreted(
    values: NDArray[Any], page: Any, is_imagej: bool, place: Placement | None, *, pages: bool
) -> Stored:
    white = 2**page.bitspersample - 1 if white_of(values.dtype) else None
    values = _upright(values, page.tags.valueof("Orientation", 1))
    samples = page.samplesperpixel
    opacity = None
    if samples == values.shape[-1] and page.extrasamples[-1:] in ((_PREMULTIPLIED,), (_ALPHA,)):
        full = white or (1.0 if values.dtype.kind == "f" else np.iinfo(values.dtype).max)
        opacity = np.clip(values[..., -1] / full, 0, 1).astype(np.float64)
        values = values[..., :-1]
        if page.extrasamples[-1] == _PREMULTIPLIED:
            values = values / np.where(opacity > 0, opacity, 1)[..., None]
    colour = page.photometric in (_RGB, _YCBCR) and values.shape[-1] == 3
    # In ImageJ a palette is only a way to show the measured values.
    if page.photometric == _PALETTE and not is_imagej:
        indices = values[..., 0]
        return Stored(page.colormap.T[indices] >> 8, 255, True, opacity, place, pages, indices)
    if page.photometric == _WHITE_IS_ZERO and white:
        values = white - values
    return Stored(values, white, colour, opacity, place, pages)


def _upright(values: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Apply TIFF's Orientation tag, which numbers the eight rotations and mirror images."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(-2, -3)
    if orientation in (2, 3, 6, 7):
        values = np.flip(values, -2)
    if orientation in (3, 4, 7, 8):
        values = np.flip(values, -3)
    return values


def _place(path: Path, file: Any, axes: int) -> Placement | None:
    """Voxel sizes from ImageJ, OME or Zeiss metadata. A plain TIFF's resolution is for printing."""
    sizes: list[tuple[Any, str]]
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        keys = {} if pixels is None else pixels.attrib
        sizes = [
            (keys.get(f"PhysicalSize{axis}"), keys.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "ZYX"
        ]
    elif file.is_lsm:
        sizes = [(file.lsm_metadata.get(f"VoxelSize{axis}"), "m") for axis in "ZYX"]
    elif file.is_imagej and (unit := (keys := file.imagej_metadata).get("unit")):
        across, down = file.pages.first.resolution
        sizes = [
            (keys.get("spacing", 1), keys.get("zunit", unit)),
            (1 / down if down else None, keys.get("yunit", unit)),
            (1 / across if across else None, unit),
        ]
    else:
        return None
    sizes = sizes[-axes:]
    if all(size is None or unit in ("pixel", "pixels") for size, unit in sizes):
        return None
    spacing = [abs(float(size or 0)) * _millimetres(str(unit)) for size, unit in sizes]
    if not all(0 < size < math.inf for size in spacing):
        given = shorten(", ".join(f"{size} {unit}" for size, unit in sizes), 80)
        warn(f"{path.name} has voxel sizes that cannot be used ({given}), so they are ignored.")
        return None
    return Placement.of_sizes([float(f"{size:.7g}") for size in spacing])


def _millimetres(unit: str) -> float:
    return _MILLIMETRES.get(unit.lower()) or _MILLIMETRES.get(unit.lower().removesuffix("s"), 0.0)
