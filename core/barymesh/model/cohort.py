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
    """

    def __init__(self, images: Iterable[ArrayLike]) -> None:
        each: list[Array] = []
        for k, image in enumerate(images):
            try:
                each.append(Histogram(image).masses)
            except InputError as error:
                raise InputError(f"image {k} of the cohort: {error}") from None
            if each[k].shape != each[0].shape:
                raise InputError(
                    f"image {k} of the cohort has shape {each[k].shape} and image 0 has "
                    f"{each[0].shape}. Give images of one shape."
                )
        if not each:
            raise InputError("the cohort has no images. Give at least one.")
        self.images: Array = np.stack(each)
        """(count, *support.shape). Each sums to 1."""

    def check_fits(self, support: Space) -> None:
        Histogram(self.images[0]).check_fits(support)
        self.images = self.images.reshape(len(self.images), *support.shape)

    def draw(self, support: Space, rng: np.random.Generator, count: int) -> Array:
        """From all images together, which shows where the cohort lies."""
        return Histogram(self.images.sum(axis=0)).draw(support, rng, count)

    def fingerprint(self) -> str:
        return f"cohort of {len(self.images)} {checksum(self.images)}"
