"""What a grid of pixels stands for: where it lies in the world, and which sign it holds."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from barymesh.arrays import Array

Sign = Literal["positive", "negative"]

SCANNER_AXES = ("x", "y", "z")
"""NIfTI's world: towards the subject's right, front and top, in millimetres."""
DEGREES = "degrees"
"""The unit of a map whose coordinates are latitude and longitude."""


@dataclass(frozen=True)
class Frame:
    """Marks a grid as an image's. A result stores it, so it is known without the job."""

    affine: tuple[tuple[float, ...], ...] | None = None
    """d rows of d + 1 numbers, which take a pixel's indices and a 1 to its centre in the world."""
    names: tuple[str, ...] | None = None
    """The names of the world's coordinates, if summaries are to be given in them."""
    crs: str | None = None
    """A map's coordinate reference system. A map's world has the order (y, x)."""
    unit: str | None = None
    """The unit of the world's coordinates."""
    sign: Sign | None = None
    """The part of signed images that is averaged."""

    @property
    def is_anatomical(self) -> bool:
        """Whether the world has a left and a right."""
        return self.names == SCANNER_AXES and self.crs is None

    @property
    def world_names(self) -> tuple[str, ...] | None:
        """The names of the world's coordinates, if they have any."""
        if self.names or self.crs is None:
            return self.names
        return map_names(self.unit)

    def matrix(self) -> Array:
        """The affine as a square matrix (d + 1, d + 1)."""
        assert self.affine is not None
        return np.array([*self.affine, [0.0] * len(self.affine) + [1.0]])

    def fingerprint(self) -> dict[str, str]:
        """What sites compare. A job with neither key keeps the name that it had before them."""
        terms: dict[str, str] = {"support.sign": self.sign} if self.sign else {}
        if self.crs:
            terms |= {"support.crs": self.crs, "support.affine": str(self.affine)}
        return terms

    def to_stored(self) -> dict[str, Any]:
        """Its keys in a result's summary."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    @staticmethod
    def from_stored(keys: dict[str, Any]) -> "Frame":
        """The inverse of `to_stored`."""
        affine = keys.get("affine")
        names = keys.get("names")
        return Frame(
            affine and tuple(tuple(map(float, row)) for row in affine),
            names and tuple(names),
            keys.get("crs"),
            keys.get("unit"),
            keys.get("sign"),
        )


def index_names(axes: int) -> tuple[str, ...]:
    """The names of a pixel's indices."""
    return ("row", "column") if axes == 2 else ("i", "j", "k")


def map_names(unit: str | None) -> tuple[str, ...]:
    """The usual names of a map's two coordinates."""
    return ("latitude", "longitude") if unit == DEGREES else ("y", "x")
