"""Text in any script. The browser draws it in SVG, and an installed font does in PNG."""

import io
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from html import escape
from typing import Any

from matplotlib import font_manager
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_UNFIT = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""Control characters, and bidirectional marks that would reorder the text around them."""


def ems(text: str) -> float:
    """About how wide the text is, in units of its type's size."""
    return sum(map(_width, text))


def _width(letter: str) -> float:
    if unicodedata.category(letter) in ("Mn", "Cf"):
        return 0.0
    if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW…":
        return 1.0
    return 0.34 if letter in " ijlft.,:;'-" else 0.7 if letter.isupper() else 0.62


def joined(parts: Sequence[str]) -> str:
    """A key's parts in one line. A part that runs right to left does not reorder later ones."""
    return ", ".join(part + "\u200e" if _runs_leftwards(part) else part for part in parts)


def _runs_leftwards(text: str) -> bool:
    return not text.isascii() and any(unicodedata.bidirectional(c) in ("R", "AL") for c in text)


def fitted(text: str, room: float) -> str:
    """The text, shortened to `room` ems. The middle is cut, since names differ at their ends."""
    text = _UNFIT.sub(" ", text)
    if ems(text[:400]) <= room:
        return text
    kept = min(len(text) // 2, 100)
    while kept > 1 and ems(text[:kept] + text[-kept:]) + 1 > room:
        kept -= 1
    return f"{text[:kept]}…{text[-kept:]}"


def find_fonts(figure: Figure) -> None:
    """Give each text a font that has its letters, or else replace it with its fallback."""
    for text in figure.texts:
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = sorted(
            {letter for letter in text.get_text() if not own.get_char_index(ord(letter))}
        )
        families: list[str] = []
        for letter in lacking:
            if (family := _family_with(letter)) is None:
                text.set_text(str(text.get_label()) or "?")
                break
            families.append(family)
        else:
            text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(families)])


def _family_with(letter: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        # The Last Resort font has a box for every letter.
        is_box = entry.name.replace(" ", "").lstrip(".").startswith("LastResort")
        is_regular = entry.style == "normal" and entry.weight in (400, "normal")
        if is_regular and not is_box and ord(letter) in _letters(entry.fname):
            return entry.name
    return None


@cache
def _letters(path: str) -> frozenset[int]:
    # matplotlib's list may name a font that has since been removed.
    with suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()


class _Renderer(RendererSVG):
    """Writes SVG text elements, and not outlines. matplotlib needs a global setting for that."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        size = prop.get_size_in_points()
        return ems(s) * size, 0.96 * size, 0.21 * size

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Text | None = None,
    ) -> None:
        # The browser's font has other widths, so the text is anchored at its point of alignment.
        side = mtext.get_horizontalalignment() if mtext else "left"
        anchor, share = {"left": ("start", 0), "center": ("middle", 0.5), "right": ("end", 1)}[side]
        attributes = {
            "transform": f"translate({x:.1f} {y:.1f}) rotate({-angle:g})",
            "x": f"{share * ems(s) * prop.get_size_in_points():.1f}",
            "text-anchor": anchor,
            "font-size": f"{prop.get_size_in_points():g}",
            "font-weight": str(prop.get_weight()),
            "font-style": prop.get_style(),
            "fill": to_hex(gc.get_rgb()),
        }
        self.writer.element("text", s, attrib=attributes)  # type: ignore[no-untyped-call]

    def open_group(self, s: str, gid: str | None = None) -> None:
        """Write no groups, because their ids would repeat across the pictures of a page."""

    def close_group(self, s: str) -> None:
        """Do nothing, because no group was opened."""


def svg(figure: Figure, description: str) -> str:
    """The figure as an element of an HTML page."""
    stream = io.StringIO()
    dpi = figure.dpi
    figure.set_dpi(72)
    try:
        width, height = figure.bbox.size
        renderer = _Renderer(width, height, stream)  # type: ignore[no-untyped-call]
        figure.draw(renderer)
        renderer.finalize()  # type: ignore[no-untyped-call]
    finally:
        figure.set_dpi(dpi)
    return (
        f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{escape(description)}" '
        'font-family="system-ui, sans-serif" stroke-linejoin="round">'
        + stream.getvalue().partition("</defs>")[2]
    )
