"""A job for images or volumes."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.formats.files import shorten
from barymesh.formats.images import background, names
from barymesh.formats.images.intensities import Findings, Preparation, masses_of
from barymesh.formats.images.placing import Lattice, covering
from barymesh.formats.images.reading import Image, may_be_colour, read_images
from barymesh.formats.images.stored import Placement, in_words
from barymesh.job.for_images import PixelsSpec
from barymesh_cli import flags
from barymesh_cli.exits import CommandError
from barymesh_cli.init.job import Draft, relative

FLAGS = {"invert", "channel", "mask", "background", "threshold", "stack"}
"""The flags of `init` that suit images."""

_DETAIL = 128
"""The blur is the longest side over this, or one pixel if that is more."""
_DEBIAS = "# debias: smooth      # a sharper image, in more rounds"


@dataclass(frozen=True)
class _Seen:
    """What a draft needs to know of one file, whose pixels are not kept."""

    path: Path
    shape: tuple[int, ...]
    place: Placement | None
    pages: bool
    colour: bool
    light: bool


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add `FLAGS` to the parser of `init`."""
    add = parser.add_argument
    add("--invert", action=argparse.BooleanOptionalAction, help="whether darkness is mass")
    add("--channel", type=flags.whole(0), metavar="N", help="an image's channel, counted from 0")
    add("--mask", type=Path, metavar="FILE", help="an image that is above 0 where mass counts")
    add("--background", type=_background, metavar="LEVEL", help="a level to subtract, or auto")
    add("--threshold", type=_level, metavar="LEVEL", help="fainter pixels have no mass")
    add("--stack", choices=("volume", "images"), help="what a file with three axes holds")


def is_image(path: Path) -> bool:
    """Whether it is an image, or a folder or pattern of images."""
    found = names.expand(Path(), str(path), path)
    return names.is_image(path) or bool(found)


def draft(files: Sequence[Path], arguments: argparse.Namespace, folder: Path) -> Draft:
    """Each of `files` is one site's image, folder or pattern. `folder` is where the job will be."""
    sites = [_files_of(path, arguments.mask) for path in files]
    seen = [_look_at(path, arguments) for paths in sites for path in paths]
    notes: list[str] = []
    as_pages = _takes_pages(seen, arguments.stack, notes)
    shapes = [each.shape[1:] if as_pages and each.pages else each.shape for each in seen]
    support = _support(seen, shapes, notes)
    measure = _measure(seen, arguments, folder, notes)
    has_cohorts = len(seen) > len(sites) or (as_pages and any(each.pages for each in seen))
    if has_cohorts:
        notes.append("Every image counts equally. A site's `weight` would be shared by its images.")
    notes.append("For a sharper answer, switch on `debias: smooth` in the job.")
    grid = PixelsSpec(**support).build("squared")
    sides = zip(grid.shape, grid.point_spacing or (), strict=True)
    blur = max(max(step, n * step / _DETAIL) for n, step in sides if n > 1)
    return Draft(
        {"kind": "image", **support},
        float(f"{2 * blur**2:.2g}"),
        "pixels" if len(support) == 1 else "mm",
        [measure] * len(files),
        notes,
        debias=_DEBIAS,
        weighted=not has_cohorts,
    )


def _level(text: str) -> float:
    try:
        level = float(text)
    except ValueError:
        level = math.nan
    if not math.isfinite(level):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return level


def _background(text: str) -> float | str:
    return text if text == "auto" else _level(text)


def _files_of(path: Path, mask: Path | None) -> list[Path]:
    found = names.expand(Path(), str(path), path)
    if found is None:
        return [path]
    found = [each for each in found if mask is None or each.resolve() != mask.resolve()]
    if not found:
        raise CommandError(f"no images are found at {path}. Check the path.")
    return found


def _look_at(path: Path, arguments: argparse.Namespace) -> _Seen:
    colour = arguments.stack is None and may_be_colour(path)
    [image] = read_images(path, channel=arguments.channel, shape=(0, 0) if colour else None)
    if image.values.size == 1:
        raise CommandError(f"{path.name} has a single pixel. Check that it is the right file.")
    light = _has_light_border(image)
    if not light:
        # Refuse a blank image before the job is written. Warnings come when the job is checked.
        how = Preparation(bool(arguments.invert), arguments.background, arguments.threshold)
        masses_of(image, how, Findings())
    return _Seen(path, image.values.shape, image.place, image.pages, colour, light)


def _has_light_border(image: Image) -> bool:
    values = np.nan_to_num(image.values, posinf=0, neginf=0)
    if image.opacity is not None:
        values = values * image.opacity
    border = np.quantile(np.concatenate([side.ravel() for side in background.sides(values)]), 0.1)
    darkest = float(values.min())
    lightest = float(values.max())
    if darkest < 0 or border <= 0.7 * lightest:
        return False
    # Faint strokes count too, if they are far darker than the paper is uneven.
    return bool(darkest < 0.5 * lightest or border - darkest > 0.7 * (lightest - darkest))


def _takes_pages(seen: Sequence[_Seen], stack: str | None, notes: list[str]) -> bool:
    """Whether the pages of a stack are separate images, and not a volume's slices."""
    if any(each.colour for each in seen):
        notes.append(
            "The arrays' last axis is taken as colour. If it is depth, use --stack volume."
        )
    if stack == "images":
        if solid := next((s for s in seen if len(s.shape) == 3 and not s.pages), None):
            raise CommandError(
                f"{solid.path.name} states that it is a volume. Drop --stack images."
            )
        return True
    if stack or not any(each.pages for each in seen):
        return False
    if any(len(each.shape) == 2 for each in seen):
        notes.append("Each page of a stack is taken as an image of its own.")
        return True
    notes.append("A stack is taken as one volume. If it holds separate images, use --stack images.")
    return False


def _support(
    seen: Sequence[_Seen], shapes: Sequence[tuple[int, ...]], notes: list[str]
) -> dict[str, Any]:
    """The support's keys, without its kind."""
    placed = [(each.path, each.shape, each.place) for each in seen if each.place]
    lattices = [Lattice(shape, place.affine) for _, shape, place in placed]
    worlds = {(len(shape), place.oriented) for _, shape, place in placed}
    if len(placed) == len(seen) and len(worlds) == 1:
        return _in_the_world(lattices, notes)
    for each, shape in zip(seen, shapes, strict=True):
        if shape != shapes[0]:
            raise CommandError(
                f"{each.path.name} is {in_words(shape)} and {seen[0].path.name} is "
                f"{in_words(shapes[0])}. Crop or resample them to one size."
            )
    if not placed:
        return {"shape": list(shapes[0])}
    first, _, place = placed[0]
    for (path, _, other), lattice in zip(placed, lattices, strict=True):
        is_elsewhere = other.oriented == place.oriented and not lattice.matches(lattices[0])
        if is_elsewhere or not np.allclose(other.spacing, place.spacing, rtol=1e-3, atol=0):
            raise CommandError(
                f"{path.name} and {first.name} lie on different grids, and not all the files say "
                "where they lie in one world. Save all in one format, with their voxel sizes."
            )
    notes.append(f"All files are taken to lie on the grid of {shorten(first.name)}, as stored.")
    return {"shape": list(shapes[0]), "spacing": list(place.spacing)}


def _in_the_world(lattices: Sequence[Lattice], notes: list[str]) -> dict[str, Any]:
    grid = covering(lattices)
    affine = [[float(f"{value:.8g}") + 0.0 for value in row] for row in grid.affine[:-1]]
    support: dict[str, Any] = {"shape": list(grid.shape), "affine": affine}
    if not all(grid.matches(each) for each in lattices):
        notes.append(
            f"The images lie on different grids, so each is resampled onto {in_words(grid.shape)} "
            f"voxels of {in_words(grid.spacing.round(9).tolist())} mm that cover them all."
        )
    if PixelsSpec(**support).origin() is None:
        notes.append("The grid is turned or mirrored, so coordinates count from its first voxel.")
    return support


def _measure(
    seen: Sequence[_Seen], arguments: argparse.Namespace, folder: Path, notes: list[str]
) -> dict[str, Any]:
    light = [each.light for each in seen]
    invert = all(light) if arguments.invert is None else arguments.invert
    if arguments.invert is None and invert:
        notes.append("The borders are light, so darkness is taken as mass. Undo with --no-invert.")
    elif arguments.invert is None and any(light):
        notes.append("Only some borders are light. Add `invert: true` where darkness is mass.")
    # The paper's own level is white, whatever the scanner made of it.
    paper = "auto" if invert and all(light) else None
    keys = {
        "kind": "image",
        "invert": invert or None,
        "channel": arguments.channel,
        "mask": arguments.mask and relative(arguments.mask, folder),
        "background": paper if arguments.background is None else arguments.background,
        "threshold": arguments.threshold,
    }
    return {key: value for key, value in keys.items() if value is not None}
