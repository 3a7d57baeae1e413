"""A job for images or volumes."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.images.intensities import read_image
from barymesh_cli.drafts.job import Draft
from barymesh_cli.exits import CommandError

FLAGS = {"invert"}
"""The flags of `init` that suit images."""

_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
_IMAGES = (*_PICTURES, ".pbm", ".pnm", ".nii", ".nii.gz")
_DETAIL = 128
"""The blur is the longest side over this, or one pixel if that is more."""


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--invert", action=argparse.BooleanOptionalAction, help="whether darkness is mass")


def is_image(path: Path) -> bool:
    return path.name.lower().endswith(_IMAGES)


def draft(files: Sequence[Path], arguments: argparse.Namespace, folder: Path) -> Draft:
    """`folder` is where the job will be."""
    invert: bool | None = arguments.invert
    first, light = None, []
    for path in files:
        image = read_image(path, invert=bool(invert))
        first = first or image
        shapes = [" × ".join(map(str, each.masses.shape)) for each in (image, first)]
        if shapes[0] != shapes[1]:
            raise CommandError(
                f"{path.name} is {shapes[0]} and {files[0].name} is {shapes[1]}. "
                "Crop or resample them to one size."
            )
        if image.spacing and first.spacing and not np.allclose(image.spacing, first.spacing, 1e-3):
            raise CommandError(
                f"{path.name} has voxels of {image.spacing} mm and {files[0].name} of "
                f"{first.spacing}. Resample them to one grid."
            )
        light.append(_has_light_border(image.masses))
    assert first is not None
    notes = []
    if invert is None and all(light):
        invert = True
        notes.append("The borders are light, so darkness is taken as mass. Undo with --no-invert.")
    elif invert is None and any(light):
        notes.append("Only some borders are light. Add `invert: true` where darkness is mass.")
    shape, spacing = first.masses.shape, first.spacing or (1.0,) * first.masses.ndim
    support: dict[str, Any] = {"kind": "image", "shape": list(shape)}
    if first.spacing:
        support["spacing"] = list(spacing)
    blur = max(max(h, n * h / _DETAIL) for n, h in zip(shape, spacing, strict=True) if n > 1)
    measure = {"kind": "image", "invert": True} if invert else {"kind": "image"}
    unit = "mm" if first.spacing else "pixels"
    return Draft(support, float(f"{2 * blur**2:.2g}"), unit, [measure] * len(files), notes)


def _has_light_border(masses: Array) -> bool:
    sides = [masses.take([0, -1], axis=k).ravel() for k, n in enumerate(masses.shape) if n > 1]
    if not sides:
        raise CommandError("the images have a single pixel. Check that they are the right files.")
    border = np.quantile(np.concatenate(sides), 0.1)
    return bool(border > 0.7 * masses.max() and masses.min() < 0.5 * masses.max())
