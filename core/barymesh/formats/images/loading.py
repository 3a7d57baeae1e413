"""A site's image files as masses on the job's grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.images import names
from barymesh.formats.images.intensities import Findings, Preparation, masses_of
from barymesh.formats.images.placing import Lattice, resample
from barymesh.formats.images.reading import Image, read_images
from barymesh.formats.images.stored import in_words
from barymesh.notices import warn

_LOST = 1e-4
"""The share of an image's mass that may fall outside the grid without a warning."""


@dataclass(frozen=True)
class Loader:
    """Reads, prepares and places one site's images."""

    shape: tuple[int, ...]
    steps: tuple[float, ...] | None
    world: Lattice | None
    """The job's grid, if it states an affine. Without one, images are used as stored."""
    channel: int | None
    how: Preparation
    findings: Findings = field(default_factory=Findings)

    def load(self, paths: Sequence[Path], masks: Sequence[Path]) -> Iterator[tuple[str, Array]]:
        """Each image's name and masses. `masks` are none, one for all, or one for each file."""
        if len(masks) > 1 and len(masks) != len(paths):
            raise InputError(
                f"mask: there are {len(masks)} masks for {len(paths)} files. "
                "Give one mask for all, or one for each."
            )
        stencils: list[Image] = []
        for k, path in enumerate(paths):
            if k < len(masks):
                stencils = read_images(masks[k], shape=self.shape)
            images = read_images(path, channel=self.channel, shape=self.shape)
            if len(stencils) not in (0, 1, len(images)):
                raise InputError(
                    f"mask: it has {len(stencils)} pages and {path.name} has {len(images)}. "
                    "Give one page for all, or one for each."
                )
            for page, image in enumerate(images):
                mask = self._mask(stencils[page % len(stencils)], image) if stencils else None
                masses = masses_of(image, self.how, self.findings, mask)
                yield image.name, self._placed(image, masses)
        self.findings.report()

    def _mask(self, stencil: Image, image: Image) -> Array:
        """The share of each of the image's pixels that lies in the mask."""
        inside = (stencil.values > 0).astype(np.float64)
        if stencil.opacity is not None:
            inside *= stencil.opacity
        own = _lattice(image)
        drawn = _lattice(stencil)
        if own and drawn and len(own.shape) == len(drawn.shape) and _alike(stencil, image):
            return np.minimum(
                resample(inside, drawn, own) * drawn.voxel_volume / own.voxel_volume, 1
            )
        if inside.squeeze().shape != image.values.squeeze().shape:
            raise InputError(
                f"mask: {stencil.name} is {in_words(inside.shape)} and {image.name} is "
                f"{in_words(image.values.shape)}. Give a mask of the image's size."
            )
        return inside.reshape(image.values.shape)

    def _placed(self, image: Image, masses: Array) -> Array:
        if self.world is None:
            self._check_voxels(image)
            return masses
        own = _lattice(image)
        if own is None or len(own.shape) != len(self.shape):
            if masses.squeeze().shape != tuple(n for n in self.shape if n > 1):
                why = "has other axes" if own else "does not say where it lies"
                raise InputError(
                    f"{image.name} is {in_words(masses.shape)} and {why}, so it cannot be put on "
                    f"the support's {in_words(self.shape)}. Resample it to that grid."
                )
            return masses
        moved = resample(masses, own, self.world)
        remedy = "Widen the support's shape and affine, or register the image to that grid."
        if not moved.any():
            raise InputError(f"all the mass of {image.name} lies outside the support. {remedy}")
        if (lost := 1 - float(moved.sum() / masses.sum())) > _LOST:
            message = f"{lost:.2%} of the mass of {image.name} lies outside the support"
            self.findings.add("outside", lost, f"{message}, and is left out. {remedy}")
        return moved

    def _check_voxels(self, image: Image) -> None:
        if image.place is None or self.steps is None or image.values.ndim != len(self.steps):
            return
        spacing = image.place.spacing
        steps = [step or size for step, size in zip(self.steps, spacing, strict=True)]
        # A microscopist who writes the spacing by hand gives it in microns.
        units = (1,) if image.place.oriented else (1, 1000)
        if not any(np.allclose(np.multiply(spacing, k), steps, rtol=1e-3, atol=0) for k in units):
            sizes = ", ".join(f"{size:g}" for size in spacing)
            message = (
                f"{image.name} has voxels of [{sizes}] mm, but the support's spacing is used. "
                f"Set `spacing: [{sizes}]` in the support to measure in millimetres."
            )
            self.findings.add("voxels", 0, message)


def compare_places(paths: Sequence[Path]) -> None:
    """Warn if volumes that are used as stored lie differently in the world. Reads headers only."""
    volumes = [path for path in paths if names.nibabel_format(path)]
    if len(volumes) < 2:
        return
    from barymesh.formats.images import nifti

    first = None
    for path in volumes:
        try:
            shape, place = nifti.read_grid(path)
        except InputError:
            continue  # Reading its voxels gives this error, with the agent that it belongs to.
        lattice = Lattice(shape, place.affine)
        first = first or (path, lattice)
        if shape == first[1].shape and not lattice.matches(first[1]):
            one, other = (p if path.name == first[0].name else p.name for p in (first[0], path))
            warn(
                f"the affines of {one} and {other} differ, in orientation, position or voxel size, "
                "but their voxels are matched in stored order. Give the support an `affine`, as "
                "`barymesh init` does, to place each volume in the world."
            )
            return


def _lattice(image: Image) -> Lattice | None:
    return None if image.place is None else Lattice(image.values.shape, image.place.affine)


def _alike(stencil: Image, image: Image) -> bool:
    """Whether both are placed in one kind of world: a scanner's, or that of their corner."""
    return bool(stencil.place and image.place and stencil.place.oriented == image.place.oriented)
