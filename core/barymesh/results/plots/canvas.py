"""Two surfaces with the same few strokes: one for PNG files and one for the report's SVG."""

import base64
import html
import io
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from barymesh.arrays import Array

INK, FAINT, BLUE, PALE, ORANGE = "#1f2933", "#e1e5ea", "#1f5fa8", "#d6e4f5", "#d9822b"

_SHADES = np.array([(255, 255, 255), (166, 200, 232), (52, 120, 190), (16, 52, 110), (5, 12, 40)])
_FONT_SIZE = 13

Anchor = Literal["start", "middle", "end"]


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


class Canvas(Protocol):
    """Places are arrays (k, 2) of pixels from the top left corner."""

    def line(self, places: Array, colour: str, width: float = 1) -> None: ...

    def area(self, places: Array, colour: str) -> None: ...

    def dots(self, places: Array, radii: Array, colour: str) -> None: ...

    def text(self, x: float, y: float, text: str, anchor: Anchor = "middle") -> None: ...

    def shades(self, values: Array, box: Box) -> None:
        """Fill the box with a matrix, from white at 0 to dark at its largest value."""


def _shaded(values: Array) -> Image.Image:
    picture = Image.fromarray(np.rint(values * (255 / (values.max() or 1))).astype(np.uint8))
    stops = np.linspace(0, 255, len(_SHADES))
    palette = np.stack([np.interp(np.arange(256), stops, channel) for channel in _SHADES.T], 1)
    picture.putpalette(palette.astype(np.uint8).tobytes())
    return picture


class Raster:
    _FINE = 2
    """Pillow does not smooth lines, so they are drawn this much larger and scaled down."""

    def __init__(self, width: int, height: int) -> None:
        self._picture = Image.new("RGB", (self._FINE * width, self._FINE * height), "white")
        self._draw = ImageDraw.Draw(self._picture)
        self._font = ImageFont.load_default(self._FINE * _FONT_SIZE)

    def _flat(self, places: Array) -> list[float]:
        return list((self._FINE * places).ravel().tolist())

    def line(self, places: Array, colour: str, width: float = 1) -> None:
        self._draw.line(self._flat(places), colour, round(self._FINE * width))

    def area(self, places: Array, colour: str) -> None:
        self._draw.polygon(self._flat(places), colour)

    def dots(self, places: Array, radii: Array, colour: str) -> None:
        for corners in np.hstack([places - radii[:, None], places + radii[:, None]]):
            self._draw.ellipse(self._flat(corners), colour)

    def text(self, x: float, y: float, text: str, anchor: Anchor = "middle") -> None:
        side = {"start": "lm", "middle": "mm", "end": "rm"}[anchor]
        self._draw.text((self._FINE * x, self._FINE * y), text, INK, self._font, side)

    def shades(self, values: Array, box: Box) -> None:
        left, top, width, height = (max(1, round(self._FINE * length)) for length in box)
        scaled = _shaded(values).resize((width, height), Image.Resampling.NEAREST)
        self._picture.paste(scaled, (left, top))

    def save(self, path: Path) -> None:
        self._picture.reduce(self._FINE).save(path, compress_level=3)


class Vector:
    def __init__(self, width: int, height: int) -> None:
        self._size = f'viewBox="0 0 {width} {height}" width="{width}" height="{height}"'
        self._parts: list[str] = []

    @staticmethod
    def _listed(places: Array) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in places.tolist())

    def line(self, places: Array, colour: str, width: float = 1) -> None:
        style = f'fill="none" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"'
        self._parts.append(f'<polyline points="{self._listed(places)}" {style}/>')

    def area(self, places: Array, colour: str) -> None:
        self._parts.append(f'<polygon points="{self._listed(places)}" fill="{colour}"/>')

    def dots(
        self, places: Array, radii: Array, colour: str, names: list[str] | None = None
    ) -> None:
        """`names` show when the pointer rests on a dot."""
        self._parts.append(f'<g fill="{colour}">')
        for k, (x, y, radius) in enumerate(np.column_stack([places, radii]).tolist()):
            end = f"><title>{html.escape(names[k])}</title></circle>" if names else "/>"
            self._parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"{end}')
        self._parts.append("</g>")

    def text(self, x: float, y: float, text: str, anchor: Anchor = "middle") -> None:
        place = f'x="{x:.1f}" y="{y + _FONT_SIZE / 3:.1f}" text-anchor="{anchor}"'
        self._parts.append(f"<text {place}>{html.escape(text)}</text>")

    def shades(self, values: Array, box: Box) -> None:
        _shaded(values).save(stream := io.BytesIO(), "PNG")
        place = 'x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"'.format(*box)
        self._parts.append(
            f'<image {place} preserveAspectRatio="none" style="image-rendering:pixelated" '
            f'href="data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"/>'
        )

    def svg(self, description: str) -> str:
        style = f'font-size="{_FONT_SIZE}" fill="{INK}"'
        label = f'role="img" aria-label="{html.escape(description)}"'
        return f"<svg {self._size} {style} {label}>{''.join(self._parts)}</svg>"
