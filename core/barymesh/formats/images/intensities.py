"""From an image's levels to masses."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.images import background
from barymesh.formats.images.reading import Image
from barymesh.notices import warn

_MUCH_CLIPPED = 0.01
_MUCH_BACKGROUND = 0.1


@dataclass(frozen=True)
class Preparation:
    """The job keys of the same names. Levels are in the file's own units, also with `invert`."""

    invert: bool = False
    background: float | Literal["auto"] | None = None
    threshold: float | None = None
    clip: bool | None = None


class Findings:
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
    image: Image, how: Preparation, findings: Findings, mask: Array | None = None
) -> Array:
    """Brightness is mass, or darkness with `invert`. It is not normalised.

    `mask` is the share of each pixel that counts. Transparent pixels have no mass either way.
    """
    signal = _signal(image, how, findings)
    if how.background == "auto":
        signal = background.estimate(signal).removed_from(signal)
    signal = np.where(np.isnan(signal), 0.0, signal)
    if how.threshold is not None:
        faint = image.values > how.threshold if how.invert else image.values < how.threshold
        signal[faint] = 0.0
    if mask is not None:
        signal *= mask
    masses = np.where(signal > 0, signal, 0.0)
    if how.background is None:
        _check_negative(image.name, signal, masses, how.clip, findings)
    if not masses.any():
        raise InputError(_why_blank(image, how, mask))
    if how.background is None and (share := background.share_of_mass(masses)) > _MUCH_BACKGROUND:
        message = (
            f"a flat or noisy background holds {share:.0%} of the mass of {image.name}. Remove it "
            "with `background: auto` in the measure (--background auto for `init`), or keep it "
            f"with `background: {_neutral_level(image, how):g}`."
        )
        findings.add("background", share, message)
    return masses


def _signal(image: Image, how: Preparation, findings: Findings) -> Array:
    """The height of each pixel above the level of no mass."""
    if np.isinf(image.values).any():
        index = [int(i) for i in np.argwhere(np.isinf(image.values))[0]]
        raise InputError(
            f"{image.name} has an infinite value at index {index}. "
            "Replace it with a number (0 for no mass)."
        )
    if missing := int(np.isnan(image.values).sum()):
        if missing == image.values.size:
            raise InputError(f"{image.name} holds nothing but NaN. Check the file.")
        # Imaging software writes NaN outside a mask.
        message = f"{image.name} has NaN in {missing:,} pixels, which are given no mass."
        findings.add("NaN", missing, message)
    level = how.background
    if level is None or level == "auto":
        level = _neutral_level(image, how)
    signal = level - image.values if how.invert else image.values - level
    return signal if image.opacity is None else signal * image.opacity


def _neutral_level(image: Image, how: Preparation) -> float:
    if not how.invert:
        return 0.0
    # Without a fixed white, the brightest value stands in for it.
    return float(np.nanmax(image.values)) if image.white is None else image.white


def _check_negative(
    name: str, signal: Array, masses: Array, clip: bool | None, findings: Findings
) -> None:
    lowest = float(signal.min())
    if lowest >= 0:
        return
    start = f"{name} has negative values, down to {lowest:g}"
    if clip is False or not masses.any():
        remedy = "Set `clip: true` to read them as 0, or" if masses.any() else "Set"
        raise InputError(
            f"{start}, and mass cannot be negative. {remedy} `background` to the level of no mass."
        )
    share = float((masses - signal).sum() / masses.sum())
    if clip is None and share > _MUCH_CLIPPED:
        message = (
            f"{start}, which come to {share:.0%} of its mass and are read as 0. Set `clip: true` "
            "if that is right, or `background` to the level of no mass."
        )
        findings.add("negative", share, message)


def _why_blank(image: Image, how: Preparation, mask: Array | None) -> str:
    given = {"background": how.background, "threshold": how.threshold, "mask": mask}
    if keys := [key for key, value in given.items() if value is not None]:
        return (
            f"{image.name} has no mass left after its {' and '.join(keys)}. Its values run from "
            f"{np.nanmin(image.values):g} to {np.nanmax(image.values):g}: check the file and "
            "those keys."
        )
    remedy = "remove invert" if how.invert else "set invert if its subject is black"
    return f"{image.name} is blank, so it has no mass. Check the file, or {remedy}."
