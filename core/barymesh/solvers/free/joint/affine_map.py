"""The second rung: the Bures–Wasserstein map, which is exact for location and scatter."""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.scatter import Scatter, nearest_rotation, reciprocal


class AffineMap(NamedTuple):
    """Rows go to `centre + (rows - mean) @ matrix`."""

    mean: Array
    matrix: Array
    centre: Array

    @staticmethod
    def fit(scatter: Scatter, frame: Frame, root: Array) -> "AffineMap":
        """To the scaled covariance `root @ root.T`.

        Directions in which the site has no spread are left as they are.
        """
        rotation = nearest_rotation(_scaled_root(scatter, frame), root)
        change = rotation @ root.T * frame.scale - scatter.root.T
        return AffineMap(scatter.mean, np.eye(len(root)) + scatter.whitener @ change, frame.centre)

    @staticmethod
    def shift(scatter: Scatter, frame: Frame) -> "AffineMap":
        """The map that only moves the site's mean."""
        return AffineMap(scatter.mean, np.eye(len(frame.centre)), frame.centre)

    def apply(self, rows: Array) -> Array:
        return self.centre + (rows - self.mean) @ self.matrix


def aligned_root(scatter: Scatter, frame: Frame, root: Array) -> Array:
    """The root of the site's scaled covariance that is nearest to `root`.

    The barycenter's root is the fixed point of these roots' weighted mean.
    """
    own = _scaled_root(scatter, frame)
    return own @ nearest_rotation(own, root)


def _scaled_root(scatter: Scatter, frame: Frame) -> Array:
    return scatter.root * reciprocal(frame.scale)[:, None]
