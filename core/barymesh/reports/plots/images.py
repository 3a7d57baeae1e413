"""Images and volumes, with the first axis running down."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from barymesh.arrays import Array
from barymesh.reports.plots.densities import Ruler, binned, pooled, ruler
from barymesh.reports.plots.scene import Distribution, Scene, ShownSite
from barymesh.reports.plots.sheet import SHADES, SMALL, WIDTH, Sheet, scale, sheet_for

_MOST_PIXELS = 320
_THUMBNAIL_PIXELS = 128
_MOST_IMAGES = 10
_MOST_VOLUMES = 4
_LEFT = 0.62


class _Shown(NamedTuple):
    title: str
    plain: str
    masses: Array


def _on_grid(scene: Scene, distribution: Distribution) -> Array:
    support = scene.result.support
    if distribution.points is None:
        return distribution.masses
    return binned(
        distribution, support, [ruler(support, [], k, n) for k, n in enumerate(support.shape)]
    )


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


def _about_sites(scene: Scene, most: int) -> str:
    words = ""
    if len(scene.sites) > most:
        words += f" The first {most} of {len(scene.sites):,} inputs are shown."
    if any(site.images > 1 for site in scene.sites[:most]):
        words += " A site with several images is shown by their mean."
    return words


def _aspect(down: Ruler, across: Ruler) -> float:
    """Height over width: the true one, unless it would leave nothing to see."""
    return min(max((down.high - down.low) / (across.high - across.low), 0.2), 5)


def _draw(
    sheet: Sheet, box: Sequence[float], plane: Array, rulers: Sequence[Ruler], darkest: float
) -> Axes:
    """In the middle of `box`, which is left, top, width and height."""
    left, top, room, depth = box
    down, across = rulers
    width = min(room, depth / _aspect(down, across))
    height = width * _aspect(down, across)
    axes = sheet.panel(left + (room - width) / 2, top + (depth - height) / 2, width, height)
    most = _MOST_PIXELS if room > 1 else _THUMBNAIL_PIXELS
    small = pooled(pooled(plane, min(len(plane), most)).T, min(plane.shape[1], most)).T
    small = small * (small.size / plane.size)
    axes.imshow(
        small,
        SHADES,
        vmin=0,
        vmax=darkest or small.max() or 1,
        origin="upper",
        extent=(*across.ends, down.high, down.low),
        aspect="auto",
        interpolation="none",
    )
    axes.spines[:].set(visible=True, linewidth=0.5)
    return axes


def image(scene: Scene, columns: Sequence[int]) -> Sheet:
    """The barycenter beside the mixture, or a site's own image, over the sites' images."""
    support = scene.result.support
    rulers = [ruler(support, [], k, support.shape[k]) for k in columns]
    shape = [each.bins for each in rulers]
    large = _leading(scene)
    small = [_of_site(scene, site) for site in scene.sites[:_MOST_IMAGES]]
    if len(small) == 1:
        large.append(small.pop())
    wide = (WIDTH - _LEFT) / len(large)
    high = min((wide - 0.14) * _aspect(*rulers), 3.2)
    abreast = min(max(len(small), 4), 5)
    pitch = (WIDTH - 0.1) / abreast
    low = min((pitch - 0.1) * _aspect(*rulers), 1.3)
    below = high + 0.78
    sheet = sheet_for(
        scene, below + math.ceil(len(small) / abreast) * (low + 0.3), has_legend=False
    )
    for k, (title, plain, masses) in enumerate(large):
        left = _LEFT + k * wide
        axes = _draw(sheet, (left, 0.24, wide - 0.14, high), masses.reshape(shape), rulers, 0)
        if scene.sites:
            sheet.write(left + wide / 2 - 0.07, 0.12, title, plain, room=wide)
        if not k:
            scale(axes, "x")
            scale(axes, "y")
            down, across = ((scene.names[c], f"axis {c + 1}") for c in columns)
            edge = axes.get_position().x0 * WIDTH
            sheet.write(left + wide / 2 - 0.07, high + 0.58, *across, room=wide)
            sheet.write(edge - 0.48, 0.24 + high / 2, *down, room=max(high, 1), rotation=90)
    for k, (title, plain, masses) in enumerate(small):
        left = 0.1 + k % abreast * pitch
        top = below + k // abreast * (low + 0.3)
        _draw(sheet, (left, top + 0.2, pitch - 0.1, low), masses.reshape(shape), rulers, 0)
        sheet.write(left + pitch / 2 - 0.05, top + 0.1, title, plain, room=pitch, size=SMALL)
    sheet.caption = "Darker is more mass" + (", in each image on its own scale." if small else ".")
    sheet.caption += _about_sites(scene, _MOST_IMAGES)
    return sheet


def _centre(scene: Scene, rulers: Sequence[Ruler]) -> tuple[int, ...]:
    """The voxel at the barycenter's mean, or its fullest if there is little mass there."""
    masses = scene.result.barycenter
    mean = scene.result.support.mean_of(masses)[None]
    voxel = tuple(int(each.places(mean)[0]) for each in rulers)
    if masses[voxel] >= 0.1 * masses.max():
        return voxel
    return tuple(map(int, np.unravel_index(masses.argmax(), masses.shape)))


def volume(scene: Scene) -> Sheet:
    """Three slices through one voxel, in a row for each volume, with one colour bar."""
    support = scene.result.support
    rulers = [ruler(support, [], k, n) for k, n in enumerate(support.shape)]
    voxel = _centre(scene, rulers)
    leading = _leading(scene)
    rows = [*leading, *(_of_site(scene, site) for site in scene.sites[:_MOST_VOLUMES])]
    darkest = max(
        float(each.masses.take(at, k).max()) for each in leading for k, at in enumerate(voxel)
    )
    views = list(itertools.combinations(range(3), 2))
    wide = (WIDTH - 0.3) / 3
    room = wide - 0.42
    high = min(room * max(_aspect(rulers[a], rulers[b]) for a, b in views), 1.5)
    first = high + 1.25
    sheet = sheet_for(scene, first + (len(rows) - 1) * (high + 0.1), has_legend=False)
    for row, (title, plain, masses) in enumerate(rows):
        top = first + (row - 1) * (high + 0.1) if row else 0.26
        if scene.sites:
            sheet.write(0.12, top + high / 2, title, plain, room=max(high, 1), rotation=90)
        for k, (a, b) in enumerate(views):
            cut = 3 - a - b
            left = 0.64 + k * wide
            plane = np.moveaxis(masses, cut, 0)[voxel[cut]]
            axes = _draw(sheet, (left, top, room, high), plane, (rulers[a], rulers[b]), darkest)
            if row:
                continue
            scale(axes, "x", size=SMALL - 1)
            scale(axes, "y", size=SMALL - 1)
            where = f"{scene.names[cut]} = {rulers[cut].centres[voxel[cut]]:.4g}"
            ways = f"{scene.names[a]} ↓, {scene.names[b]} →"
            middle = left + room / 2
            sheet.write(middle, 0.13, where, f"across axis {cut + 1}", room=wide, size=SMALL)
            sheet.write(middle, top + high + 0.3, ways, " ", room=wide, size=SMALL)
    bar = sheet.panel(2.0, high + 0.78, 2.6, 0.1)
    sheet.colorbar(axes.images[0], bar, orientation="horizontal")
    for shades in bar.collections:
        # Without edges, a browser leaves seams between them.
        shades.set_edgecolor("face")
    scale(bar, "x")
    sheet.write(1.85, high + 0.83, "mass in a voxel", ha="right", size=SMALL)
    sheet.caption = "Three slices through one voxel" + (
        ", which is the same in every row, as the shades are." if scene.sites else "."
    )
    sheet.caption += _about_sites(scene, _MOST_VOLUMES)
    return sheet
