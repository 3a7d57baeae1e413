"""Quantile forecasts: bands round the median, through time if the keys have any."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from barymesh.arrays import Array
from barymesh.model.labels import Key
from barymesh.reports.plots.densities import quantiles
from barymesh.reports.plots.horizons import Series
from barymesh.reports.plots.scene import Scene
from barymesh.reports.plots.sheet import BARYCENTER, BLUE, MIXTURE, Sheet, multiples, pens, scale

_BANDS = (0.025, 0.1, 0.25)
_SHADE = 0.18


def _levels(scene: Scene) -> Array:
    """The levels to draw: the median, and the ends of up to three central intervals."""
    given = scene.result.support.levels
    assert given is not None
    reach = round(max(given[0], 1 - given[-1], _BANDS[0]), 9)
    lower = np.array([reach, *(level for level in _BANDS if level > reach)] if reach < 0.5 else [])
    return np.concatenate([lower, [0.5], 1 - lower[::-1]])


def _bands(levels: Array) -> str:
    shares = [f"{100 * (1 - 2 * level):.3g}%" for level in levels[: len(levels) // 2][::-1]]
    return "The barycenter's median" + (f", in bands of {', '.join(shares)}." if shares else ".")


def _mixture(scene: Scene, key: Key, levels: Array) -> Array:
    """The quantiles of the sites' mixture, from fine slices of each."""
    slices = (np.arange(1000) + 0.5) / 1000
    held = [
        (w, s.distributions[key]) for w, s in zip(scene.shares(key), scene.sites, strict=True) if w
    ]
    if not held:
        return np.full(len(levels), np.nan)
    values = np.concatenate([quantiles(distribution, 0, slices) for _, distribution in held])
    masses = np.repeat([share for share, _ in held], len(slices))
    return np.asarray(np.quantile(values, levels, weights=masses, method="inverted_cdf"))


def fans(scene: Scene, part: int, series: list[Series]) -> Sheet:
    """A fan chart for each series. `part` is the position of the time column within a key."""
    levels = _levels(scene)
    titles = [each.title for each in series]
    sheet, panels = multiples(scene, titles, scene.result.by[part], scene.names[0], indent=0.5)
    for each, axes in zip(series, panels, strict=True):
        _draw_fan(axes, scene, each, levels)
        scale(axes, "y")
        scale(axes, "x")
        texts = [key[part].split()[0] for key in each.keys]
        room = axes.bbox.width / sheet.dpi * 12 / (max(map(len, texts)) + 3)
        # Long labels, such as dates, are kept away from the ends of the axis.
        stride = int(np.ceil(len(texts) / max(int(room), 1)))
        start = (stride - 1) // 2
        axes.xaxis.set_major_locator(FixedLocator(each.times[start::stride]))
        axes.xaxis.set_major_formatter(FixedFormatter(texts[start::stride]))
    sheet.caption = _bands(levels)
    if scene.sites:
        sheet.caption += " Thin lines are the inputs' medians."
    if scene.has_mixture:
        sheet.caption += " Dashes are the ends of the mixture's widest band."
    return sheet


def _draw_fan(axes: Axes, scene: Scene, series: Series, levels: Array) -> None:
    keys = series.keys
    times = series.times
    if len(keys) == 1:
        keys = keys * 2
        times = [times[0] - 0.5, times[0] + 0.5]
    answer = np.transpose([quantiles(scene.answer(key), 0, levels) for key in keys])
    middle = len(levels) // 2
    for k in range(middle):
        axes.fill_between(times, answer[k], answer[-1 - k], color=BLUE, alpha=_SHADE, linewidth=0)
    axes.plot(times, answer[middle], **BARYCENTER)
    for site, pen in pens(scene):
        distributions = [site.distributions.get(key) for key in keys]
        medians = [
            quantiles(distribution, 0, levels)[middle] if distribution else np.nan
            for distribution in distributions
        ]
        axes.plot(times, medians, marker=".", markersize=3, **pen)
    if scene.has_mixture:
        axes.plot(times, [_mixture(scene, key, levels[[0, -1]]) for key in keys], **MIXTURE)


def intervals(scene: Scene, keys: list[Key]) -> Sheet:
    """Forecasts without a time axis: for each key, the barycenter above the inputs' intervals."""
    levels = _levels(scene)
    middle = len(levels) // 2
    sheet, panels = multiples(scene, keys, scene.names[0], "", indent=0.14)
    for key, axes in zip(keys, panels, strict=True):
        others = [(_mixture(scene, key, levels), MIXTURE)] if scene.has_mixture else []
        others += [
            (quantiles(s.distributions[key], 0, levels), p)
            for s, p in pens(scene)
            if key in s.distributions
        ]
        depth = max(len(others) / 2, 1.5)
        answer = quantiles(scene.answer(key), 0, levels)
        for k in range(middle):
            axes.fill_between(answer[[k, -1 - k]], 0, depth, color=BLUE, alpha=_SHADE, linewidth=0)
        axes.plot(answer[[middle, middle]], [0, depth], solid_capstyle="butt", **BARYCENTER)
        for k, (own, pen) in enumerate(others, 1):
            axes.plot(
                own[[0, middle, -1]], [-k] * 3, marker="o", markevery=[1], markersize=4, **pen
            )
        axes.set_ylim(-len(others) - 0.8, depth + 0.3)
        axes.spines["left"].set_visible(False)
        scale(axes, "x")
    sheet.caption = _bands(levels)
    if scene.sites:
        sheet.caption += " Each line below is a median, and the widest of those intervals."
    return sheet
