"""Telling an image's background from its subject, by its border."""

from dataclasses import dataclass

import numpy as np

from barymesh.arrays import Array

_NOISE_WIDTHS = 4.0
"""Values within this many standard deviations of the background's level are taken as noise."""
_ONE_SIGMA = (0.1587, 0.5, 0.8413)
_LEAST_AREA = 1 / 3
"""A background covers at least this share of an image. Less is the edge of a large subject."""


@dataclass(frozen=True)
class Background:
    """The level and noise at an image's border."""

    level: float
    noise: float

    def removed_from(self, signal: Array) -> Array:
        """The signal above the level, with 0 wherever it is within the noise."""
        above = signal - self.level
        return np.where(above > _NOISE_WIDTHS * self.noise, above, 0.0)


def estimate(signal: Array) -> Background:
    """The border's level and noise. `signal` rises with mass, and is NaN where data is missing."""
    values = np.concatenate([side.ravel() for side in sides(signal)])
    values = values[~np.isnan(values)]
    if not values.size:
        return Background(0.0, 0.0)
    low, level, high = map(float, np.quantile(values, _ONE_SIGMA))
    height = float(np.nanmax(signal)) - level
    noise = high - level
    # A subject that touches the border inflates the spread above the median, so the spread below
    # it caps the estimate. Noise that was clipped at zero has no spread below the median. It is
    # told from a subject by being small beside the image's peak.
    if low > values.min() or _NOISE_WIDTHS * noise > height / 2:
        noise = min(noise, 2 * (level - low))
    return Background(level, min(noise, height / 2 / _NOISE_WIDTHS))


def share_of_mass(masses: Array) -> float:
    """The share of the mass that is a flat or noisy background, if a subject stands out."""
    found = estimate(masses)
    if found.level == found.noise == 0:
        return 0.0
    if masses.max() - found.level <= 2 * _NOISE_WIDTHS * found.noise:
        return 0.0
    # The tail of a broad subject rises inwards, and unlike noise it is smooth.
    inner = np.concatenate([side.ravel() for side in sides(masses, depth=1)])
    if np.median(inner) > found.level + found.noise / 2:
        return 0.0
    steps = [np.abs(np.diff(side, axis=k)).ravel() for side in sides(masses) for k in _long(side)]
    roughness = float(np.quantile(np.concatenate(steps), 0.75)) if steps else 0.0
    band = _NOISE_WIDTHS * min(found.noise, 2 * roughness)
    if np.mean(np.abs(masses - found.level) <= band) < _LEAST_AREA:
        return 0.0
    return 1 - float(found.removed_from(masses).sum() / masses.sum())


def sides(image: Array, depth: int = 0) -> list[Array]:
    """The pixels that lie `depth` inside each edge.

    The first and last slices of a thin stack are left out, because they cut through its subject.
    """
    axes = [k for k in _long(image) if 4 * image.shape[k] > max(image.shape)]
    if image.ndim == 2 or len(axes) < 2:
        axes = _long(image)
    return [np.moveaxis(image, k, 0)[end] for k in axes for end in (depth, -1 - depth)] or [image]


def _long(array: Array) -> list[int]:
    return [k for k, length in enumerate(array.shape) if length > 1]
