"""Images and volumes as masses, and masses as images again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import reason, signature, warn
from barymesh.formats.images import nifti
from barymesh.limits import MAX_SUPPORT_POINTS


@dataclass(frozen=True, eq=False)
class Image:
    masses: Array
    """(rows, columns), (pages, rows, columns) or NIfTI's (i, j, k); not normalised."""
    spacing: tuple[float, ...] | None = None
    """A NIfTI file's voxel sizes in millimetres, one for each axis."""


def read_image(path: Path, *, invert: bool = False) -> Image:
    """Brightness is mass, or darkness with `invert`. Transparent pixels have none either way."""
    spacing = None
    if signature(path).startswith(npy.MAGIC):
        array = npy.open_npy(path)
        values = npy.finite_floats(path, array.reshape(_checked_shape(path, array.shape)))
        masses = _masses(values, _white(array.dtype), invert)
    elif nifti.is_nifti(path):
        with nifti.open_nifti(path) as volume:
            shape = _checked_shape(path, volume.shape)
            npy.check_real(path, volume.get_data_dtype())
            values = _masked_as_zero(path, volume.get_fdata().reshape(shape))
            spacing = nifti.voxel_sizes(volume, len(shape))
        if not all(0 < size < math.inf for size in spacing):
            raise InputError(f"{path.name} has voxel sizes {spacing}. Correct its header.")
        masses = _masses(values, None, invert)
    else:
        masses = _read_picture(path, invert)
    if masses.min() < 0:
        raise InputError(
            f"{path.name} has negative values, down to {masses.min():g}, and mass cannot be "
            "negative. Clip or shift them first."
        )
    if not masses.any():
        remedy = "remove invert" if invert else "set invert if its subject is black"
        raise InputError(f"{path.name} is blank, so it has no mass. Check the file, or {remedy}.")
    return Image(masses, spacing)


def write_like(masses: Array, template: Path, stem: Path, *, invert: bool = False) -> Path:
    """Write masses in the format of `template`, at `stem` plus the template's suffix.

    Pictures are scaled so that the largest mass is white, or black with `invert`. NIfTI and npy
    can hold the masses themselves, and do so unless inverted.
    """
    is_npy = signature(template).startswith(npy.MAGIC)
    suffix = ".nii.gz" if template.name.lower().endswith(".nii.gz") else template.suffix
    target = stem.with_name(stem.name + suffix)
    peak = float(masses.max()) or 1.0
    values = peak - masses if invert else masses
    try:
        if is_npy:
            with target.open("wb") as stream:
                np.save(stream, values)
        elif nifti.is_nifti(template):
            with nifti.open_nifti(template) as volume:
                pass
            nifti.write_nifti(values, volume, target)
        else:
            from barymesh.formats.images import pillow

            with pillow.open_picture(template) as picture:
                mode, kind = picture.mode, picture.format
            if masses.ndim not in ((2, 3) if kind == "TIFF" else (2,)):
                raise InputError(
                    f"{template.name} is in a format that cannot hold shape {masses.shape}. "
                    "Use TIFF, NIfTI or npy for volumes."
                )
            pillow.write_picture(np.clip(values / peak, 0, 1), mode, kind, target)
    except OSError as error:
        raise InputError(
            f"{target.name} cannot be written ({reason(error)}). Choose another folder."
        ) from error
    return target


def _read_picture(path: Path, invert: bool) -> Array:
    # Imported here because most agents read no pictures, and Pillow slows their start.
    from barymesh.formats.images import pillow

    pages: list[Array] = []
    with pillow.open_picture(path) as picture:
        count, size = pillow.page_count(path, picture), picture.size
        _checked_shape(path, size[::-1] if count == 1 else (count, *size[::-1]))
        for index in range(count):
            picture.seek(index)
            if index and picture.size != size:
                raise InputError(
                    f"{path.name} has pages of different sizes. Save it without previews."
                )
            values, opacity, white = pillow.read_page(picture)
            size = picture.size
            # Without a fixed white, the brightest value of the whole stack stands in for it.
            values = _masses(_masked_as_zero(path, values), white, invert and white is not None)
            pages.append(values if opacity is None else values * opacity)
    stack = pages[0] if count == 1 else np.stack(pages)
    return _masses(stack, None, invert and white is None)


def _checked_shape(path: Path, stored: Sequence[int]) -> tuple[int, ...]:
    shape = tuple(int(length) for length in stored)
    while len(shape) > 3 and shape[-1] == 1:
        shape = shape[:-1]
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"{path.name} has shape {shape}. Save a single 2-D image or 3-D volume.")
    if math.prod(shape) > MAX_SUPPORT_POINTS:
        raise InputError(
            f"{path.name} has {' × '.join(map(str, shape))} pixels, over the limit of "
            f"{MAX_SUPPORT_POINTS:,}. Scale it down."
        )
    return shape


def _white(dtype: np.dtype[Any]) -> float | None:
    return {"b1": 1, "u1": 255, "u2": 65535}.get(dtype.str[1:])


def _masses(values: Array, white: float | None, invert: bool) -> Array:
    if not invert:
        return values
    return (float(values.max()) if white is None else white) - values


def _masked_as_zero(path: Path, values: Array) -> Array:
    """Imaging software writes NaN outside a mask."""
    masked = np.isnan(values)
    if masked.any():
        warn(f"{path.name} has NaN in {masked.sum():,} pixels, which are read as 0.")
        values = np.where(masked, 0.0, values)
    return npy.finite_floats(path, values)
