"""A site's image files as masses on the job's grid, in the files' own units."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.images import maps, names
from barymesh.formats.images.footprint import Footprint
from barymesh.formats.images.intensities import ImageWarnings, Preparation, masses_of
from barymesh.formats.images.placing import Lattice, resample
from barymesh.formats.images.reading import Image, Selection, read_images, read_place
from barymesh.formats.images.stored import Placement, in_words
from barymesh.model.supports.frame import DEGREES
from barymesh.notices import warn

_LOST = 1e-4
"""The share of an image's mass that may fall outside the grid without a warning."""
_SURFACE_SIZES = {10 * 4**k + 2 for k in range(3, 9)}
"""The vertex counts of FreeSurfer's icosahedra, which NIfTI files hold folded, as N × 1 × M."""
_WORLD_FILES = (".tfw", ".tifw", ".pgw", ".jgw", ".wld")


@dataclass(frozen=True)
class Loader:
    """Reads, prepares and places one site's images."""

    shape: tuple[int, ...]
    steps: tuple[float, ...] | None
    """The distances between the support's points, if it is a grid."""
    world: Lattice | None
    """The job's grid, if it states an affine. Without one, images are used as stored."""
    crs: str | None
    selection: Selection
    how: Preparation
    warnings: ImageWarnings = field(default_factory=ImageWarnings)
    footprint: Footprint = field(default_factory=Footprint)

    def load(self, paths: Sequence[Path], masks: Sequence[Path]) -> Iterator[tuple[str, Array]]:
        """Each image's name and masses. `masks` are none, one for all, or one for each file."""
        if len(masks) > 1 and len(masks) != len(paths):
            raise InputError(
                f"mask: there are {len(masks)} masks for {len(paths)} files. "
                "Give one mask for all, or one for each."
            )
        if masks:
            one = f"the mask {masks[0].name}"
            self.footprint.mask_name = one if len(masks) == 1 else "all of a site's masks"
        mask_images: list[Image] = []
        for k, path in enumerate(paths):
            if k < len(masks):
                mask_images = read_images(masks[k], shape=self.shape)
            images = read_images(path, self.selection, shape=self.shape)
            self._check_file(path, images[0])
            if len(mask_images) not in (0, 1, len(images)):
                raise InputError(
                    f"mask: it has {len(mask_images)} pages and {path.name} has {len(images)}. "
                    "Give one page for all, or one for each."
                )
            for page, image in enumerate(images):
                mask = _mask(mask_images[page % len(mask_images)], image) if mask_images else None
                masses = self._placed(image, masses_of(image, self.how, self.warnings, mask))
                self._note_excluded(image, mask)
                self._note_longitudes(image, masses)
                yield image.name, masses
        self.warnings.report()

    def _check_file(self, path: Path, image: Image) -> None:
        if self.steps is not None:
            refuse_surface(path, image)
        crs = image.place and image.place.crs
        if crs and self.crs and crs != self.crs:
            raise InputError(
                f"{path.name} has the coordinate system {crs}, and the support has {self.crs}. "
                "Reproject it, for example with `gdalwarp -t_srs`."
            )
        if not crs and any(path.with_suffix(ending).exists() for ending in _WORLD_FILES):
            message = (
                f"{path.name} has a world file, which is not read, so its place on the map is "
                "ignored. Make it a GeoTIFF with `gdal_translate IN OUT.tif`."
            )
            self.warnings.add("world file", 0, message)

    def _placed(self, image: Image, masses: Array) -> Array:
        if self.world is None:
            self._check_voxels(image)
            return masses
        if not self._has_place(image):
            if masses.squeeze().shape != tuple(n for n in self.shape if n > 1):
                why = "has other axes" if image.place else "does not say where it lies"
                raise InputError(
                    f"{image.name} is {in_words(masses.shape)} and {why}, so it cannot be put on "
                    f"the support's {in_words(self.shape)}. Resample it to that grid."
                )
            return masses
        moved = _moved(masses, image, self.world)
        remedy = "Widen the support's shape and affine, or register the image to that grid."
        if not moved.any():
            raise InputError(f"all the mass of {image.name} lies outside the support. {remedy}")
        lost = 1 - float(moved.sum() / masses.sum()) / _volume_ratio(image, self.world)
        if lost > _LOST:
            message = f"{lost:.2%} of the mass of {image.name} lies outside the support"
            self.warnings.add("outside", lost, f"{message}, and is left out. {remedy}")
        return moved

    def _has_place(self, image: Image) -> bool:
        """Whether the image says where it lies, in the support's kind of world."""
        place = image.place
        if place is None or image.values.ndim != len(self.shape):
            return False
        return self.crs is None or place.crs is not None

    def _check_voxels(self, image: Image) -> None:
        place = image.place
        if not place or place.crs or self.steps is None or image.values.ndim != len(self.steps):
            return
        spacing = place.spacing
        steps = [step or size for step, size in zip(self.steps, spacing, strict=True)]
        # A microscopist who writes the spacing by hand gives it in microns.
        units = (1,) if place.oriented else (1, 1000)
        if not any(np.allclose(np.multiply(spacing, k), steps, rtol=1e-3, atol=0) for k in units):
            sizes = ", ".join(f"{size:g}" for size in spacing)
            message = (
                f"{image.name} has voxels of [{sizes}] mm, but the support's spacing is used. "
                f"Set `spacing: [{sizes}]` in the support to measure in millimetres."
            )
            self.warnings.add("voxels", 0, message)

    def _note_excluded(self, image: Image, mask: Array | None) -> None:
        excluded = np.isnan(image.values) if mask is None else mask == 0
        if not excluded.any():
            excluded = np.zeros(self.shape, bool)
        elif self.world and self._has_place(image):
            excluded = _moved(excluded.astype(np.float64), image, self.world) > 0.5
        # An image of another size is refused once it is loaded.
        if excluded.size == math.prod(self.shape):
            self.footprint.exclude(excluded.reshape(self.shape))

    def _note_longitudes(self, image: Image, masses: Array) -> None:
        grid = self.world or _lattice(image)
        if not (grid and _is_geographic(image) and grid.shape == masses.shape == self.shape):
            return
        if maps.is_global(grid):
            by_column = masses.sum(axis=0) / masses.sum()
            self.footprint.globe = grid
            self.footprint.by_column.append(by_column)
            if maps.straddles_seam(by_column):
                message = f"{image.name} has mass at both edges of a global grid."
                self.warnings.add("seam", 0, f"{message} {maps.seam_advice(grid)}")


def refuse_surface(path: Path, image: Image) -> None:
    """Refuse a file that holds a value for each vertex of a surface, in the shape of a volume."""
    shape = image.values.shape
    is_line = sum(length > 1 for length in shape) == 1
    is_folded = 1 in shape and image.values.size in _SURFACE_SIZES
    if names.nibabel_format(path) and (is_line or is_folded):
        raise InputError(
            f"{path.name} is {in_words(shape)}, so it is a surface overlay, with a value for each "
            "vertex, and not a volume. Write the job with the vertices' coordinates as its "
            "support, as in `support: {kind: points, path: vertices.csv}`, and keep this file as "
            "a measure of kind image."
        )


def compare_places(files: Sequence[tuple[Path, str | None]], *, is_one_site: bool) -> None:
    """Check files that are used as stored, each with its NetCDF variable. Reads headers only.

    Maps that lie in different places are refused. Volumes that do are warned of.
    """
    placed: list[tuple[Path, Lattice, Placement]] = []
    for path, variable in files:
        try:
            shape, place = read_place(path, variable)
        except InputError:
            continue  # Reading its pixels gives this error, with the agent that it belongs to.
        if place:
            placed.append((path, Lattice(shape, place.affine), place))
    if not placed:
        return
    remedy = "Give the support an `affine`, as `barymesh init` does, to place each in the world."
    first, grid, first_place = placed[0]
    for path, lattice, place in placed:
        if lattice.shape != grid.shape or (lattice.matches(grid) and place.crs == first_place.crs):
            continue
        one, other = (p if path.name == first.name else p.name for p in (first, path))
        if place.crs and first_place.crs:
            raise InputError(
                f"{one} and {other} lie in different places on the map, so their pixels cannot "
                f"be matched as stored. {remedy}"
            )
        warn(
            f"the affines of {one} and {other} differ, in orientation, position or voxel size, "
            f"but their voxels are matched in stored order. {remedy}"
        )
        return
    if is_one_site and first_place.crs:
        warn(
            f"{first.name} is a map, but the support has no place on one, so nothing checks that "
            f"the other sites' files cover the same area. {remedy}"
        )


def _mask(mask_image: Image, image: Image) -> Array:
    """The share of each of the image's pixels that lies in the mask."""
    inside = (mask_image.values > 0).astype(np.float64)
    if mask_image.opacity is not None:
        inside *= mask_image.opacity
    own = _lattice(image)
    if own and mask_image.place and image.place and inside.ndim == len(own.shape):
        drawn_in, seen_in = ((each.oriented, each.crs) for each in (mask_image.place, image.place))
        if drawn_in == seen_in:
            return np.minimum(_moved(inside, mask_image, own), 1)
        if mask_image.place.crs and image.place.crs:
            raise InputError(
                f"mask: {mask_image.name} has the coordinate system {mask_image.place.crs}, and "
                f"{image.name} has {image.place.crs}. Reproject the mask."
            )
    if inside.squeeze().shape != image.values.squeeze().shape:
        raise InputError(
            f"mask: {mask_image.name} is {in_words(inside.shape)} and {image.name} is "
            f"{in_words(image.values.shape)}. Give a mask of the image's size."
        )
    return inside.reshape(image.values.shape)


def _moved(values: Array, image: Image, target: Lattice) -> Array:
    """Values on the image's pixels, put on the target's. An even field keeps its level."""
    own = _lattice(image)
    assert own is not None
    move = maps.resample_round if _is_geographic(image) else resample
    return move(values, own, target) * _volume_ratio(image, target)


def _volume_ratio(image: Image, target: Lattice) -> float:
    """The size of the image's voxel over the target's. Headers round sizes that are equal."""
    own = _lattice(image)
    assert own is not None
    ratio = own.voxel_volume / target.voxel_volume
    return 1.0 if abs(ratio - 1) < 1e-5 else ratio


def _is_geographic(image: Image) -> bool:
    return image.place is not None and image.place.unit == DEGREES and image.values.ndim == 2


def _lattice(image: Image) -> Lattice | None:
    return None if image.place is None else Lattice(image.values.shape, image.place.affine)
