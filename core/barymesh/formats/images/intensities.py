"""From an image's levels to masses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh.formats.images import background, labels
from barymesh.formats.images.reading import Image
from barymesh.model.supports.frame import Sign
from barymesh.notices import warn

_MUCH_CLIPPED = 0.01
_MUCH_BACKGROUND = 0.1
_EACH_SIGN = (
    "For a signed map, average each sign apart: run one job with `sign: positive` in the support "
    "and one with `sign: negative` (--sign for `init`), and add their two images."
)


@dataclass(frozen=True)
class Preparation:
    """The job keys of the same names. Levels are in the file's own units, also with `invert`."""

    invert: bool = False
    background: float | Literal["auto"] | None = None
    threshold: float | None = None
    clip: bool | None = None
    labels: Sequence[int] | Literal["all", "none"] | None = None
    sign: Sign | None = None


class ImageWarnings:
    """Gathers a cohort's warnings, so that each kind is given once, for its worst image."""

    def __init__(self) -> None:
        self._found: dict[str, list[tuple[float, str]]] = {}

    def add(self, kind: str, size: float, message: str) -> None:
        """`size` ranks the images that have this kind of trouble."""
        self._found.setdefault(kind, []).append((size, message))

    def report(self) -> None:
        """Give the warnings."""
        for found in self._found.values():
            more = len(found) - 1
            others = f" The same goes for {more:,} more of this site's images." if more else ""
            warn(max(found)[1] + others)


def masses_of(
    image: Image, how: Preparation, warnings: ImageWarnings, mask: Array | None = None
) -> Array:
    """The masses in the file's own units. Brightness is mass, or darkness with `invert`.

    `mask` is the share of each pixel that counts. Transparent pixels have no mass either way.
    """
    if how.labels is not None and how.labels != "none":
        return _of_labels(image, how.labels, mask)
    _check_gaps(image, mask, warnings)
    signal = _signal(image, how)
    _check_meaning(image, how, warnings)
    if how.background == "auto":
        signal = background.estimate(signal).removed_from(signal)
    signal = np.where(np.isnan(signal), 0.0, signal)
    if how.threshold is not None:
        # One threshold serves both signs of a signed map.
        level = -abs(how.threshold) if how.sign == "negative" else how.threshold
        signal[image.values > level if _is_flipped(how) else image.values < level] = 0.0
    if mask is not None:
        signal *= mask
    masses = np.where(signal > 0, signal, 0.0)
    if how.background is None and how.sign is None:
        _check_negative(image.name, signal, masses, how.clip, warnings)
    if not masses.any():
        raise InputError(_why_blank(image, how, mask))
    if how.background is None and (share := background.share_of_mass(masses)) > _MUCH_BACKGROUND:
        message = (
            f"a flat or noisy background holds {share:.0%} of the mass of {image.name}. Remove it "
            "with `background: auto` in the measure (--background auto for `init`), or keep it "
            f"with `background: {_neutral_level(image, how):g}`."
        )
        warnings.add("background", share, message)
    return masses


def _of_labels(image: Image, chosen: Sequence[int] | Literal["all"], mask: Array | None) -> Array:
    """A mass of 1 in every pixel that has one of the chosen labels."""
    values = np.nan_to_num(image.values)
    masses = (values != 0 if chosen == "all" else np.isin(values, chosen)).astype(np.float64)
    for share in (image.opacity, mask):
        if share is not None:
            masses *= share
    if not masses.any():
        held = listing([f"{label:g}" for label in np.unique(values)])
        where = "" if mask is None else " inside its mask"
        raise InputError(
            f"labels: {image.name} has none of them{where}. Its values are {held}: check `labels`."
        )
    return masses


def _check_meaning(image: Image, how: Preparation, warnings: ImageWarnings) -> None:
    """Warn of values that are probably not intensities."""
    if image.indices is not None and not image.is_indexed:
        message = (
            f"{image.name} has a colour palette, and the colours' brightness is taken as mass, so "
            "a light background outweighs the data. If the palette's index is the value, set "
            "`palette: index` in the measure (--palette index for `init`); if not, set "
            "`palette: colour`."
        )
        warnings.add("palette", 0, message)
    elif how.labels is None and how.sign is None and labels.likeness(image) != "no":
        message = (
            f"{image.name} looks like a label map, but its values are taken as mass, so label 4 "
            "weighs four times label 1. Set `labels: all` in the measure to count every labelled "
            "pixel alike, `labels: [4]` for one label, or `labels: none` if the values are "
            "intensities (--labels for `init`)."
        )
        warnings.add("labels", 0, message)
    if image.indices is not None and not image.declares_gaps and how.background is None:
        border = np.concatenate([side.ravel() for side in background.sides(image.indices)])
        if usual := int(np.bincount(border).argmax()):
            message = (
                f"palette index {usual} fills the border of {image.name}. If it means no data, "
                f"set `missing: [{usual}]` in the measure (--missing {usual} for `init`)."
            )
            warnings.add("border", 0, message)


def _is_flipped(how: Preparation) -> bool:
    """Whether lower values are more mass."""
    return how.invert != (how.sign == "negative")


def _check_gaps(image: Image, mask: Array | None, warnings: ImageWarnings) -> None:
    if np.isinf(image.values).any():
        index = [int(i) for i in np.argwhere(np.isinf(image.values))[0]]
        raise InputError(
            f"{image.name} has an infinite value at index {index}. "
            "Replace it with a number (0 for no mass)."
        )
    gaps = np.isnan(image.values)
    if gaps.all():
        raise InputError(f"{image.name} holds nothing but NaN or missing data. Check the file.")
    # Imaging software writes NaN outside a mask.
    missing = int(np.count_nonzero(gaps if mask is None else gaps & (mask > 0)))
    if missing and not image.declares_gaps:
        message = f"{image.name} has NaN in {missing:,} pixels, which are given no mass."
        warnings.add("NaN", missing, message)


def _signal(image: Image, how: Preparation) -> Array:
    """The height of each pixel above the level of no mass."""
    level = how.background
    if level is None or level == "auto":
        level = _neutral_level(image, how)
    signal = level - image.values if _is_flipped(how) else image.values - level
    return signal if image.opacity is None else signal * image.opacity


def _neutral_level(image: Image, how: Preparation) -> float:
    if not how.invert:
        return 0.0
    # If the type has no fixed white, the brightest value is used.
    return float(np.nanmax(image.values)) if image.white is None else image.white


def _check_negative(
    name: str, signal: Array, masses: Array, clip: bool | None, warnings: ImageWarnings
) -> None:
    lowest = float(signal.min())
    if lowest >= 0:
        return
    start = f"{name} has negative values, down to {lowest:g}"
    if clip is False or not masses.any():
        remedy = "Set `clip: true` to read them as 0, or" if masses.any() else "Set"
        raise InputError(
            f"{start}, and mass cannot be negative. {remedy} `background` to the level of no "
            f"mass. {_EACH_SIGN}"
        )
    share = float((masses - signal).sum() / masses.sum())
    if clip is None and share > _MUCH_CLIPPED:
        message = (
            f"{start}, which come to {share:.0%} of its mass and are read as 0. Set `clip: true` "
            f"if that is right, or `background` to the level of no mass. {_EACH_SIGN}"
        )
        warnings.add("negative", share, message)


def _why_blank(image: Image, how: Preparation, mask: Array | None) -> str:
    given = {"background": how.background, "threshold": how.threshold, "mask": mask}
    if keys := [key for key, value in given.items() if value is not None]:
        return (
            f"{image.name} has no mass left after its {' and '.join(keys)}. Its values run from "
            f"{np.nanmin(image.values):g} to {np.nanmax(image.values):g}: check the file and "
            "those keys."
        )
    if how.sign:
        return f"{image.name} has no {how.sign} values. Leave it out of the job for this sign."
    remedy = "remove invert" if how.invert else "set invert if its subject is black"
    return f"{image.name} is blank, so it has no mass. Check the file, or {remedy}."
