"""PNG, JPEG, TIFF and the like, through Pillow."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

from barymesh.errors import InputError
from barymesh.formats.files import reading
from barymesh.formats.images.stored import Stored, checked_shape
from barymesh.notices import library_filters, warn

# Naming the formats keeps out those for which Pillow would start another program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_BITS, _PHOTOMETRIC, _DESCRIPTION, _SAMPLES, _EXTRA, _SAMPLE_FORMAT = 258, 262, 270, 277, 338, 339
_SUBFILE_TYPE, _COMPRESSION = 254, 259
_BYTE_COUNTS = (279, 325)
_OVERVIEW = 1
"""The bit of a page's subfile type that marks a copy at a lower resolution."""
_MICROSCOPES = {34412, 33629}
"""The tags of Zeiss LSM and MetaMorph STK."""
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _CMYK, _LAB = 0, 1, 5, 8
_LOW_BYTES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L", "LA;16B": "RGBA"}
"""Pillow keeps only the high byte of 16-bit colour. These raw modes make it read the low byte."""


@contextmanager
def open_picture(path: Path) -> Iterator[Image.Image]:
    """The picture with its header read and its pixels still on disk."""
    with reading(path, "an image"), path.open("rb") as stream, library_filters():
        warnings.filterwarnings("ignore", module="PIL")
        if path.suffix.lower() in (".tif", ".tiff"):
            # Pillow only warns of a stack that is cut short, and would return its first pages.
            warnings.filterwarnings("error", message=".*(?:[Cc]orrupt|Truncated)", module="PIL")
        try:
            picture = Image.open(stream, formats=_FORMATS)
        except UnidentifiedImageError:
            raise InputError(
                f"{path.name} is damaged, or not an image in a known format. "
                "Save it as PNG, JPEG, TIFF, NIfTI or npy."
            ) from None
        except Image.DecompressionBombError:
            raise InputError(f"{path.name} has far too many pixels. Scale it down.") from None
        with picture:
            yield picture


def read(path: Path) -> Stored:
    """The picture upright, or the pages of a TIFF as a stack."""
    pages: list[Stored] = []
    with open_picture(path) as picture:
        numbers = _page_numbers(path, picture)
        count = len(numbers)
        size = picture.size
        checked_shape(path, size[::-1] if count == 1 else (count, *size[::-1]))
        if _packing(picture) in _LOW_BYTES:
            return _read_deep_png(path, picture)
        for number in numbers:
            picture.seek(number)
            if pages and picture.size != size:
                raise InputError(
                    f"{path.name} has pages of different sizes. Save it without previews."
                )
            pages.append(_read_page(picture))
            size = picture.size
    if count == 1:
        return pages[0]
    values = np.stack(np.broadcast_arrays(*(page.values for page in pages)))
    opacity = None
    if any(page.opacity is not None for page in pages):
        solid = np.ones(values.shape[1:3])
        opacity = np.stack([solid if page.opacity is None else page.opacity for page in pages])
    planes = [page.indices for page in pages if page.indices is not None]
    indices = np.stack(planes) if len(planes) == count else None
    is_colour = values.shape[-1] == 3
    return Stored(values, pages[-1].white, is_colour, opacity, pages=True, indices=indices)


def suits_tiff(path: Path) -> bool:
    """Whether Pillow is the reader for this TIFF. Those that it would misread go to tifffile."""
    try:
        with open_picture(path) as picture:
            tags = dict(getattr(picture, "tag_v2", {}))
            count = getattr(picture, "n_frames", 1)
            is_swapped = _is_swapped_twice(picture)
    except InputError:
        return False
    if tags.get(_PHOTOMETRIC) in (_CMYK, _LAB):
        return True
    text = str(tags.get(_DESCRIPTION, ""))
    bits = max(tags.get(_BITS, (1,)))
    samples = tags.get(_SAMPLES, 1)
    kind = max(tags.get(_SAMPLE_FORMAT, (1,)))
    is_grey = tags.get(_PHOTOMETRIC) in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    planes = re.search(r"^images=(\d+)", text, re.MULTILINE)
    misread = (
        samples > 1 and bits > 8,
        samples > 1 and is_grey and tags.get(_EXTRA) not in ((1,), (2,)),
        (bits, kind) in ((8, 2), (32, 1)),  # Pillow gets their sign wrong.
        is_swapped,
        # GDAL leaves out tiles that hold no data.
        any(0 in tags.get(counts, ()) for counts in _BYTE_COUNTS),
        _MICROSCOPES & set(tags),
        planes and int(planes[1]) != count,
        count > 1 and re.search(r'channels=(?!1\b)|SizeC="(?!1")|"axes": "\w*C', text),
    )
    if any(misread):
        return False
    if find_spec("tifffile"):
        return not (text.startswith(("ImageJ=", '{"shape"')) or "<OME" in text)
    if re.search(r"^unit=(?!pixel)|PhysicalSize", text, re.MULTILINE):
        warn(
            f"{path.name} states voxel sizes, which are ignored without tifffile. "
            "Install it with: pip install 'barymesh[tiff]'"
        )
    return True


def raw_pages(path: Path, numbers: Sequence[int]) -> NDArray[Any] | None:
    """These pages of a TIFF as Pillow decodes them, or None if it cannot."""
    try:
        with open_picture(path) as picture:
            if _is_swapped_twice(picture):
                return None
            pages = []
            for number in numbers:
                picture.seek(number)
                pages.append(np.asarray(picture))
            return np.stack(pages)
    except InputError:
        return None


def tiff_tags(path: Path) -> dict[int, Any]:
    """The tags of a TIFF's first page, by their codes. Other formats have none."""
    with open_picture(path) as picture:
        return dict(getattr(picture, "tag_v2", {}))


def _page_numbers(path: Path, picture: Any) -> list[int]:
    """The pages that are not overviews. The picture is left at the first of them."""
    count: int = getattr(picture, "n_frames", 1)
    # The further frames of a camera's JPEG are previews and depth maps.
    if count == 1 or picture.format == "MPO":
        return [0]
    if picture.format != "TIFF":
        raise InputError(f"{path.name} is an animation. Save one frame, or a multi-page TIFF.")
    pages = enumerate(ImageSequence.Iterator(picture))
    numbers = [k for k, page in pages if not _is_overview(page)] or [0]
    picture.seek(numbers[0])
    return numbers


def _is_swapped_twice(picture: Any) -> bool:
    """Pillow garbles big-endian floats and signed numbers, if libtiff unpacks them."""
    tags = getattr(picture, "tag_v2", None)
    if tags is None or tags.prefix != b"MM" or tags.get(_COMPRESSION, 1) == 1:
        return False
    return bool(max(tags.get(_BITS, (1,))) > 8 and max(tags.get(_SAMPLE_FORMAT, (1,))) > 1)


def _is_overview(page: Any) -> bool:
    return bool(page.tag_v2.get(_SUBFILE_TYPE, 0) & _OVERVIEW)


def _packing(picture: Any) -> str | None:
    """How a PNG that is not yet loaded stores its pixels, such as "L;4" for 4 bits of grey."""
    return str(picture.tile[0][3]) if picture.format == "PNG" and picture.tile else None


def _upright(picture: Image.Image) -> Image.Image:
    page = ImageOps.exif_transpose(picture)
    assert page is not None
    return page


def _read_page(picture: Image.Image) -> Stored:
    top = {"L;2": 3, "L;4": 15}.get(_packing(picture) or "")
    page = _upright(picture)
    key = page.info.get("transparency")
    if top and key is not None and key <= top:
        # Pillow stretches the pixels to 8 bits, but not the level that is transparent.
        page.info["transparency"] = key * (255 // top)
    if page.mode == "F" or page.mode.startswith("I"):
        values = np.asarray(page)
        if not page.mode.startswith("I;16"):
            return Stored(values[..., None])
        # Pillow applies this TIFF convention itself only up to 8 bits.
        if getattr(picture, "tag_v2", {}).get(_PHOTOMETRIC) == _WHITE_IS_ZERO:
            values = 65535 - values
        opacity = None if key is None else (values != key).astype(np.float64)
        return Stored(values[..., None], 65535, opacity=opacity)
    is_grey = page.mode in ("1", "L", "LA")
    if is_grey and not page.has_transparency_data:
        return Stored(np.asarray(page.convert("L"))[..., None], 255)
    pixels = np.asarray(page.convert("RGBA"))
    opacity = pixels[..., 3] / 255 if page.has_transparency_data else None
    indices = np.asarray(page.getchannel(0)) if page.mode in ("P", "PA") else None
    return Stored(pixels[..., : 1 if is_grey else 3], 255, not is_grey, opacity, indices=indices)


def _read_deep_png(path: Path, picture: Image.Image) -> Stored:
    packing = str(_packing(picture))
    high = np.asarray(_upright(picture)).astype(np.uint16)
    again: Any
    with open_picture(path) as again:
        tile = again.tile[0]
        fields = (*tile[:3], _LOW_BYTES[packing])
        again.tile = [fields if type(tile) is tuple else type(tile)(*fields)]
        low = np.asarray(_upright(again))
    if packing == "LA;16B":
        grey = high[..., :1] << 8 | low[..., 1:2]
        return Stored(grey, 65535, opacity=(high[..., 3] << 8 | low[..., 3]) / 65535)
    values = high << 8 | low
    opacity = None
    if packing == "RGBA;16B":
        opacity = values[..., 3] / 65535
    elif (key := picture.info.get("transparency")) is not None:
        opacity = (values != key).any(axis=-1).astype(np.float64)
    return Stored(values[..., :3], 65535, True, opacity)


def format_and_depth(path: Path) -> tuple[str | None, np.dtype[Any]]:
    """A picture's format, and the type in which a grey picture like it is written."""
    with open_picture(path) as picture:
        mode = picture.mode
        kind = picture.format
    if mode == "F" or (mode == "I" and kind == "TIFF"):
        return kind, np.dtype(np.float32)
    return kind, np.dtype(np.uint16 if mode.startswith("I") else np.uint8)


def write(pixels: NDArray[Any], kind: str | None, target: Path) -> None:
    """Write grey pixels in the format `kind`."""
    first, *rest = (Image.fromarray(page) for page in pixels.reshape(-1, *pixels.shape[-2:]))
    if rest:
        first.save(target, "TIFF", save_all=True, append_images=rest)
    else:
        first.save(target, "JPEG" if kind == "MPO" else kind, **_OPTIONS.get(kind or "", {}))


_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95},
    "MPO": {"quality": 95},
    "WEBP": {"lossless": True},
}
