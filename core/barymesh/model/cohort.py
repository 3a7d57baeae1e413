"""A site that holds several images."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, checksum
from barymesh.errors import InputError
from barymesh.model.measures import Histogram, Measure
from barymesh.model.supports import Space


class Cohort(Measure):
    """Several images, or other histograms of one shape, that one site holds.

    Each image enters the barycenter as a measure of its own, not through their mean. They share
    the site's weight equally.

    Parameters
    ----------
    images : iterable of arrays of one shape
        The masses of each image, on the support's points.

    Examples
    --------
    >>> Cohort([[1, 3, 0], [0, 1, 1]]).totals.tolist()
    [4.0, 2.0]
    """

    def __init__(self, images: Iterable[ArrayLike]) -> None:
        each: list[Array] = []
        totals = []
        for k, image in enumerate(images):
            try:
                histogram = Histogram(image)
            except InputError as error:
                raise InputError(f"image {k} of the cohort: {error}") from None
            each.append(histogram.masses)
            totals.append(histogram.total or 0.0)
            if each[k].shape != each[0].shape:
                raise InputError(
                    f"image {k} of the cohort has shape {each[k].shape} and image 0 has "
                    f"{each[0].shape}. Give images of one shape."
                )
        if not each:
            raise InputError("the cohort has no images. Give at least one.")
        self.images: Array = np.stack(each)
        """(count, *support.shape). Each sums to 1."""
        self.totals: Array = np.array(totals)
        """What each image added up to as it was given."""
        self.total = sum(totals) / len(totals)

    def check_fits(self, support: Space) -> None:
        Histogram(self.images[0]).check_fits(support)
        self.images = self.images.reshape(len(self.images), *support.shape)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        """From all images together, which shows where the cohort lies."""
        return Histogram(self.images.sum(axis=0)).draw(support, rng, count)

    def fingerprint(self) -> str:
        return f"cohort of {len(self.images)} {checksum(self.images)}"
