"""Choosing the grid of a job for images, from where its files lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.files import shorten
from barymesh.formats.images import maps
from barymesh.formats.images.placing import Lattice, covering
from barymesh.formats.images.stored import Placement, in_words
from barymesh.job.for_images import PixelsSpec
from barymesh.model.supports.frame import DEGREES, SCANNER_AXES, map_names
from barymesh.notices import warn
from barymesh_cli.exits import CommandError


@dataclass(frozen=True)
class Extent:
    """Where one file's images lie."""

    path: Path
    shape: tuple[int, ...]
    place: Placement | None
    by_column: Array | None = None
    """On a map in degrees, the share of the mass in each column."""


def support_for(files: Sequence[Extent], notes: list[str]) -> dict[str, Any]:
    """The support's keys, without its kind. What was guessed is added to `notes`."""
    placed = [(each, each.place) for each in files if each.place]
    _check_one_system(placed)
    worlds = {(len(each.shape), place.oriented, place.crs) for each, place in placed}
    if len(placed) == len(files) and len(worlds) == 1:
        return _in_the_world(placed, notes)
    shape = files[0].shape
    for each in files:
        if each.shape != shape:
            raise CommandError(
                f"{each.path.name} is {in_words(each.shape)} and {files[0].path.name} is "
                f"{in_words(shape)}. Crop or resample them to one size."
            )
    if not placed:
        return {"shape": list(shape)}
    first, place = placed[0]
    for each, other in placed:
        is_same = Lattice(shape, other.affine).matches(Lattice(shape, place.affine))
        is_elsewhere = other.oriented == place.oriented and not is_same
        if is_elsewhere or not np.allclose(other.spacing, place.spacing, rtol=1e-3, atol=0):
            raise CommandError(
                f"{each.path.name} and {first.path.name} lie on different grids, and not all the "
                "files say where they lie in one world. Save all in one format, with their places."
            )
    notes.append(
        f"All files are taken to lie on the grid of {shorten(first.path.name)}, as stored."
    )
    if place.crs:
        return _keys(Lattice(shape, place.affine), place, is_own_grid=True)
    return {"shape": list(shape), "spacing": list(place.spacing)}


def _check_one_system(placed: Sequence[tuple[Extent, Placement]]) -> None:
    systems = {place.crs: each.path.name for each, place in placed if place.crs}
    if len(systems) > 1:
        (one, first), (other, second), *_ = systems.items()
        raise CommandError(
            f"{first} has the coordinate system {one}, and {second} has {other}. "
            "Reproject them to one, for example with `gdalwarp -t_srs`."
        )


def _in_the_world(placed: Sequence[tuple[Extent, Placement]], notes: list[str]) -> dict[str, Any]:
    lattices = [Lattice(each.shape, place.affine) for each, place in placed]
    place = placed[0][1]
    is_geographic = place.unit == DEGREES and len(place.spacing) == 2
    grid = maps.covering_round(lattices) if is_geographic else covering(lattices)
    if place.crs and place.affine[0, 0] < 0 < grid.affine[0, 0]:
        grid = grid.flipped(0)
    if not all(grid.matches(each) for each in lattices):
        size = in_words(grid.spacing.round(9).tolist())
        cells = f"pixels of {size} {unit_of(place)}" if place.crs else f"voxels of {size} mm"
        notes.append(
            f"The images lie on different grids, so each is resampled onto {in_words(grid.shape)} "
            f"{cells} that cover them all."
        )
    if is_geographic and maps.is_global(grid):
        grid = _cut_where_empty(grid, [each for each, _ in placed], lattices)
    if guessed := next((each for each, own in placed if own.is_guess), None):
        warn(
            f"{guessed.path.name} states no orientation, so its left and right are a guess. "
            "Check the picture, or give the file an affine."
        )
    return _keys(grid, place, is_own_grid=all(grid.matches(each) for each in lattices))


def _cut_where_empty(
    grid: Lattice, files: Sequence[Extent], lattices: Sequence[Lattice]
) -> Lattice:
    """A global grid, with its seam moved if that keeps mass from going the long way round."""
    by_column = np.zeros(grid.shape[1])
    for each, lattice in zip(files, lattices, strict=True):
        if each.by_column is not None:
            by_column += maps.columns_on(each.by_column, lattice, grid)
    moved = maps.with_seam_in_gap(grid, by_column) if by_column.any() else grid
    if moved is not grid:
        warn(
            f"the maps are global and have mass on both sides of their seam at longitude "
            f"{maps.seam_of(grid):g}, which transport cannot cross. The job's grid is therefore "
            f"cut at longitude {maps.seam_of(moved):g}, and barycenter.npy starts there."
        )
    return moved


def _keys(grid: Lattice, place: Placement, *, is_own_grid: bool) -> dict[str, Any]:
    # Scans hold their affines in single precision, and maps in double.
    digits = 13 if place.crs else 8
    affine = [[float(f"{value:.{digits}g}") + 0.0 for value in row] for row in grid.affine[:-1]]
    keys: dict[str, Any] = {"shape": list(grid.shape), "affine": affine}
    keys |= {key: value for key, value in (("crs", place.crs), ("unit", place.unit)) if value}
    names = place.names
    if not place.crs and len(grid.shape) == 3:
        names = SCANNER_AXES if place.oriented else SCANNER_AXES[::-1]
    elif place.crs and not names and not is_own_grid:
        # Rows and columns of a grid that is not the files' own would mean little.
        names = map_names(place.unit)
    if names and names != PixelsSpec(**keys).frame().names:
        keys["names"] = list(names)
    return keys


def unit_of(place: Placement) -> str:
    """The unit of a file's coordinates, for a sentence."""
    return place.unit or ("map units" if place.crs else "mm")
