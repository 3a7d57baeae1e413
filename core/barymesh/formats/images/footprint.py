"""Where a site's images lie, kept so that the site can check the finished barycenter against it."""

from dataclasses import dataclass, field

from barymesh.arrays import Array, Mask
from barymesh.formats.images import maps
from barymesh.formats.images.placing import Lattice

_MUCH_OUTSIDE_MASK = 0.01
_MUCH_WITHOUT_DATA = 0.05
"""Larger, because one site's gaps are often places where other sites do have data."""
_MUCH_MOVED = 0.05


@dataclass
class Footprint:
    """The loader fills it in, one image at a time."""

    mask_name: str | None = None
    """For messages. It is None if only missing data rules pixels out."""
    excluded: Mask | None = None
    """The pixels of the support that every one of the site's images rules out."""
    globe: Lattice | None = None
    """The grid, if it is a map that goes all the way round."""
    by_column: list[Array] = field(default_factory=list)
    """On such a map, each image's shares of mass by longitude."""

    def exclude(self, pixels: Mask) -> None:
        """Add the pixels that one more image rules out."""
        self.excluded = pixels if self.excluded is None else self.excluded & pixels

    def warnings_about(self, barycenter: Array) -> tuple[str, ...]:
        """What this site's images say against the barycenter."""
        return (*self._outside(barycenter), *self._across_seam(barycenter))

    def _outside(self, barycenter: Array) -> list[str]:
        if self.excluded is None:
            return []
        share = float(barycenter.ravel() @ self.excluded.ravel() / barycenter.sum())
        if share <= (_MUCH_OUTSIDE_MASK if self.mask_name else _MUCH_WITHOUT_DATA):
            return []
        where = f"outside {self.mask_name}" if self.mask_name else "where an input has no data"
        return [
            f"{share:.1%} of the barycenter's mass lies {where}. Mass travels in straight lines "
            "and is blurred, also over such pixels. To keep it near where the inputs have mass, "
            "set `reach` to the farthest that mass should move."
        ]

    def _across_seam(self, barycenter: Array) -> list[str]:
        if self.globe is None:
            return []
        answer = barycenter.reshape(self.globe.shape).sum(axis=0)
        if all(maps.share_moved_far(own, answer) <= _MUCH_MOVED for own in self.by_column):
            return []
        return [f"mass moved over more than 90° of longitude. {maps.seam_advice(self.globe)}"]
