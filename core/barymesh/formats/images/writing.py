"""A barycenter as an image file again."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import reason
from barymesh.formats.images import geotiff, maps, netcdf, nifti, pillow, tiff
from barymesh.formats.images.placing import Lattice
from barymesh.formats.images.reading import read_place, reader_of, tiff_tags
from barymesh.model.supports.frame import DEGREES, Frame
from barymesh.notices import warn

_ROUNDING_IN_TIFF = 0.01
"""If whole numbers would misplace more of the mass than this, a TIFF holds floats instead."""
_ROUNDING_IN_PICTURE = 0.1
"""Other pictures cannot hold floats. Above this share they are stretched to full contrast."""


def write_like(
    values: Array,
    template: Path,
    stem: Path,
    *,
    invert: bool = False,
    world: Lattice | None = None,
    variable: str | None = None,
    has_units: bool = True,
) -> Path:
    """Write values in the format of `template`, at `stem` plus a suffix, and return the path.

    With `invert` they are subtracted from white, or from their peak if the type has no white.
    `world` is where the values lie, if not where the template does. `variable` is NetCDF's.
    Values without units are stretched to full contrast in a picture, with no warning.
    """
    target = stem.with_name(stem.name + template.suffix)
    reader = reader_of(template)
    shape, place = read_place(template, variable)
    if place and place.unit == DEGREES and world and world.shape == shape:
        values, world = _with_own_seam(values, world, Lattice(shape, place.affine))
    affine = world.affine if world else None
    floats = _as_floats(values, invert)
    with _explained(target):
        if reader == "numpy":
            with target.open("wb") as stream:
                np.save(stream, floats)
        elif reader == "nibabel":
            target = nifti.write(floats, template, stem, affine)
        elif reader == "xarray":
            netcdf.write(floats, template, variable, target, affine)
        elif place and values.ndim == 2:
            affine = place.affine if affine is None else affine
            geotiff.write(floats, affine, tiff_tags(template), target)
        elif reader == "tifffile":
            target = target if target.suffix.lower() == ".tiff" else target.with_suffix(".tif")
            pixels = _for_tiff(values, tiff.depth(template), invert)
            tiff.write(pixels, template, target, world.spacing.tolist() if world else None)
        else:
            _write_picture(values, template, target, invert, has_units)
    return target


def write_placed(values: Array, frame: Frame, stem: Path) -> None:
    """Without a template: a map as GeoTIFF, and a scan as NIfTI if nibabel is installed."""
    with _explained(stem):
        if frame.crs and values.ndim == 2:
            tags = geotiff.tags_for(frame.crs, frame.unit)
            geotiff.write(values, frame.matrix(), tags, stem.with_name(f"{stem.name}.tif"))
        elif frame.is_anatomical and find_spec("nibabel"):
            nifti.write_new(values, frame.matrix(), stem.with_name(f"{stem.name}.nii.gz"))


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{target.name} cannot be written ({reason(error)}). Choose another folder."
        ) from error


def _with_own_seam(values: Array, world: Lattice, own: Lattice) -> tuple[Array, Lattice]:
    """A global map that was cut elsewhere for the solver goes back to its input's layout."""
    is_alike = np.allclose(world.affine[0], own.affine[0]) and maps.is_global(own)
    if is_alike and maps.is_global(world):
        return maps.resample_round(values, world, own), own
    return values, world


def _as_floats(values: Array, invert: bool) -> Array:
    return float(values.max()) - values if invert else values


def _as_integers(
    values: Array, depth: np.dtype[Any], invert: bool, tolerance: float
) -> NDArray[Any] | None:
    """The values in whole numbers, or None if those cannot hold them."""
    white = np.iinfo(depth).max
    levels = np.clip(np.rint(values), 0, white)
    if np.abs(levels - values).sum() > tolerance * np.abs(values).sum():
        return None
    return np.asarray(white - levels if invert else levels).astype(depth)


def _for_tiff(values: Array, depth: np.dtype[Any], invert: bool) -> NDArray[Any]:
    whole = _as_integers(values, depth, invert, _ROUNDING_IN_TIFF) if depth.kind == "u" else None
    return _as_floats(values, invert).astype(np.float32) if whole is None else whole


def _write_picture(
    values: Array, template: Path, target: Path, invert: bool, has_units: bool
) -> None:
    kind, depth = pillow.format_and_depth(template)
    if values.ndim not in ((2, 3) if kind == "TIFF" else (2,)):
        raise InputError(
            f"{template.name} is in a format that cannot hold shape {values.shape}. "
            "Use TIFF, NIfTI or npy for volumes."
        )
    if kind == "TIFF" or depth.kind == "f":
        pillow.write(_for_tiff(values, depth, invert), kind, target)
        return
    values = np.abs(values)
    pixels = _as_integers(values, depth, invert, _ROUNDING_IN_PICTURE)
    if pixels is None:
        peak = float(values.max())
        pixels = _as_integers(values / peak * np.iinfo(depth).max, depth, invert, np.inf)
        if has_units:
            warn(
                f"{target.name} is stretched to full contrast, because its whole numbers cannot "
                f"hold values that peak at {peak:.3g}. For the values, multiply barycenter.npy by "
                "`total` in summary.json."
            )
    assert pixels is not None
    pillow.write(pixels, kind, target)
