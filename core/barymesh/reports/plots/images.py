"""Images, maps and volumes."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from barymesh.arrays import Array
from barymesh.model.supports import Grid
from barymesh.model.supports.grid import frame_of
from barymesh.reports.plots.densities import Ruler, binned, pooled, ruler
from barymesh.reports.plots.scene import Distribution, Scene, ShownSite
from barymesh.reports.plots.sheet import SHADES, SMALL, WIDTH, Sheet, scale, sheet_for
from barymesh.reports.plots.upright import Upright, upright

_MOST_PIXELS = 320
_THUMBNAIL_PIXELS = 128
_MOST_IMAGES = 10
_MOST_VOLUMES = 4
_LEFT = 0.62
_LEFT_OF_MAP = 0.9
"""A map's coordinates may have seven digits."""
_LETTER_BOX = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}


class _Shown(NamedTuple):
    title: str
    fallback: str
    """Replaces the title if no font has its letters."""
    masses: Array


def _on_grid(scene: Scene, distribution: Distribution) -> Array:
    support = scene.result.support
    if distribution.points is None:
        return distribution.masses
    rulers = [ruler(support, [], k, n) for k, n in enumerate(support.shape)]
    return binned(distribution, support, rulers)


def _leading(scene: Scene) -> list[_Shown]:
    """The barycenter, and the mixture if there is one."""
    shown = [_Shown("barycenter", "", scene.result.barycenter)]
    if scene.has_mixture:
        mixture = np.zeros(scene.result.support.shape)
        for share, site in zip(scene.shares(), scene.sites, strict=True):
            mixture += share * _on_grid(scene, site.distributions[()])
        shown.append(_Shown("plain mixture", "", mixture))
    return shown


def _of_site(scene: Scene, site: ShownSite) -> _Shown:
    return _Shown(site.label or site.name, site.name, _on_grid(scene, site.distributions[()]))


def _remarks(scene: Scene, view: Upright, most_sites: int) -> str:
    """The end of the caption."""
    words = ""
    frame = frame_of(scene.result.support)
    if view.is_anatomical:
        words += (
            " L and R are the subject's left and right, A and P the front and back, and S and I "
            "the top and bottom."
        )
    if frame and frame.world_names and frame.unit:
        words += f" Coordinates are in {frame.unit}."
    if view.tilt >= 0.5:
        words += f" The grid is drawn along its own axes, which are tilted by {view.tilt:.0f}°."
    if frame and frame.sign:
        words += f" Only the size of the {frame.sign} values is shown."
    if len(scene.sites) > most_sites:
        words += f" The first {most_sites} of {len(scene.sites):,} inputs are shown."
    if any(site.images > 1 for site in scene.sites[:most_sites]):
        words += " A site with several images is shown by their mean."
    return words


def _aspect(vertical: Ruler, horizontal: Ruler) -> float:
    """Height over width: the true one, unless it would leave nothing to see."""
    return min(max((vertical.high - vertical.low) / (horizontal.high - horizontal.low), 0.2), 5)


def _draw(
    sheet: Sheet,
    box: Sequence[float],
    view: Upright,
    pair: tuple[int, int],
    plane: Array,
    darkest: float = 0.0,
) -> Axes:
    """Draw the plane of the axes `pair` in the middle of `box`: left, top, width and height."""
    left, top, room, depth = box
    up, across = view.vertical_first(*pair)
    vertical, horizontal = view.rulers[up], view.rulers[across]
    width = min(room, depth / _aspect(vertical, horizontal))
    height = width * _aspect(vertical, horizontal)
    left += (room - width) / 2
    top += (depth - height) / 2
    axes = sheet.panel(left, top, width, height)
    most = _MOST_PIXELS if room > 1 else _THUMBNAIL_PIXELS
    plane = plane.T if up > across else plane
    small = pooled(pooled(plane, min(len(plane), most)).T, min(plane.shape[1], most)).T
    small = small * (small.size / plane.size)
    bottom_and_top = vertical.ends if view.is_rising else (vertical.high, vertical.low)
    axes.imshow(
        small,
        SHADES,
        vmin=0,
        vmax=darkest or small.max() or 1,
        origin="lower" if view.is_rising else "upper",
        extent=(*horizontal.ends, *bottom_and_top),
        aspect="auto",
        interpolation="none",
    )
    axes.spines[:].set(visible=True, linewidth=0.5)
    inset = 0.08
    sides = [(inset, height / 2), (width - inset, height / 2)]
    sides += [(width / 2, height - inset), (width / 2, inset)]
    for letter, (x, y) in zip(view.ends(across) + view.ends(up), sides, strict=False):
        sheet.write(left + x, top + y, letter, size=SMALL - 1, bbox=_LETTER_BOX)
    return axes


def _anchor(masses: Array) -> tuple[int, ...]:
    """The pixel at the barycenter's mean, or at its peak if the mean has little mass."""
    pixel = tuple(round(at) for at in Grid.image(masses.shape).mean_of(masses))
    if masses[pixel] >= 0.1 * masses.max():
        return pixel
    return tuple(map(int, np.unravel_index(masses.argmax(), masses.shape)))


def image(scene: Scene, long: Sequence[int]) -> Sheet:
    """The barycenter beside the mixture, above the sites' images. `long` are the plane's axes."""
    view = upright(scene, _anchor(scene.result.barycenter))
    a, b = (k for k, own in enumerate(view.order) if own in long)
    up, across = view.vertical_first(a, b)
    aspect = _aspect(view.rulers[up], view.rulers[across])
    large = _leading(scene)
    small = [_of_site(scene, site) for site in scene.sites[:_MOST_IMAGES]]
    if len(small) == 1:
        large.append(small.pop())
    margin = _LEFT_OF_MAP if max(map(abs, view.rulers[up].ends)) >= 1e4 else _LEFT
    wide = (WIDTH - margin) / len(large)
    high = min((wide - 0.14) * aspect, 3.2)
    abreast = min(max(len(small), 4), 5)
    pitch = (WIDTH - 0.1) / abreast
    low = min((pitch - 0.1) * aspect, 1.3)
    below = high + 0.78
    rows = math.ceil(len(small) / abreast)
    sheet = sheet_for(scene, below + rows * (low + 0.3), has_legend=False)
    for k, (title, fallback, masses) in enumerate(large):
        left = margin + k * wide
        middle = left + wide / 2 - 0.07
        box = (left, 0.24, wide - 0.14, high)
        axes = _draw(sheet, box, view, (a, b), view.of(masses).squeeze())
        if scene.sites:
            sheet.write(middle, 0.12, title, fallback, room=wide)
        if not k:
            scale(axes, "x")
            scale(axes, "y")
            edge = axes.get_position().x0 * WIDTH - margin + 0.14
            sheet.write(middle, high + 0.58, view.names[across], f"axis {across + 1}", room=wide)
            name = (view.names[up], f"axis {up + 1}")
            sheet.write(edge, 0.24 + high / 2, *name, room=max(high, 1), rotation=90)
    for k, (title, fallback, masses) in enumerate(small):
        left = 0.1 + k % abreast * pitch
        top = below + k // abreast * (low + 0.3)
        _draw(sheet, (left, top + 0.2, pitch - 0.1, low), view, (a, b), view.of(masses).squeeze())
        sheet.write(left + pitch / 2 - 0.05, top + 0.1, title, fallback, room=pitch, size=SMALL)
    sheet.caption = "Darker is more mass" + (", in each image on its own scale." if small else ".")
    sheet.caption += _remarks(scene, view, _MOST_IMAGES)
    return sheet


def volume(scene: Scene) -> Sheet:
    """Three slices through one voxel, in a row for each volume, with one colour bar."""
    result = scene.result
    anchor = _anchor(result.barycenter)
    view = upright(scene, anchor)
    voxel = [anchor[own] for own in view.order]
    for k in view.mirrored:
        voxel[k] = view.rulers[k].bins - 1 - voxel[k]
    leading = _leading(scene)
    rows = [*leading, *(_of_site(scene, site) for site in scene.sites[:_MOST_VOLUMES])]
    total = result.total or 1.0
    slices = [
        [total * np.moveaxis(view.of(each.masses), k, 0)[at] for k, at in enumerate(voxel)]
        for each in rows
    ]
    darkest = max(float(plane.max()) for planes in slices[: len(leading)] for plane in planes)
    pairs = list(itertools.combinations(range(3), 2))
    directions = [view.vertical_first(*pair) for pair in pairs]
    wide = (WIDTH - 0.3) / 3
    room = wide - 0.42
    high = min(room * max(_aspect(view.rulers[a], view.rulers[b]) for a, b in directions), 1.5)
    first = high + 1.25
    sheet = sheet_for(scene, first + (len(rows) - 1) * (high + 0.1), has_legend=False)
    for row, (title, fallback, _) in enumerate(rows):
        top = first + (row - 1) * (high + 0.1) if row else 0.26
        if scene.sites:
            sheet.write(0.12, top + high / 2, title, fallback, room=max(high, 1), rotation=90)
        for k, (pair, (up, across)) in enumerate(zip(pairs, directions, strict=True)):
            cut = 3 - sum(pair)
            left = 0.64 + k * wide
            axes = _draw(sheet, (left, top, room, high), view, pair, slices[row][cut], darkest)
            if row:
                continue
            scale(axes, "x", size=SMALL - 1)
            scale(axes, "y", size=SMALL - 1)
            at = round(float(view.rulers[cut].centres[voxel[cut]]), 9) + 0.0
            where = f"{view.names[cut]} = {at:.4g}"
            ways = f"{view.names[up]} {'↑' if view.is_rising else '↓'}, {view.names[across]} →"
            middle = left + room / 2
            sheet.write(middle, 0.13, where, f"across axis {cut + 1}", room=wide, size=SMALL)
            sheet.write(middle, top + high + 0.3, ways, " ", room=wide, size=SMALL)
    _draw_colour_bar(sheet, axes, high + 0.78, "value" if result.total else "mass in a voxel")
    sheet.caption = "Three slices through one voxel."
    if scene.sites:
        sheet.caption += " Every row has the same slices and shades, and the barycenter's total."
    sheet.caption += _remarks(scene, view, _MOST_VOLUMES)
    return sheet


def _draw_colour_bar(sheet: Sheet, axes: Axes, top: float, label: str) -> None:
    bar = sheet.panel(2.0, top, 2.6, 0.1)
    sheet.colorbar(axes.images[0], bar, orientation="horizontal")
    for shades in bar.collections:
        # Without edges, a browser leaves seams between them.
        shades.set_edgecolor("face")
    scale(bar, "x")
    sheet.write(1.85, top + 0.05, label, ha="right", size=SMALL)
