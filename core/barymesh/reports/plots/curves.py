"""Distributions of one coordinate: on a line, on a circle, and on separate points."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from barymesh.arrays import Array
from barymesh.model.labels import Key
from barymesh.reports.plots.densities import Ruler, binned, ruler
from barymesh.reports.plots.scene import Distribution, Scene
from barymesh.reports.plots.sheet import (
    BARYCENTER,
    BLUE,
    GREY,
    MIXTURE,
    WIDTH,
    Pen,
    Sheet,
    multiples,
    pens,
    scale,
    sheet_for,
    stride,
)

_BINS = 300
_MOST_STEPS = 20
"""Up to this many cells are drawn as steps, because a curve would suggest more detail."""
_MOST_MARKS = 60
_TALLEST = 3
"""Curves are cut off at this multiple of the barycenter's peak, so that none dwarfs the rest."""


class Heights(NamedTuple):
    """The mass in each bin: the barycenter's, and each other curve's with its line style."""

    answer: Array
    others: list[tuple[Array, Pen]]

    @property
    def top(self) -> float:
        """The height that a picture must reach."""
        own = float(self.answer.max())
        others = max((float(each.max()) for each, _ in self.others), default=0.0)
        return 1.06 * max(own, min(others, _TALLEST * own)) or 1.0


def distributions_at(scene: Scene, key: Key) -> list[Distribution]:
    """For one key: the barycenter, and then the distributions of the sites that are drawn."""
    return [
        scene.answer(key),
        *(site.distributions[key] for site, _ in pens(scene) if key in site.distributions),
    ]


def _heights(scene: Scene, key: Key, along: Ruler) -> Heights:
    support = scene.result.support
    each = [
        binned(site.distributions[key], support, [along])
        if key in site.distributions
        else np.zeros(along.bins)
        for site in scene.sites
    ]
    return _gathered(scene, key, binned(scene.answer(key), support, [along]), each)


def _gathered(scene: Scene, key: Key, answer: Array, each: list[Array]) -> Heights:
    drawn = zip(each[:: stride(scene)], pens(scene), strict=True)
    others = [(heights, pen) for heights, (site, pen) in drawn if key in site.distributions]
    if scene.has_mixture:
        others.append((scene.shares(key) @ np.array(each), MIXTURE))
    return Heights(answer, others)


def draw_curves(
    axes: Axes, scene: Scene, key: Key, along: Ruler, *, thin: bool = False, sideways: bool = False
) -> None:
    """The densities of the barycenter, the sites and their mixture."""
    heights = _heights(scene, key, along)
    low, high = along.ends
    order = slice(None, None, -1 if sideways else 1)
    is_stepped = along.bins <= _MOST_STEPS

    def outline(masses: Array) -> list[Array]:
        if is_stepped:
            return [np.linspace(low, high, along.bins + 1).repeat(2), np.pad(masses.repeat(2), 1)]
        return [np.r_[low, along.centres, high], np.pad(masses, 1, "edge")]

    if along.is_log:
        axes.set_xscale("log")
    across, up = [(low, high), (0, heights.top)][order]
    axes.set(xlim=across, ylim=up)
    x, answer = outline(heights.answer)
    axes.fill(*[np.r_[low, x, high], np.pad(answer, 1)][order], color=BLUE, alpha=0.16, linewidth=0)
    for each, pen in [(heights.answer, BARYCENTER), *heights.others]:
        width = pen["linewidth"] * (0.7 if thin else 1)
        [curve] = axes.plot(*outline(each)[order], **pen | {"linewidth": width})
        # The outer steps lie on the panel's edges.
        curve.set_clip_on(not is_stepped or each.max() > heights.top)
    axes.spines["bottom" if sideways else "left"].set_visible(False)


def line(scene: Scene, keys: list[Key], column: int = 0) -> Sheet:
    """A panel of densities for each key."""
    support = scene.result.support
    sheet, panels = multiples(scene, keys, scene.names[column], "density", indent=0.14)
    is_any_log = False
    for key, axes in zip(keys, panels, strict=True):
        along = ruler(support, distributions_at(scene, key), column, _BINS, may_be_log=True)
        draw_curves(axes, scene, key, along, thin=len(keys) > 1)
        scale(axes, "x")
        is_any_log |= along.is_log
    sheet.caption = "The barycenter's density" + (", smoothed." if scene.has_atoms else ".")
    if is_any_log:
        sheet.caption += " A long tail is drawn on a logarithmic scale."
    return sheet


def ring(scene: Scene) -> Sheet:
    """Density as the distance out from a circle."""
    along = ruler(scene.result.support, [], 0, 360)
    heights = _heights(scene, (), along)
    sheet = sheet_for(scene, 3.7)
    axes = sheet.panel(WIDTH / 2 - 1.8, 0.05, 3.6, 3.6)
    axes.set(xlim=(-2.02, 2.02), ylim=(-2.02, 2.02))
    axes.set_axis_off()
    # Straight lines between few angles would cut through the circle.
    angles = np.linspace(0, math.tau, 721)

    def around(masses: Array) -> tuple[Array, Array]:
        shares = np.interp(angles, along.centres, masses / heights.top, period=math.tau)
        radii = 1 + np.minimum(shares, 1)
        return radii * np.cos(angles), radii * np.sin(angles)

    base = around(np.zeros(along.bins))
    band = np.hstack([around(heights.answer), np.fliplr(base)])
    axes.fill(*band, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(*base, color=GREY, linewidth=0.8)
    for each, pen in [(heights.answer, BARYCENTER), *heights.others]:
        axes.plot(*around(each), **pen)
    for k, name in enumerate(("0", "π/2", "π", "3π/2")):
        turn = k * math.pi / 2
        sheet.write(WIDTH / 2 + 0.7 * math.cos(turn), 1.85 - 0.7 * math.sin(turn), name)
    sheet.caption = "The barycenter's density by angle, as the distance out from the circle."
    return sheet


def stems(scene: Scene) -> Sheet:
    """The mass at each point, or in bins if the points are too many to tell apart."""
    support = scene.result.support
    # With the sites' lines on top there are fewer stems, which the lines would otherwise hide.
    along = ruler(support, [], 0, _MOST_MARKS if scene.sites else _BINS)
    is_binned = support.size > along.bins
    x = along.centres if is_binned else np.unique(support.points[:, 0])

    def masses(distribution: Distribution) -> Array:
        places = (support.points if distribution.points is None else distribution.points)[:, 0]
        nearest = np.searchsorted((x[1:] + x[:-1]) / 2, places)
        return np.asarray(np.bincount(nearest, distribution.masses, len(x)), float)

    each = [masses(site.distributions[()]) for site in scene.sites]
    heights = _gathered(scene, (), masses(scene.answer()), each)
    is_numbered = np.array_equal(support.points[:, 0], np.arange(support.size))
    is_numbered = is_numbered and support.given_costs is not None
    sheet, [axes] = multiples(
        scene, [()], "point" if is_numbered else scene.names[0], "mass", indent=0.5
    )
    axes.set(xlim=along.ends, ylim=(0, heights.top))
    axes.vlines(x, 0, heights.answer, color=BLUE, linewidth=min(max(100 / len(x), 1), 12))
    for other, pen in heights.others:
        axes.plot(x, other, marker="o", markersize=3, **pen)
    scale(axes, "x", whole=is_numbered)
    scale(axes, "y")
    where = f"in each of {along.bins} bins" if is_binned else "at each point"
    sheet.caption = f"The barycenter's mass {where}."
    return sheet
