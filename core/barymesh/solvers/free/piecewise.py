"""A rising map of one column, given by knots, and continued beyond them.

Between the knots it is straight. Beyond them it joins the line that the outermost knots follow,
and bends only to keep a value within a bound that the data respects.
"""

import numpy as np

from barymesh.arrays import Array

_TAIL_KNOTS = 200
"""The line is fitted to this many of the outermost knots, which gives its slope to about 10%."""
_TRIMMED = 50
"""Of so many of those knots, one is left out at each end, since extremes may be wild."""
_SLOPE_AT_BOUND = 0.25
"""Near a bound the map keeps this share of its mean slope towards the bound, and so keeps order."""


def along(values: Array, knots: Array, ends: Array, bounds: Array | None = None) -> Array:
    """Where values go, if the distinct rising `knots` go to `ends`.

    `bounds` are a low and a high limit. The limits 0, 1 and 100 are added where all knots and
    ends suggest them. A value within such a limit stays within it.
    """
    moved = np.interp(values, knots, ends)
    is_below = values < knots[0]
    is_above = values > knots[-1]
    if is_below.any() or is_above.any():
        lower, upper = _limits(min(knots[0], ends[0]), max(knots[-1], ends[-1]), bounds)
        moved[is_above] = _above(values[is_above], knots, ends, upper)
        moved[is_below] = -_above(-values[is_below], -knots[::-1], -ends[::-1], -lower)
    return moved


def _limits(least: float, most: float, bounds: Array | None) -> tuple[float, float]:
    """The nearest limits below and above a range, which may be infinite."""
    limits = [-np.inf, 0.0, np.inf, *([1.0, 100.0] if least >= 0 else [])]
    lows = [limit for limit in limits if limit <= min(least, 0)]
    highs = [limit for limit in limits if limit >= most]
    if bounds is not None:
        lows += [bounds[0]] if bounds[0] <= least else []
        highs += [bounds[1]] if bounds[1] >= most else []
    return max(lows), min(highs)


def _above(values: Array, knots: Array, ends: Array, limit: float) -> Array:
    """The ends of values above the last knot."""
    if not len(values):
        return values
    slope, line_at_last_knot = _tail_line(knots, ends)
    rise = slope * (values - knots[-1])
    # The last knot's end is mostly the luck of the extremes, so the map returns to the line.
    moved = ends[-1] + rise + np.clip(line_at_last_knot - ends[-1], -rise / 2, rise / 2)
    if limit == np.inf:
        return np.asarray(moved)
    room = limit - knots[-1]
    mean_slope = (limit - ends[-1]) / room if room else 0.0
    # A value that is itself beyond the limit shows that it is none, and soon rejoins the line.
    slopes = np.where(values <= limit, _SLOPE_AT_BOUND * mean_slope, 2 * slope)
    return np.asarray(np.minimum(moved, limit + slopes * (values - limit)))


def _tail_line(knots: Array, ends: Array) -> tuple[float, float]:
    """The slope of the line through the upper tail, and its height at the last knot."""
    if len(knots) == 1:
        return 1.0, float(ends[0])
    count = min(len(knots), _TAIL_KNOTS)
    trimmed = count // _TRIMMED
    window = slice(len(knots) - count + trimmed, len(knots) - trimmed)
    x = knots[window] - knots[-1]
    y = ends[window] - ends[-1]
    half = len(x) // 2
    slope = (y[-half:] - y[:half]).sum() / (x[-half:] - x[:half]).sum()
    return float(slope), float(ends[-1] + (y.sum() - slope * x.sum()) / len(x))
