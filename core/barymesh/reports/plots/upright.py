"""Turning a grid of pixels so that a picture shows it as people expect, however it is stored."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array
from barymesh.model.supports.grid import frame_of
from barymesh.reports.plots.densities import Ruler, ruler
from barymesh.reports.plots.scene import Scene

_ANATOMICAL_ENDS = ("LR", "PA", "IS")
"""Left and right, posterior and anterior, inferior and superior: the ends of x, y and z."""


@dataclass(frozen=True)
class Upright:
    """The grid's axes in the order and direction of its world's."""

    order: Sequence[int]
    """For each of the world's axes, the grid's axis that is nearest to it."""
    mirrored: Sequence[int]
    """The world's axes that the grid runs against."""
    rulers: Sequence[Ruler]
    names: Sequence[str]
    is_rising: bool = False
    """Whether the vertical coordinate grows upwards. The rows of a plain image run down."""
    is_anatomical: bool = False
    tilt: float = 0.0
    """The largest angle between an axis of the grid and the world's, in degrees."""

    def of(self, masses: Array) -> Array:
        """Masses in the support's shape, turned."""
        return np.flip(masses.transpose(self.order), tuple(self.mirrored))

    def vertical_first(self, a: int, b: int) -> tuple[int, int]:
        """Two axes, of which a < b, as a picture's vertical and horizontal."""
        return (b, a) if self.is_anatomical else (a, b)

    def ends(self, axis: int) -> str:
        """The letters for the low and the high end of an axis, if it has any."""
        return _ANATOMICAL_ENDS[axis] if self.is_anatomical else ""


def upright(scene: Scene, anchor: Sequence[int]) -> Upright:
    """On a tilted grid, the rulers are exact along the lines through the pixel `anchor`."""
    support = scene.result.support
    frame = frame_of(support)
    axes = range(support.dimension)
    if not frame or not frame.world_names:
        rulers = [ruler(support, [], k, support.shape[k]) for k in axes]
        return Upright(axes, (), rulers, scene.names)
    affine = frame.matrix()
    cosines = np.abs(affine[:-1, :-1]) / np.linalg.norm(affine[:-1, :-1], axis=0)
    order = max(itertools.permutations(axes), key=lambda order: cosines[axes, order].sum())
    centre = affine @ [*anchor, 1]
    rulers = []
    for k, own in enumerate(order):
        count = support.shape[own]
        low, high = sorted(centre[k] + affine[k, own] * (np.array([0, count]) - 0.5 - anchor[own]))
        rulers.append(Ruler(k, float(low), float(high), count))
    return Upright(
        order,
        [k for k, own in enumerate(order) if affine[k, own] < 0],
        rulers,
        frame.world_names,
        is_rising=frame.is_anatomical or frame.crs is not None,
        is_anatomical=frame.is_anatomical,
        tilt=math.degrees(math.acos(min(float(cosines[axes, order].min()), 1.0))),
    )
