"""The job keys of images and volumes, and what they make. docs/images.md explains them.

Readers are imported when needed, since every agent pays for imports as it starts.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.job.spec import Count, Kind, Positive, blame, locate
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Histogram, Measure
from barymesh.model.supports import Grid, Space, Support

if TYPE_CHECKING:
    from barymesh.formats.images.placing import Lattice

Paths = str | Annotated[list[str], Meta(min_length=1)]

_IMAGE, _MASK = "measure", "measure-mask"


class PixelsSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """The pixels of an image or volume, one unit apart unless spacing or an affine is given."""

    shape: Annotated[list[Count], Meta(min_length=2, max_length=3)]
    spacing: list[Positive] | None = None
    affine: list[list[float]] | None = None

    def world(self) -> "Lattice | None":
        """Where the pixels lie, if the job says so."""
        if self.affine is None:
            return None
        from barymesh.formats.images.placing import Lattice

        axes = len(self.shape)
        last = [0.0] * axes + [1.0]
        rows = self.affine if len(self.affine) > axes else [*self.affine, last]
        if [len(row) for row in rows] != [axes + 1] * (axes + 1) or rows[-1] != last:
            raise InputError(
                f"affine: it does not suit {axes} axes. Give {axes} rows of {axes + 1} numbers, "
                "which take a pixel's indices and a 1 to its centre in millimetres."
            )
        lattice = Lattice(tuple(self.shape), np.array(rows))
        if not lattice.is_square():
            raise InputError(
                "affine: its axes are not at right angles, or one has no length. Give a grid "
                "without shear; sheared images are resampled onto it."
            )
        if self.spacing is not None:
            raise InputError("spacing: the affine gives it already. Remove one of the two.")
        return lattice

    def origin(self) -> list[float] | None:
        """The first pixel's place, if the grid runs along the world's axes and so shares them."""
        world = self.world()
        if world is None:
            return None
        directions = world.affine[:-1, :-1] / world.spacing
        if not np.allclose(directions, np.eye(len(self.shape)), rtol=0, atol=1e-5):
            return None
        return [float(start) for start in world.affine[:-1, -1]]

    def build(self, cost: Literal["squared", "distance"]) -> Support:
        """Coordinates are the world's if the grid has an `origin`, and else start from 0."""
        world = self.world()
        if world is None:
            return Grid.image(self.shape, self.spacing, cost=cost)
        starts = self.origin() or [0.0] * len(self.shape)
        # Machines may differ in a length's last bit, and sites must agree on the support exactly.
        steps = [float(f"{step:.7g}") for step in world.spacing]
        axes = zip(starts, steps, self.shape, strict=True)
        return Grid(*((start, start + (n - 1) * step, n) for start, step, n in axes), cost=cost)


class ImageSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """An image or volume, or a list, folder or pattern of them. Brightness is mass."""

    path: Paths
    invert: bool = False
    channel: Annotated[int, Meta(ge=0)] | None = None
    mask: Paths | None = None
    background: float | Literal["auto"] | None = None
    threshold: float | None = None
    clip: bool | None = None

    def files(self, folder: Path) -> dict[str, Path]:
        """Folders and patterns are expanded on each call. One that gives nothing stays as it is."""
        images = _roles(_IMAGE, self.path, self.images(folder), folder)
        return images | _roles(_MASK, self.mask, _found(self.mask, folder), folder)

    def images(self, folder: Path) -> list[Path]:
        """The files of `path`, each once. A mask that lies among them is not one."""
        found = list(dict.fromkeys(_found(self.path, folder)))
        masks = set(_found(self.mask, folder))
        return [path for path in found if path not in masks] or found

    def placed(self, places: Mapping[str, str]) -> dict[str, Any]:
        """Its keys for a site that finds each of `files` at the place given for its role."""
        keys: dict[str, Any] = msgspec.to_builtins(self)
        own = {role: place for role, place in places.items() if role.startswith(_IMAGE)}
        masks = [place for role, place in own.items() if role.startswith(_MASK)]
        images = [place for role, place in own.items() if not role.startswith(_MASK)]
        for key, found in (("path", images), ("mask", masks)):
            if found:
                keys[key] = found if len(found) > 1 else found[0]
        return keys

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        """`described` is the job's description of the support."""
        from barymesh.formats.images.intensities import Preparation
        from barymesh.formats.images.loading import Loader

        _check_found("path", self.path, folder)
        _check_found("mask", self.mask, folder)
        world = described.world() if isinstance(described, PixelsSpec) else None
        how = Preparation(self.invert, self.background, self.threshold, self.clip)
        loader = Loader(support.shape, support.point_spacing, world, self.channel, how)
        loaded = loader.load(self.images(folder), _found(self.mask, folder))
        images = list(_fitting(loaded, support))
        if len(images) > 1:
            return Cohort(image.reshape(support.shape) for image in images)
        return Histogram(images[0])


def compare_places(support: Kind, measures: Iterable[Kind | None], folder: Path) -> None:
    """Warn if a job with no affine holds volumes whose own affines differ."""
    specs = [spec for spec in measures if isinstance(spec, ImageSpec)]
    if specs and not (isinstance(support, PixelsSpec) and support.affine):
        from barymesh.formats.images import loading

        loading.compare_places([path for spec in specs for path in spec.images(folder)])


def _fitting(images: Iterable[tuple[str, Array]], support: Space) -> Iterator[Array]:
    for name, masses in images:
        with blame(name):
            Histogram(masses).check_fits(support)
        yield masses


def _entries(written: str | list[str] | None) -> list[str]:
    return [written] if isinstance(written, str) else written or []


def _expanded(entry: str, folder: Path) -> list[Path] | None:
    from barymesh.formats.images.names import expand

    return expand(folder, entry, locate(folder, entry))


def _found(written: str | list[str] | None, folder: Path) -> list[Path]:
    each = (_expanded(entry, folder) or [locate(folder, entry)] for entry in _entries(written))
    return [path for paths in each for path in paths]


def _check_found(key: str, written: str | list[str] | None, folder: Path) -> None:
    for entry in _entries(written):
        if _expanded(entry, folder) == []:
            raise InputError(
                f"{key}: no images are found at {locate(folder, entry)}. Check the path; for "
                "images in subfolders, write a pattern such as scans/**/*.nii.gz."
            )


def _roles(
    role: str, written: str | list[str] | None, paths: list[Path], folder: Path
) -> dict[str, Path]:
    if isinstance(written, str) and paths == [locate(folder, written)]:
        return {role: paths[0]}
    return {f"{role}-{k:04}": path for k, path in enumerate(paths)}
