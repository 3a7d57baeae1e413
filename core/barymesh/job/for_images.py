"""The job keys of images and volumes, and what they make.

Readers are imported when needed, since every agent pays for imports as it starts.
"""

import warnings
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from barymesh.errors import BarymeshWarning
from barymesh.job.spec import Count, Kind, Positive, blame, locate
from barymesh.model.measures import Histogram, Measure
from barymesh.model.supports import Grid, Support


class PixelsSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """The pixels of an image or volume, one unit apart unless spacing is given."""

    shape: Annotated[list[Count], Meta(min_length=2, max_length=3)]
    spacing: list[Positive] | None = None

    def build(self, cost: Literal["squared", "distance"]) -> Support:
        return Grid.image(self.shape, self.spacing, cost=cost)


class ImageSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """An image or volume. Brightness is mass, or darkness with invert."""

    path: str
    invert: bool = False

    def files(self, folder: Path) -> dict[str, Path]:
        return {"measure": locate(folder, self.path)}

    def build(self, support: Support, folder: Path, described: Kind) -> Measure:
        """`described` is the job's description of the support."""
        from barymesh.formats.images.intensities import read_image

        path = locate(folder, self.path)
        image = read_image(path, invert=self.invert)
        _check_voxels(path, image.spacing, support)
        with blame(path.name):
            measure = Histogram(image.masses)
            measure._check(support)
        return measure


def _check_voxels(path: Path, spacing: tuple[float, ...] | None, support: Support) -> None:
    if spacing is None or support._steps is None or len(spacing) != support.dimension:
        return
    steps = [step or size for step, size in zip(support._steps, spacing, strict=True)]
    if not np.allclose(spacing, steps, rtol=1e-3):
        sizes = ", ".join(f"{size:g}" for size in spacing)
        warnings.warn(
            f"{path.name} has voxels of [{sizes}] mm, but the support's spacing is used. "
            f"Set `spacing: [{sizes}]` in the support to measure in millimetres.",
            BarymeshWarning,
            stacklevel=2,
        )
