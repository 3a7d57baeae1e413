"""A box on a canvas with a scale along each side."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array
from barymesh.results.plots.canvas import FAINT, INK, Box, Canvas

Range = tuple[float, float]


def ticks(span: Range, most: float, *, whole: bool = False) -> dict[float, str]:
    """Round values within the span, with their labels."""
    low, high = sorted(span)
    rough = max((high - low) / max(most, 2), float(whole))
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    digits = max(4, math.ceil(math.log10(max(abs(low), abs(high), step) / step)) + 1)
    values = (k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {value: f"{value:.{digits}g}" for value in values}


def padded(values: Array, share: float) -> Range:
    low, high = float(values.min()), float(values.max())
    margin = share * (high - low) if high > low else max(0.5, abs(low) * 1e-6)
    return low - margin, high + margin


class Frame:
    """`across` runs from left to right and `up` from bottom to top; either may decrease."""

    def __init__(self, canvas: Canvas, box: Box, across: Range, up: Range) -> None:
        self.canvas, self.box, self.across, self.up = canvas, box, across, up

    def places(self, x: ArrayLike, y: ArrayLike) -> Array:
        (x0, x1), (y0, y1), box = self.across, self.up, self.box
        across = box.left + box.width * (np.asarray(x) - x0) / (x1 - x0)
        down = box.top + box.height * (y1 - np.asarray(y)) / (y1 - y0)
        return np.column_stack(np.broadcast_arrays(across, down))

    def outline(self) -> None:
        (x0, x1), (y0, y1) = self.across, self.up
        self.canvas.line(self.places([x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]), FAINT)

    def label(
        self,
        across: str,
        up: str,
        *,
        whole: tuple[bool, bool] = (False, False),
        up_ticks: Mapping[float, str] | None = None,
    ) -> None:
        canvas, box = self.canvas, self.box
        self.outline()
        for value, text in ticks(self.across, box.width / 65, whole=whole[0]).items():
            x, y = self.places(value, self.up[0])[0]
            canvas.line(np.array([[x, y], [x, y + 4]]), INK)
            canvas.text(x, y + 15, text)
        for value, text in (up_ticks or ticks(self.up, box.height / 45, whole=whole[1])).items():
            x, y = self.places(self.across[0], value)[0]
            canvas.line(np.array([[x - 4, y], [x, y]]), INK)
            canvas.text(x - 7, y, text, "end")
        canvas.text(box.left + box.width / 2, box.top + box.height + 35, across)
        canvas.text(box.left - 24, box.top - 16, up, "start")
