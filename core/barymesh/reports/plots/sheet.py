"""A figure with fixed margins, narrow enough for its text to be read on a phone."""

import io
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from barymesh.model.labels import Key
from barymesh.reports.plots import lettering
from barymesh.reports.plots.scene import Scene, ShownSite

WIDTH = 5.2
"""In inches, as all lengths here are. Font sizes are in points."""
SMALL = 9
NORMAL = 10

INK = "#1f2933"
GREY = "#8793a1"
BLUE = "#1d5fae"
SHADES = LinearSegmentedColormap.from_list("mass", ["white", "#6aa5dd", BLUE, "#0a2a55"])
_COLOURS = ("#e08a00", "#009e73", "#cc5fa0", "#d0451b", "#7d5bbe", "#8c6d31", "#8fa31e", "#22b0c4")
_MOST_SITES = 30
_LINE = 0.2
_LONGEST_ENTRY = 2.4

Pen = dict[str, Any]
"""The keyword arguments of a matplotlib line."""
BARYCENTER: Pen = {"color": BLUE, "linewidth": 2.4, "zorder": 4}
MIXTURE: Pen = {"color": INK, "linewidth": 1.3, "linestyle": (0, (3, 1.6)), "zorder": 5}


class LegendItem(NamedTuple):
    """One entry of a legend. `fallback` replaces the text if no font has its letters."""

    text: str
    pen: Pen
    fallback: str = ""


class Sheet(Figure):
    """Panels under a heading and a legend. Places are in inches from the top left of the panels."""

    def __init__(
        self,
        height: float,
        heading: str = "",
        legend: Sequence[LegendItem] = (),
        footnote: str = "",
    ) -> None:
        places = _flowed(legend)
        rows = places[-1][1] + 1 if places else 0
        self._head = 0.06 + 0.3 * bool(heading) + _LINE * rows
        self._height = self._head + height + _LINE * bool(footnote)
        super().__init__((WIDTH, self._height), dpi=150)
        self.set_layout_engine("none")
        self.caption = ""
        """The sentences that the report prints under the picture."""
        if heading:
            self.write(0.08, 0.2 - self._head, heading, size=11.5, ha="left", weight="bold")
        for entry, (left, row) in zip(legend, places, strict=True):
            top = _LINE * (row - rows + 0.4)
            (start, level), (end, _) = self._at(left, top), self._at(left + 0.26, top)
            self.add_artist(Line2D([start, end], [level, level], **entry.pen))
            self.write(left + 0.32, top, entry.text, entry.fallback, room=_LONGEST_ENTRY, ha="left")
        if footnote:
            self.write(
                WIDTH - 0.08, height + 0.08, footnote, size=SMALL, ha="right", style="italic"
            )

    def _at(self, left: float, top: float) -> tuple[float, float]:
        return left / WIDTH, 1 - (self._head + top) / self._height

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """New axes without ticks, which are slow to draw. `scale` adds them where needed."""
        axes = self.add_axes((*self._at(left, top + height), width / WIDTH, height / self._height))
        axes.grid(False)
        # Fixing the title's position stops matplotlib from laying it out at every draw.
        axes.set_title("", y=1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_visible(False)
        for side, spine in axes.spines.items():
            spine.set(color=GREY, visible=side in ("left", "bottom"))
        return axes

    def write(
        self,
        left: float,
        top: float,
        text: str,
        fallback: str = "",
        *,
        room: float = WIDTH,
        size: float = NORMAL,
        **style: Any,
    ) -> None:
        """Write text literally, never as TeX. `fallback` replaces it if no font has its letters."""
        style = {"ha": "center", "va": "center", "rotation_mode": "anchor", **style}
        text = lettering.fitted(text, room * 72 / size)
        self.text(
            *self._at(left, top), text, size=size, label=fallback, parse_math=False, usetex=False,
            **style,
        )  # fmt: skip

    def png(self) -> bytes:
        """The contents of a PNG file. Texts that no font can draw are replaced in the figure."""
        lettering.find_fonts(self)
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=self.dpi, pil_kwargs={"compress_level": 3})
        return stream.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        # Without pyplot, a notebook would not know how to show it.
        return self.png(), {"width": round(110 * WIDTH)}


def _flowed(legend: Sequence[LegendItem]) -> list[tuple[float, int]]:
    """Each entry's left end and row."""
    places = []
    left = 0.1
    row = 0
    for entry in legend:
        length = 0.32 + min(lettering.ems(entry.text) * NORMAL / 72, _LONGEST_ENTRY)
        if left + length > WIDTH:
            left = 0.1
            row += 1
        places.append((left, row))
        left += length + 0.16
    return places


def sheet_for(scene: Scene, height: float, *, has_legend: bool = True) -> Sheet:
    """A sheet with the heading, legend and footnote that every picture of a result has."""
    heading = "Barycenter" if scene.result.converged else "NOT CONVERGED: the barycenter so far"
    if not scene.sites:
        return Sheet(height, heading)
    legend = [LegendItem("barycenter", BARYCENTER)]
    if scene.has_mixture:
        legend.append(LegendItem("plain mixture", MIXTURE))
    drawn = pens(scene)
    if _are_named(scene):
        legend += [LegendItem(site.label or site.name, pen, site.name) for site, pen in drawn]
    elif scene.sites[0].is_former:
        legend += [LegendItem("before", drawn[0][1]), LegendItem("after", drawn[1][1])]
    else:
        some = f"{len(drawn)} of " if len(drawn) < len(scene.sites) else ""
        legend.append(LegendItem(f"{some}{len(scene.sites):,} inputs", drawn[0][1]))
    return Sheet(height, heading, legend if has_legend else (), "Shows sites' own data.")


def _are_named(scene: Scene) -> bool:
    return sum(not site.is_former for site in scene.sites) <= len(_COLOURS)


def stride(scene: Scene) -> int:
    """The step between the inputs that are drawn, which is above 1 if there are many.

    The number is odd, because rows before and after transport alternate, and both must be shown.
    """
    return math.ceil(len(scene.sites) / _MOST_SITES) | 1


def pens(scene: Scene) -> list[tuple[ShownSite, Pen]]:
    """The sites that are drawn one by one, each with its line style."""
    are_named = _are_named(scene)
    drawn = []
    number = 0
    for site in scene.sites[:: stride(scene)]:
        pen: Pen = {"color": GREY, "linewidth": 0.6}
        if are_named:
            pen = {"color": _COLOURS[number], "linewidth": 1.2}
        pen["linestyle"] = ":" if site.is_former else "-"
        # Moved rows lie on the barycenter, which must not hide them.
        pen["zorder"] = 3 if scene.has_mixture else 5
        drawn.append((site, pen))
        number += not site.is_former
    return drawn


def number(value: float) -> str:
    """A tick's label, in few characters."""
    plain = f"{value + 0.0:.13g}"
    digits, power = f"{value:.12e}".split("e")
    short = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    is_long = len(plain.lstrip("-")) > 6
    return (short if is_long and len(short) + 1 < len(plain) else plain).replace("-", "−")


def scale(axes: Axes, side: Literal["x", "y"], *, whole: bool = False, size: float = SMALL) -> None:
    """Give a side as many ticks as there is room for. Call it once the limits are set."""
    axis: Axis = axes.xaxis if side == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    inches = (axes.bbox.width if side == "x" else axes.bbox.height) / axes.figure.dpi
    widest = max(len(number(at)) for at in MaxNLocator(4).tick_values(low, high))
    each = (widest + 3) * size / 110 if side == "x" else 0.4
    count = min(max(int(inches / each), 2), 6)
    axis.set_visible(True)
    axis.set_minor_locator(NullLocator())
    if axis.get_scale() == "log":
        is_short = math.log10(high / low) < 2
        axis.set_major_locator(LogLocator(subs=(1, 3) if is_short else (1,), numticks=count + 2))
    else:
        steps = [1, 2, 3, 5, 10] if count < 4 else [1, 2, 5, 10]
        least = 1 if whole else 2
        axis.set_major_locator(MaxNLocator(count, steps=steps, integer=whole, min_n_ticks=least))
    # Rounding can leave a tick just beside 0.
    noise = 0 if axis.get_scale() == "log" else 1e-9 * (high - low)
    axis.set_major_formatter(FuncFormatter(lambda at, _: number(at if abs(at) > noise else 0)))
    axis.set_tick_params(labelsize=size, length=2.5, pad=2, color=GREY)
    # The sheet writes the axis labels itself, so matplotlib need not lay any out.
    axis.set_label_coords(0, 0)


def multiples(
    scene: Scene, keys: Sequence[Key], across: str, up: str, *, indent: float
) -> tuple[Sheet, list[Axes]]:
    """A panel for each key, under its name. `indent` is the room at the left of each for ticks."""
    columns = 1 if len(keys) == 1 else 2 if len(keys) <= 6 or indent > 0.3 else 3
    rows = math.ceil(len(keys) / columns)
    title = 0.24 if any(keys) else 0.06
    high = {1: 2.5, 2: 1.2, 3: 0.85}[columns]
    pitch = title + high + 0.26
    wide = (WIDTH - 0.42) / columns
    sheet = sheet_for(scene, rows * pitch + 0.26)
    panels = []
    for k, key in enumerate(keys):
        left = 0.26 + k % columns * wide + indent
        top = k // columns * pitch + title
        panels.append(sheet.panel(left, top, wide - indent, high))
        if key:
            middle = left + (wide - indent) / 2
            name = lettering.joined(key)
            sheet.write(middle, top - 0.1, name, f"key {k + 1}", room=wide - indent, size=SMALL)
    sheet.write(WIDTH / 2 + 0.1, rows * pitch + 0.09, across, "value", room=4.6)
    sheet.write(0.14, rows * pitch / 2, up, "value", room=rows * pitch, rotation=90)
    return sheet, panels
