"""Masses as an image again."""

from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import reason
from barymesh.formats.images.placing import Lattice
from barymesh.formats.images.reading import reader_of


def write_like(
    masses: Array, template: Path, stem: Path, *, invert: bool = False, world: Lattice | None = None
) -> Path:
    """Write masses in the format of `template`, at `stem` plus a suffix, and return the path.

    Pictures are scaled so that the largest mass is white, or black with `invert`. NIfTI and npy
    can hold the masses themselves, and do so unless inverted. `world` is where the masses lie, if
    not where the template does.
    """
    target = stem.with_name(stem.name + template.suffix)
    peak = float(masses.max()) or 1.0
    values = peak - masses if invert else masses
    try:
        match reader_of(template):
            case "numpy":
                with target.open("wb") as stream:
                    np.save(stream, values)
            case "nibabel":
                from barymesh.formats.images import nifti

                target = nifti.write(values, template, stem, world.affine if world else None)
            case "tifffile":
                from barymesh.formats.images import tiff

                if target.suffix.lower() != ".tiff":
                    target = target.with_suffix(".tif")
                spacing = world.spacing.tolist() if world else None
                tiff.write(np.clip(values / peak, 0, 1), template, target, spacing)
            case "pillow":
                _write_picture(np.clip(values / peak, 0, 1), template, target)
    except OSError as error:
        raise InputError(
            f"{target.name} cannot be written ({reason(error)}). Choose another folder."
        ) from error
    return target


def _write_picture(shades: Array, template: Path, target: Path) -> None:
    from barymesh.formats.images import pillow

    with pillow.open_picture(template) as picture:
        mode = picture.mode
        kind = picture.format
    if shades.ndim not in ((2, 3) if kind == "TIFF" else (2,)):
        raise InputError(
            f"{template.name} is in a format that cannot hold shape {shades.shape}. "
            "Use TIFF, NIfTI or npy for volumes."
        )
    pillow.write_picture(shades, mode, kind, target)
