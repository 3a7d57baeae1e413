"""A noisy histogram of one column, on bins that it finds for itself.

It takes a few passes. Each counts the values in disjoint bins, so that one row changes one count
by one, and adds noise that costs a part of ε. The next pass divides the bins that hold values and
merges those that do not, judging by the noisy counts alone. The parts add up to at most ε.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from barymesh.arrays import Array, Mask
from barymesh.privacy.noise import isotonic, projected, with_laplace_noise

LEAST_SIGNAL = 40
"""Rows times ε, below which no bounds can be found for a column."""

_POWERS = np.exp2(np.arange(-64.0, 65))
_OCTAVES = np.concatenate([-_POWERS[::-1], _POWERS])
"""Edges of the bins by sign and power of two. The bin in the middle holds zero."""
_ZERO = len(_POWERS) - 1
_MOST_BINS = 256
_MOST_REFINEMENTS = 6


@dataclass(frozen=True)
class NoisyHistogram:
    """Unbiased estimates of the counts between `edges`, which may be negative."""

    edges: Array
    counts: Array
    variances: Array
    is_live: Mask
    """The bins that seem to hold values. All others' counts may be noise alone."""
    median: float
    spread: float
    """Roughly, the mean distance of the values from their median."""

    @property
    def is_crowded(self) -> bool:
        """Whether one bin holds so many of the values that it hides their spread."""
        is_heavy = self.is_live & (self.counts > 0.3 * self.counts[self.is_live].sum())
        return bool((np.diff(self.edges)[is_heavy] > self.spread / 20).any())

    def quantiles(self, levels: Array) -> Array:
        """Values are spread evenly within a bin. Those beyond the live bins lie at their ends."""
        first, last = np.flatnonzero(self.is_live)[[0, -1]]
        edges = self.edges[first : last + 2]
        inside = self.counts[first : last + 1]
        below, above = np.maximum([self.counts[:first].sum(), self.counts[last + 1 :].sum()], 0)
        running = below + np.append(0, np.cumsum(inside))
        if inside.sum() < 1:
            return np.interp(levels, [0, 1], edges[[0, -1]])
        total = running[-1] + above
        values = np.interp(levels * total, np.clip(isotonic(running), 0, total), edges)
        return np.where(np.abs(values) <= _POWERS[0], 0, values)

    def estimated_error(self) -> float:
        """The W₁ between `quantiles` and the true values, estimated without the values."""
        first, last = np.flatnonzero(self.is_live)[[0, -1]]
        widths = np.diff(self.edges[first : last + 2])
        variances = self.variances[first : last + 1]
        counts = np.maximum(self.counts[first : last + 1], 0)
        total = max(counts.sum(), 1)
        # The noise in the running sum, once that is scaled to end at 1.
        below = np.cumsum(variances) - variances / 2
        level = (np.cumsum(counts) - counts / 2) / total
        noise = np.sqrt((1 - level) ** 2 * below + level**2 * (variances.sum() - below)) / total
        # Within a bin that holds much of the mass, the values may lie anywhere.
        unresolved = (counts / total) ** 2 / 4
        return float(widths @ np.minimum(np.hypot(0.8 * noise, unresolved), 1 / 3))


class _Counter:
    """Holds the true values, and gives out nothing but noisy counts, for at most ε in all."""

    def __init__(self, values: Array, epsilon: float) -> None:
        self._values = np.sort(values[~np.isnan(values)])
        self._epsilon = epsilon
        self.left = 100
        """The percentage of ε that is not yet spent."""

    def deviation(self, percent: int) -> float:
        """The standard deviation of the noise that this percentage of ε buys."""
        return math.sqrt(2) / (self._epsilon * percent / 100)

    def count(self, edges: Array, percent: int) -> Array:
        """Values beyond the edges count in the outermost bins."""
        if not 0 < percent <= self.left:
            raise AssertionError("a column's counts would cost more than its part of epsilon")
        self.left -= percent
        below = self._values.searchsorted(edges[1:-1])
        counts = np.diff(below, prepend=0, append=len(self._values))
        return with_laplace_noise(counts, 1, self._epsilon * percent / 100)


def noisy_histogram(
    values: Array, epsilon: float, rows: float, bounds: Array | None
) -> NoisyHistogram | None:
    """ε-private for one value more or less. None if no values show through the noise.

    `rows` is a noisy count that was paid for already. It decides only how ε is divided.
    """
    signal = max(rows * epsilon, 1)
    counter = _Counter(values, epsilon)
    if bounds is not None:
        histogram = _within_bounds(counter, bounds, rows, signal)
    elif signal < LEAST_SIGNAL or (found := _by_magnitude(counter, rows, signal)) is None:
        return None
    else:
        histogram = found
    for step in range(_MOST_REFINEMENTS):
        if not counter.left:
            break
        # While one bin holds much of the mass, a cheap pass looks for where in it the values lie.
        is_crowded = histogram.is_crowded and step < _MOST_REFINEMENTS - 1
        cheap = max(math.ceil(8000 / signal), 4)
        percent = cheap if is_crowded and 2 * cheap <= counter.left else counter.left
        histogram = _refined(_merged(histogram), counter, percent, rows)
    histogram = _with_signs_kept(histogram)
    live = histogram.is_live
    is_seen = histogram.counts[live].sum() > 4 * math.sqrt(histogram.variances[live].sum())
    # With so little signal, an empty column looks like any other. Bounds limit the harm.
    is_guess = bounds is not None and signal < 4 * LEAST_SIGNAL
    return histogram if is_seen or is_guess else None


def _within_bounds(counter: _Counter, bounds: Array, rows: float, signal: float) -> NoisyHistogram:
    percent = 100 if signal < LEAST_SIGNAL else int(np.clip(12_000 / signal, 10, 40))
    deviation = counter.deviation(percent)
    bins = int(np.clip(rows / deviation / 3, 2, 64))
    edges = np.unique(np.linspace(bounds[0], bounds[1], bins + 1))
    counts = counter.count(edges, percent)
    variances = np.full(len(counts), deviation**2)
    return _judged(edges, counts, variances, projected(counts, np.maximum(counts.sum(), 0)))


def _by_magnitude(counter: _Counter, rows: float, signal: float) -> NoisyHistogram | None:
    """The first pass without bounds. Most of its bins are empty, and some are vast."""
    percent = int(np.clip(8000 / signal, 22, 75))
    counts = counter.count(_OCTAVES, percent)
    deviation = counter.deviation(percent)
    # Three neighbouring powers of two, of either sign, stand out sooner than one bin does.
    by_size = counts[_ZERO + 1 :] + counts[_ZERO - 1 :: -1]
    windows = np.convolve(by_size, np.ones(3), "same") / deviation
    # In standard deviations of one bin. The best window needs less if it holds many of the rows.
    stands_out = windows > 18
    if windows.max() > max(13, rows / deviation / 4):
        stands_out[windows.argmax()] = True
    sizes = np.convolve(stands_out, np.ones(3), "same") > 0
    is_sure = np.concatenate([sizes[::-1], [False], sizes]) & (counts > 3 * deviation)
    is_sure[_ZERO] = counts[_ZERO] > 8 * deviation
    if not is_sure.any():
        return None
    return _judged(_OCTAVES, counts, np.full(len(counts), deviation**2), counts * is_sure)


def _judged(edges: Array, counts: Array, variances: Array, bulk: Array) -> NoisyHistogram:
    """With its live bins marked. Noise costs more the farther out it lies, so far bins need more.

    `bulk` holds counts with the noise mostly cut away, from which the spread is estimated.
    """
    if not bulk.any():
        bulk = np.ones(len(counts))
    masses = bulk / bulk.sum()
    middles = (edges[1:] + edges[:-1]) / 2
    median = float(middles[np.cumsum(masses).searchsorted(0.5)])
    reaches = np.maximum(np.abs(edges[1:] - median), np.abs(edges[:-1] - median))
    spread = float(masses @ reaches)
    margins = counts / np.sqrt(variances) - 0.8 * np.log1p(reaches / spread)
    # A bin that barely passes is live only as part of a run with one that passes clearly.
    runs = np.cumsum(margins <= 0)
    is_clear = (margins > 3.5) | (bulk == bulk.max())
    is_live = is_clear | (np.isin(runs, runs[is_clear]) & (margins > 0))
    return NoisyHistogram(edges, counts, variances, is_live, median, spread)


def _with_signs_kept(histogram: NoisyHistogram) -> NoisyHistogram:
    """Without a tail across zero that noise could have made, so that positive values stay so."""
    edges, is_live = histogram.edges, histogram.is_live
    is_across = is_live & (edges[1:] <= 0 if histogram.median >= 0 else edges[:-1] >= 0)
    deviation = math.sqrt(histogram.variances[is_across].sum())
    if histogram.counts[is_across].sum() > 3 * deviation or (is_across == is_live).all():
        return histogram
    return replace(histogram, is_live=is_live & ~is_across)


def _merged(histogram: NoisyHistogram) -> NoisyHistogram:
    """With each run of bins that are not live as one bin, which then gets noise only once."""
    live = histogram.is_live
    starts = np.flatnonzero(np.append(True, live[1:] | live[:-1]))
    return NoisyHistogram(
        np.append(histogram.edges[starts], histogram.edges[-1]),
        np.add.reduceat(histogram.counts, starts),
        np.add.reduceat(histogram.variances, starts),
        live[starts],
        histogram.median,
        histogram.spread,
    )


def _refined(
    coarse: NoisyHistogram, counter: _Counter, percent: int, rows: float
) -> NoisyHistogram:
    """Divide the bins, count again, and make the two counts agree by least squares."""
    deviation = counter.deviation(percent)
    if percent == counter.left:
        edges = _divided(coarse, 3 * math.sqrt(max(rows, 0) / deviation), 4 * deviation)
        edges = _with_tails(edges, coarse)
    else:
        edges = _divided(coarse, _MOST_BINS, 3 * deviation)
    starts = edges.searchsorted(coarse.edges[:-1])
    parts = np.diff(starts, append=len(edges) - 1)
    parent = np.repeat(np.arange(len(parts)), parts)
    counts = counter.count(edges, percent)
    gain = deviation**2 / (coarse.variances + parts * deviation**2)
    counts += (gain * (coarse.counts - np.add.reduceat(counts, starts)))[parent]
    variances = deviation**2 * (1 - gain[parent])
    bulk = [projected(each, np.maximum(each.sum(), 0)) for each in np.split(counts, starts[1:])]
    return _judged(edges, counts, variances, np.concatenate(bulk) * coarse.is_live[parent])


def _divided(histogram: NoisyHistogram, wanted: float, least: float) -> Array:
    """Edges that cut the live bins into about `wanted` parts, of `least` values or more each."""
    edges = histogram.edges
    widths = np.diff(edges)
    masses = np.where(histogram.is_live, np.maximum(histogram.counts, 1), 0)
    # Shares by √(mass × width) minimise W₁. Shares by mass keep the median sharp in skewed data.
    roots = np.sqrt(masses) * np.sqrt(widths)
    shares = (roots / roots.sum() + masses / masses.sum()) / 2
    parts = np.rint(np.minimum(min(wanted, _MOST_BINS) * shares, masses / least))
    parts = np.maximum(parts, 1).astype(np.intp)
    places = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), edges)
    return np.unique(places)


def _with_tails(edges: Array, histogram: NoisyHistogram) -> Array:
    """Add ever wider bins away from the median, for tails that earlier passes could not see.

    Zero becomes an edge too, so that values of either sign are counted apart.
    """
    steps = histogram.spread * 1.35 ** np.arange(2, 23)
    offsets = np.append(-steps, steps)
    wanted = np.clip(histogram.median + offsets, edges[0], edges[-1])
    zero = np.clip([0.0], edges[0], edges[-1])
    around = np.diff(edges)[edges[1:-1].searchsorted(wanted)]
    return np.union1d(edges, np.append(wanted[around > np.abs(offsets) / 2], zero))
