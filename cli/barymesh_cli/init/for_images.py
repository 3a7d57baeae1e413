"""A job for images, volumes or maps."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.formats.files import shorten
from barymesh.formats.images import background, labels, names
from barymesh.formats.images.intensities import ImageWarnings, Preparation, masses_of
from barymesh.formats.images.loading import refuse_surface
from barymesh.formats.images.reading import Image, may_be_colour, read_images
from barymesh.job.for_images import ImageSpec, PixelsSpec
from barymesh.model.supports.frame import DEGREES
from barymesh.notices import warn
from barymesh_cli import flags
from barymesh_cli.exits import CommandError
from barymesh_cli.init.image_grid import Extent, support_for, unit_of
from barymesh_cli.init.job import Draft, relative

FLAGS = {"invert", "channel", "mask", "background", "threshold", "stack"}
"""The flags of `init` that suit images."""
FLAGS |= {"variable", "missing", "palette", "labels", "sign"}

_DETAIL = 128
"""The blur is the longest side over this, or one pixel if that is more."""
_DEBIAS = "# debias: smooth      # a sharper image, in more rounds"


@dataclass(frozen=True)
class _Seen:
    """What a draft needs to know of one file, whose pixels are not kept."""

    extent: Extent
    count: int
    """Of the images in it. A NetCDF series has several."""
    pages: bool
    colour: bool
    light: bool
    is_label_map: bool


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add `FLAGS` to the parser of `init`, except --missing, which tables share."""
    add = parser.add_argument_group("images, volumes and maps").add_argument
    add(
        "--invert",
        action=argparse.BooleanOptionalAction,
        help="Take darkness as mass. By default this is done if every image has a light border.",
    )
    add(
        "--channel",
        type=flags.whole(0),
        metavar="N",
        help="Use this channel, band or time step, counted from 0.",
    )
    add("--variable", metavar="NAME", help="Use this variable of a NetCDF file.")
    add("--mask", type=Path, metavar="FILE", help="Count mass only where this image is above 0.")
    add(
        "--background",
        type=_background,
        metavar="LEVEL",
        help="Subtract this level. With auto, it is taken from each image's border.",
    )
    add("--threshold", type=_level, metavar="LEVEL", help="Give fainter pixels no mass.")
    add(
        "--sign",
        choices=("positive", "negative"),
        help="Average only this sign of signed maps.",
    )
    add(
        "--labels",
        nargs="+",
        metavar="LABEL",
        help="Give a mass of 1 to the pixels with these labels. Write all for every label but 0, "
        "or none if the values are intensities.",
    )
    add(
        "--palette",
        choices=("index", "colour"),
        help="In images with a palette, take the index or the colour's brightness as the value.",
    )
    add(
        "--stack",
        choices=("volume", "images"),
        help="Take a file with three axes as one volume, or as separate images.",
    )


def is_image(path: Path) -> bool:
    """Whether it is an image, or a folder or pattern of images."""
    found = names.expand(Path(), str(path), path)
    return names.is_image(path) or bool(found)


def draft(files: Sequence[Path], arguments: argparse.Namespace, folder: Path) -> Draft:
    """Each of `files` is one site's image, folder or pattern. `folder` is where the job will be."""
    asked = _asked(arguments, folder)
    sites = [_files_of(path, arguments.mask) for path in files]
    seen = [_look_at(path, asked, arguments) for paths in sites for path in paths]
    notes: list[str] = []
    as_pages = _takes_pages(seen, arguments.stack, notes)
    extents = [
        replace(each.extent, shape=each.extent.shape[1:])
        if as_pages and each.pages
        else each.extent
        for each in seen
    ]
    support = support_for(extents, notes)
    if arguments.sign:
        support["sign"] = arguments.sign
        notes.append(f"Only {arguments.sign} values count. The other sign needs a job of its own.")
    measure = _measure(seen, asked, arguments.invert, notes)
    is_series = any(each.count > 1 for each in seen)
    if is_series:
        notes.append("Each time or level is an image of its own. To use only one, give --channel.")
    has_pages = as_pages and any(each.pages for each in seen)
    has_cohorts = len(seen) > len(sites) or has_pages or is_series
    if has_cohorts:
        notes.append("Every image counts equally. A site's `weight` would be shared by its images.")
    notes.append("For a sharper answer, switch on `debias: smooth` in the job.")
    grid = PixelsSpec(**support).build("squared")
    sides = zip(grid.shape, grid.point_spacing or (), strict=True)
    blur = max(max(step, n * step / _DETAIL) for n, step in sides if n > 1)
    return Draft(
        {"kind": "image", **support},
        float(f"{2 * blur**2:.2g}"),
        next((unit_of(each.place) for each in extents if each.place), "pixels"),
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


def _asked(arguments: argparse.Namespace, folder: Path) -> dict[str, Any]:
    """The measure's keys that the flags give."""
    chosen = arguments.labels
    if chosen in (["all"], ["none"]):
        [chosen] = chosen
    elif chosen:
        if not all(label.removeprefix("-").isdecimal() for label in chosen):
            raise CommandError("--labels: give whole numbers, or one of the words all and none.")
        chosen = [int(label) for label in chosen]
    if any(isinstance(code, str) for code in arguments.missing or ()):
        raise CommandError("--missing: the codes of an image are numbers. Give only numbers.")
    keys = {
        "variable": arguments.variable,
        "channel": arguments.channel,
        "palette": arguments.palette,
        "missing": arguments.missing,
        "labels": chosen,
        "mask": arguments.mask and relative(arguments.mask, folder),
        "background": arguments.background,
        "threshold": arguments.threshold,
    }
    return {key: value for key, value in keys.items() if value is not None}


def _files_of(path: Path, mask: Path | None) -> list[Path]:
    found = names.expand(Path(), str(path), path)
    if found is None:
        return [path]
    found = [each for each in found if mask is None or each.resolve() != mask.resolve()]
    if not found:
        raise CommandError(f"no images are found at {path}. Check the path.")
    return found


def _look_at(path: Path, asked: dict[str, Any], arguments: argparse.Namespace) -> _Seen:
    spec = ImageSpec(path=str(path), invert=bool(arguments.invert), **asked)
    colour = arguments.stack is None and may_be_colour(path)
    images = read_images(path, spec.selection(), shape=(0, 0) if colour else None)
    image = images[0]
    if image.values.size == 1:
        raise CommandError(f"{path.name} has a single pixel. Check that it is the right file.")
    refuse_surface(path, image)
    place = image.place
    is_label_map = spec.labels is None and labels.likeness(image) == "yes"
    # Only a picture can be ink on paper.
    is_data = bool(place and place.crs) or spec.selection().palette == "index" or is_label_map
    light = not is_data and not arguments.sign and _has_light_border(image)
    by_column = None
    if not light:
        # Refuse a blank image before the job is written. Warnings come when the job is checked.
        how = spec.preparation(arguments.sign)
        by_column = sum(_by_column(each, how) for each in images)
    is_geographic = place and place.unit == DEGREES and image.values.ndim == 2
    extent = Extent(path, image.values.shape, place, by_column if is_geographic else None)
    return _Seen(extent, len(images), image.pages, colour, light, is_label_map)


def _by_column(image: Image, how: Preparation) -> Any:
    masses = masses_of(image, how, ImageWarnings())
    return masses.sum(axis=0) / masses.sum()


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
        if solid := next((s for s in seen if len(s.extent.shape) == 3 and not s.pages), None):
            raise CommandError(
                f"{solid.extent.path.name} states that it is a volume. Drop --stack images."
            )
        return True
    if stack or not any(each.pages for each in seen):
        return False
    if any(len(each.extent.shape) == 2 for each in seen):
        notes.append("Each page of a stack is taken as an image of its own.")
        return True
    notes.append("A stack is taken as one volume. If it holds separate images, use --stack images.")
    return False


def _measure(
    seen: Sequence[_Seen], asked: dict[str, Any], invert: bool | None, notes: list[str]
) -> dict[str, Any]:
    """The measure's keys: those that were asked for, and those that the files suggest."""
    keys: dict[str, Any] = {"kind": "image"}
    has_levels = invert or asked.keys() & {"background", "threshold"}
    if all(each.is_label_map for each in seen) and not has_levels:
        keys["labels"] = "all"
        warn(
            f"{shorten(seen[0].extent.path.name)} looks like a label map, so every labelled pixel "
            "is given the same mass. For one label's barycenter, give its number with --labels. "
            "If the values are intensities, give --labels none."
        )
    light = [each.light for each in seen]
    if invert is None and all(light):
        invert = True
        notes.append("The borders are light, so darkness is taken as mass. Undo with --no-invert.")
    elif invert is None and any(light):
        notes.append("Only some borders are light. Add `invert: true` where darkness is mass.")
    if invert:
        keys["invert"] = True
    if invert and all(light):
        # The paper's own level is white, whatever the scanner made of it.
        keys["background"] = "auto"
    return keys | asked
