"""PNG, JPEG, TIFF and the like, through Pillow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import reading

# Naming the formats keeps out those for which Pillow would start another program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_LUMA = (299, 587, 114)
"""ITU-R BT.601, in thousandths, so that a grey pixel keeps its value exactly."""
_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0


@contextmanager
def open_picture(path: Path) -> Iterator[Image.Image]:
    """The picture with its header read and its pixels still on disk."""
    with reading(path, "an image"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        if path.suffix.lower() in (".tif", ".tiff"):
            # Pillow only warns of a stack that is cut short, and would return its first pages.
            warnings.filterwarnings("error", message=".*(?:[Cc]orrupt|Truncated)")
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


def page_count(path: Path, picture: Image.Image) -> int:
    pages: int = getattr(picture, "n_frames", 1)
    # The further frames of a camera's JPEG are previews and depth maps.
    if picture.format == "MPO":
        return 1
    if pages > 1 and picture.format != "TIFF":
        raise InputError(f"{path.name} is an animation. Save one frame, or a multi-page TIFF.")
    return pages


def read_page(picture: Image.Image) -> tuple[Array, Array | None, float | None]:
    """The current page, upright: brightness, opacity in [0, 1], and the brightness of white."""
    page = ImageOps.exif_transpose(picture)
    assert page is not None
    if page.mode == "F" or page.mode.startswith("I"):
        values = np.asarray(page, dtype=np.float64)
        if not page.mode.startswith("I;16"):
            return values, None, None
        key = page.info.get("transparency")
        # Pillow applies this TIFF convention itself only up to 8 bits.
        if getattr(picture, "tag_v2", {}).get(_PHOTOMETRIC) == _WHITE_IS_ZERO:
            values = 65535 - values
        return values, None if key is None else (values != key).astype(np.float64), 65535
    if page.mode in ("1", "L") and not page.has_transparency_data:
        return np.asarray(page.convert("L"), dtype=np.float64), None, 255
    pixels = np.asarray(page.convert("RGBA"))
    luma = np.zeros(pixels.shape[:2])
    for channel, weight in enumerate(_LUMA):
        luma += pixels[..., channel] * float(weight)
    return luma / 1000, pixels[..., 3] / 255 if page.has_transparency_data else None, 255


def write_picture(shades: Array, mode: str, kind: str | None, target: Path) -> None:
    """Write shades in [0, 1] in grey, at the depth of `mode` and in the format `kind`."""
    pixels: NDArray[Any]
    if mode == "F":
        pixels = shades.astype(np.float32)
    elif mode.startswith("I"):
        depth = np.int32 if mode == "I" and kind == "TIFF" else np.uint16
        pixels = np.rint(shades * 65535).astype(depth)
    else:
        pixels = np.rint(shades * 255).astype(np.uint8)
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
