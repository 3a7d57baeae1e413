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
from barymesh.model.supports.frame import SCANNER_AXES, Frame, Sign

if TYPE_CHECKING:
    from barymesh.formats.images.footprint import Footprint
    from barymesh.formats.images.intensities import Preparation
    from barymesh.formats.images.placing import Lattice
    from barymesh.formats.images.reading import Selection

Paths = str | Annotated[list[str], Meta(min_length=1)]

_IMAGE, _MASK = "measure", "measure-mask"


class PixelsSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """The pixels of an image or volume, one unit apart unless spacing or an affine is given."""

    shape: Annotated[list[Count], Meta(min_length=2, max_length=3)]
    """The number of pixels along each axis, in the order in which the files store them."""
    spacing: list[Positive] | None = None
    """The distance between pixels along each axis."""
    affine: list[list[float]] | None = None
    """Takes a pixel's indices and a 1 to its centre in the world: (x, y, z) in millimetres for a
    scan, and (y, x) for a map. Each site resamples its images onto this grid."""
    crs: str | None = None
    """The coordinate reference system of a map, such as EPSG:4326. Files in another are refused."""
    unit: str | None = None
    """The unit of a map's coordinates. With `degrees` they are latitude and longitude."""
    names: list[str] | None = None
    """The names of the affine's coordinates. With names, summaries are given in those coordinates.
    A scan has x, y and z by default, and a map is summarised by row and column."""
    sign: Sign | None = None
    """For signed images: whether to average their positive or their negative values."""

    def world(self) -> "Lattice | None":
        """Where the pixels lie, if the job says so."""
        if self.affine is None:
            if given := [key for key in ("crs", "unit", "names") if getattr(self, key)]:
                raise InputError(f"{given[0]}: it needs an `affine`. Add one, or remove the key.")
            return None
        from barymesh.formats.images.placing import Lattice

        axes = len(self.shape)
        last = [0.0] * axes + [1.0]
        rows = self.affine if len(self.affine) > axes else [*self.affine, last]
        if [len(row) for row in rows] != [axes + 1] * (axes + 1) or rows[-1] != last:
            raise InputError(
                f"affine: it does not suit {axes} axes. Give {axes} rows of {axes + 1} numbers, "
                "which take a pixel's indices and a 1 to its centre in the world."
            )
        lattice = Lattice(tuple(self.shape), np.array(rows))
        if not lattice.is_square():
            raise InputError(
                "affine: its axes are not at right angles, or one has no length. Give a grid "
                "without shear; sheared images are resampled onto it."
            )
        if self.spacing is not None:
            raise InputError("spacing: the affine gives it already. Remove one of the two.")
        if self.names and not len(self.names) == len(set(self.names)) == axes:
            raise InputError(f"names: give {axes} different names, one for each row of the affine.")
        return lattice

    def frame(self) -> Frame:
        """What results keep of these keys."""
        world = self.world()
        if world is None:
            return Frame(sign=self.sign)
        names = tuple(self.names or ())
        if not names and len(self.shape) == 3:
            # A microscope's stack has its corner at 0, and its depth first.
            affine = np.diag([*world.spacing, 1.0])
            affine[:-1, -1] = world.spacing / 2
            is_stack = self.crs or np.allclose(world.affine, affine, rtol=1e-5, atol=0)
            names = SCANNER_AXES[::-1] if is_stack else SCANNER_AXES
        rows = tuple(tuple(row) for row in world.affine[:-1].tolist())
        unit = self.unit or (None if self.crs else "mm")
        return Frame(rows, names or None, self.crs, unit, self.sign)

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
        """The solver's coordinates are the world's if the grid has an `origin`, or else from 0."""
        world = self.world()
        if world is None:
            return Grid.image(self.shape, self.spacing, cost=cost).framed(self.frame())
        starts = self.origin() or [0.0] * len(self.shape)
        # Machines may differ in a length's last bit, and sites must agree on the support exactly.
        steps = [float(f"{step:.7g}") for step in world.spacing]
        axes = zip(starts, steps, self.shape, strict=True)
        grid = Grid(*((start, start + (n - 1) * step, n) for start, step, n in axes), cost=cost)
        return grid.framed(self.frame())


class ImageSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """An image, volume or map, or a list, folder or pattern of them. Brightness is mass."""

    path: Paths
    """A file, a folder, a pattern, or a list of those. Each image counts as a measure."""
    invert: bool = False
    """Whether darkness is mass, as for ink on paper."""
    channel: Annotated[int, Meta(ge=0)] | None = None
    """Which channel, band or time step to use, counted from 0."""
    mask: Paths | None = None
    """An image that is above 0 where mass counts: one for all files, or one for each."""
    background: float | Literal["auto"] | None = None
    """The level of no mass, which is subtracted. With `auto` it is taken from the border."""
    threshold: float | None = None
    """Pixels that are fainter than this level have no mass."""
    clip: bool | None = None
    """Whether negative values are read as 0 or refused. By default they are 0, with a warning."""
    variable: str | None = None
    """Which variable of a NetCDF file to use, if it holds several grids."""
    missing: list[float] | None = None
    """Values that mean no data, beside any that the file declares."""
    palette: Literal["index", "colour"] | None = None
    """In a file with a palette: whether a pixel's value is its index or its colour's brightness."""
    labels: Annotated[list[int], Meta(min_length=1)] | Literal["all", "none"] | None = None
    """For a label map: the labels whose pixels have a mass of 1, or `all` for every label but 0.
    With `none`, values that look like labels are taken as intensities."""

    def files(self, folder: Path) -> dict[str, Path]:
        """The files by role. Patterns are expanded on each call, or kept if nothing matches."""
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
        from barymesh.formats.images.loading import Loader

        _check_found("path", self.path, folder)
        _check_found("mask", self.mask, folder)
        pixels = described if isinstance(described, PixelsSpec) else PixelsSpec(shape=[])
        loader = Loader(
            support.shape,
            support.point_spacing,
            pixels.world(),
            pixels.crs,
            self.selection(),
            self.preparation(pixels.sign),
        )
        loaded = loader.load(self.images(folder), _found(self.mask, folder))
        images = list(_fitting(loaded, support))
        measure: _OneImage | _SeveralImages
        if len(images) > 1:
            measure = _SeveralImages(image.reshape(support.shape) for image in images)
        else:
            measure = _OneImage(images[0])
        measure.footprint = loader.footprint
        return measure

    def selection(self) -> "Selection":
        """The keys that say what a file's values are. A label map's are its palette's indices."""
        from barymesh.formats.images.reading import Selection

        palette = self.palette or ("index" if self.labels not in (None, "none") else None)
        return Selection(self.channel, self.variable, palette, self.missing or ())

    def preparation(self, sign: Sign | None) -> "Preparation":
        """The keys that turn values into masses. `sign` is the support's."""
        from barymesh.formats.images.intensities import Preparation

        has_levels = self.invert or self.background is not None or self.threshold is not None
        if self.labels not in (None, "none") and (has_levels or sign):
            raise InputError(
                "labels: labels are not levels, so invert, background, threshold and sign do not "
                "apply to them. Remove those keys, or remove labels."
            )
        return Preparation(
            self.invert, self.background, self.threshold, self.clip, self.labels, sign
        )


class _Checking:
    """Makes a measure check the finished barycenter against its masks and its map's seam."""

    footprint: "Footprint"

    def warnings_about(self, barycenter: Array) -> tuple[str, ...]:
        return self.footprint.warnings_about(barycenter)


class _OneImage(_Checking, Histogram):
    pass


class _SeveralImages(_Checking, Cohort):
    pass


def compare_places(support: Kind, measures: Iterable[Kind | None], folder: Path) -> None:
    """In a job with no affine, refuse maps that lie apart, and warn of volumes that do."""
    specs = [spec for spec in measures if isinstance(spec, ImageSpec)]
    if specs and not (isinstance(support, PixelsSpec) and support.affine):
        from barymesh.formats.images import loading

        files = [(path, spec.variable) for spec in specs for path in spec.images(folder)]
        loading.compare_places(files, is_one_site=len(specs) == 1)


def _fitting(images: Iterable[tuple[str, Array]], support: Space) -> Iterator[Array]:
    for name, masses in images:
        if len(support.shape) == 1 and masses.ndim == 3 and masses.shape[1] == 1:
            # A surface overlay may be folded, with its first index changing fastest.
            masses = masses.ravel(order="F")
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
