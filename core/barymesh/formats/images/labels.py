"""Telling a label map, whose values name regions, from an image of intensities."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from barymesh.formats.images.reading import Image

_SAMPLED = 1 << 17
"""About this many pixels are looked at along each axis."""
_LEAST_FLATNESS = 0.6
"""A typical label's pixels must be followed by the same label at least this often."""
_LEAST_JUMPS = 0.25
"""The share of borders that skip a value. A smooth field that was rounded skips none."""
_FEW = 8
_LARGEST_FIRST_LABEL = 32


def likeness(image: Image) -> Literal["no", "perhaps", "yes"]:
    """Whether it is a label map: whole numbers, in flat regions of two or more values above 0."""
    if image.is_labels:
        return "yes"
    lines = [_lines(image.values, axis) for axis, n in enumerate(image.values.shape) if n > 1]
    if not lines or any((each < 0).any() or (each != np.floor(each)).any() for each in lines):
        return "no"
    levels = np.unique(np.concatenate([each.ravel() for each in lines]))
    if len(levels) < 3 or not np.isfinite(levels[-1]):
        return "no"
    ranks = [levels.searchsorted(each) for each in lines]
    if min(_flatness(each) for each in ranks) < _LEAST_FLATNESS:
        return "no"
    steps = np.concatenate([np.abs(np.diff(each)).ravel() for each in ranks])
    has_jumps = (steps > 1).sum() >= _LEAST_JUMPS * (steps > 0).sum()
    # Labels are small numbers, so as a picture a label map is nearly black.
    is_visible = image.white is not None and levels[-1] >= image.white / 2
    if not has_jumps or is_visible:
        return "perhaps" if len(levels) <= _FEW else "no"
    is_low = levels[levels > 0][0] <= _LARGEST_FIRST_LABEL
    return "yes" if image.is_integer and is_low else "perhaps"


def _lines(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """An even selection of the lines of pixels along an axis, with 0 where there is no data."""
    along = np.moveaxis(values, axis, -1)
    stride = int((values.size / _SAMPLED) ** (1 / max(values.ndim - 1, 1))) + 1
    some = along[(slice(stride // 2, None, stride),) * (values.ndim - 1)]
    some = some if some.size else along
    return np.where(np.isnan(some), 0.0, some).reshape(-1, along.shape[-1])


def _flatness(ranks: NDArray[Any]) -> float:
    """The median over the values of how often the next pixel has the same value."""
    here = ranks[:, :-1].ravel()
    counts = np.bincount(here)
    same = np.bincount(here, here == ranks[:, 1:].ravel())
    return float(np.quantile(same[counts > 0] / counts[counts > 0], 0.5, method="lower"))
