"""Several columns: each alone, and each pair."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from barymesh.model.labels import Key
from barymesh.reports.plots.curves import distributions_at, draw_curves
from barymesh.reports.plots.densities import Ruler, binned, ruler
from barymesh.reports.plots.scene import MOST_COLUMNS, Scene
from barymesh.reports.plots.sheet import (
    BLUE,
    GREY,
    SHADES,
    SMALL,
    WIDTH,
    Sheet,
    multiples,
    pens,
    scale,
    sheet_for,
)

_BINS = 80
_MOST_DOTS = 400
_MOST_OUTLINES = 16
_OUTLINED = 0.8
_LEFT = 0.8
_GAP = 0.09


def corner(scene: Scene, columns: Sequence[int]) -> Sheet:
    """Each column's density on the diagonal, and each pair's below it."""
    support = scene.result.support
    shown = columns[:MOST_COLUMNS]
    rulers = [ruler(support, distributions_at(scene, ()), column, _BINS) for column in shown]
    # A lone pair is what there is to see, and its two margins need less room.
    is_pair = len(shown) == 2
    whole = WIDTH - _LEFT - 0.06
    widths = whole * (np.array([0.8, 0.2]) if is_pair else np.full(len(shown), 1 / len(shown)))
    heights = 0.88 * widths[::-1]
    lefts = _LEFT + np.cumsum(widths) - widths
    tops = 0.05 + np.cumsum(heights) - heights
    bottom = 0.05 + heights.sum() - _GAP
    sheet = sheet_for(scene, bottom + 0.52)
    size = SMALL if len(shown) < 4 else SMALL - 1
    for row, up in enumerate(rulers):
        for k, across in enumerate(rulers[: row + 1]):
            axes = sheet.panel(lefts[k], tops[row], widths[k] - _GAP, heights[row] - _GAP)
            is_sideways = is_pair and k == 1
            if k == row:
                draw_curves(axes, scene, (), across, thin=not is_pair, sideways=is_sideways)
            else:
                _draw_pair(axes, scene, (), across, up)
            if row == len(shown) - 1 and not is_sideways:
                scale(axes, "x", size=size)
            if row and not k:
                scale(axes, "y", size=size)
        names = (scene.names[up.column], f"column {up.column + 1}")
        middle = lefts[row] + (widths[row] - _GAP) / 2
        if not (is_pair and row):
            sheet.write(middle, bottom + 0.34, *names, room=widths[row], size=size + 1)
        if row:
            middle = tops[row] + (heights[row] - _GAP) / 2
            sheet.write(0.14, middle, *names, room=heights[row], size=size + 1, rotation=90)
    sheet.caption = f"The barycenter in each column, and in each pair. {_how(scene)}"
    if len(shown) < len(columns):
        sheet.caption += f" These are the first {len(shown)} of {len(columns)} columns."
    return sheet


def pairs(scene: Scene, keys: list[Key]) -> Sheet:
    """The first two columns, in a panel for each key."""
    sheet, panels = multiples(scene, keys, scene.names[0], scene.names[1], indent=0.5)
    for key, axes in zip(keys, panels, strict=True):
        rulers = [
            ruler(scene.result.support, distributions_at(scene, key), k, _BINS) for k in (0, 1)
        ]
        _draw_pair(axes, scene, key, *rulers)
        scale(axes, "x")
        scale(axes, "y")
    which = "" if len(scene.names) == 2 else f" in the first 2 of {len(scene.names)} columns"
    sheet.caption = f"The barycenter{which}. {_how(scene)}"
    return sheet


def _has_dots(scene: Scene) -> bool:
    support = scene.result.support
    return not support.point_spacing and not scene.has_atoms and support.size <= _MOST_DOTS


def _how(scene: Scene) -> str:
    words = "A dot's area is its mass." if _has_dots(scene) else "Darker is more mass."
    return words + (f" An outline holds {_OUTLINED:.0%} of an input." if scene.sites else "")


def _draw_pair(axes: Axes, scene: Scene, key: Key, across: Ruler, up: Ruler) -> None:
    support = scene.result.support
    answer = scene.answer(key)
    if _has_dots(scene):
        x, y = support.points[:, [across.column, up.column]].T
        widest = axes.bbox.height * 72 / axes.figure.dpi * min(0.1, 0.7 / math.sqrt(len(x)))
        axes.scatter(x, y, 2, GREY, linewidths=0)
        axes.scatter(x, y, widest**2 * answer.masses / answer.masses.max(), BLUE, linewidths=0)
    else:
        axes.imshow(
            binned(answer, support, [up, across]),
            SHADES,
            vmin=0,
            origin="lower",
            extent=(*across.ends, *up.ends),
            aspect="auto",
            interpolation="none",
        )
    for site, pen in pens(scene)[:_MOST_OUTLINES]:
        if (
            key not in site.distributions
            or not (plane := binned(site.distributions[key], support, [up, across])).any()
        ):
            continue
        falling = np.sort(plane, axis=None)[::-1]
        level = falling[np.cumsum(falling).searchsorted(_OUTLINED * falling.sum())]
        axes.contour(
            across.centres,
            up.centres,
            plane,
            [0.999 * level],
            colors=pen["color"],
            linewidths=0.8 * pen["linewidth"],
            linestyles=pen["linestyle"],
        )
    axes.set(xlim=across.ends, ylim=up.ends)
