"""The two ways in which a site's data gets its noise, and the choice between them."""

import hashlib
import json

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.rows import Keyed, rows_of
from barymesh.model.supports import Free, Space
from barymesh.notices import warn
from barymesh.privacy import synthetic
from barymesh.privacy.ledger import Release
from barymesh.privacy.noise import BinTree, Counts, noisy_tree
from barymesh.privacy.noise_error import estimated_error


def mechanism_for(name: str, measure: Measure, support: Space) -> "_OnPublicBins | _OnOwnBins":
    """Holds the true data. `bins` and `data` identify a release in the ledger."""
    if isinstance(support, Free) and not _has_one_histogram(support):
        return _OnOwnBins(name, measure, support)
    return _OnPublicBins(measure, support)


def _has_one_histogram(support: Free) -> bool:
    """Whether a whole table fits equal bins of its `bounds`."""
    return support.public_bins is not None and support.joint and not support.keys


class _OnPublicBins:
    """One noisy histogram, on bins that the job gives."""

    def __init__(self, measure: Measure, support: Space) -> None:
        self._support = support
        self._counts = _counts(measure, support)
        self.bins = _bins_in_words(support)
        self.data = self._counts.astype("<i8").tobytes()

    def draw(self, epsilon: float) -> Release:
        support = self._support
        tree = BinTree(self._counts.shape, ordered=support.public_bins is not None)
        histogram = tree.histogram(noisy_tree(tree, self._counts, epsilon))
        return Release(histogram, epsilon, estimated_error(tree, histogram, epsilon, support))

    def as_measure(self, histogram: Array) -> Measure:
        support = self._support
        bins = support.public_bins
        if bins is None or not isinstance(support, Free):
            return Histogram(histogram.reshape(support.shape))
        held = np.nonzero(histogram)
        centres = [axis.values[along] for axis, along in zip(bins, held, strict=True)]
        return Samples(np.stack(centres, axis=1), histogram[held], names=support.names)


class _OnOwnBins:
    """Synthetic rows, from a noisy histogram of each column and key on the site's own bins."""

    def __init__(self, name: str, measure: Measure, support: Free) -> None:
        self._name = name
        self._support = support
        self._rows = rows_of(measure, support, np.random.default_rng(0))
        bounds = None if support.bounds is None else support.bounds.tolist()
        layout = [support.dimension, support.is_columnwise, bounds, support.by, support.keys]
        # Ledgers hold this text, and a change to it would make every site pay again.
        self.bins = f"own bins {hashlib.sha256(json.dumps(layout).encode()).hexdigest()[:16]}"
        self.data = synthetic.digest_of(self._rows, support)

    def draw(self, epsilon: float) -> Release:
        return synthetic.synthetic_release(self._rows, self._support, epsilon)

    def as_measure(self, tables: Array) -> Measure:
        support = self._support
        held = np.flatnonzero(~np.isnan(tables).all(axis=(1, 2)))
        if not len(held):
            raise InputError(
                f"privacy.epsilon: {self._name} has too few rows to show through the noise. A "
                "site needs about 100 × columns ÷ ε rows, for each key. Raise epsilon, choose "
                "fewer columns or keys, or give `bounds`."
            )
        warn(*synthetic.damage_warnings(self._name, self._rows, tables, support))
        if not support.keys:
            return Samples(tables[0], names=support.names)
        index = np.repeat(np.arange(len(held)), tables.shape[1])
        points = tables[held].reshape(-1, support.dimension)
        keys = [support.keys[k] for k in held]
        return Keyed.from_rows(keys, index, points, names=support.names, by=support.by)


def _counts(measure: Measure, support: Space) -> Counts:
    """The true counts, in the shape of the bins. Each row goes to the nearest centre."""
    bins = support.public_bins
    shape = (support.size,) if bins is None else tuple(int(axis.points) for axis in bins)
    if isinstance(measure, Histogram):
        assert measure.observation_count is not None
        return np.rint(measure.masses * measure.observation_count).astype(np.int64).reshape(shape)
    assert isinstance(measure, Samples)
    assert bins is not None
    places = []
    for axis, values in zip(bins, support.canonical(measure.points).T, strict=True):
        inside = values if support.is_circular else np.clip(values, axis.start, axis.stop)
        nearest = np.rint((inside - axis.start) / (axis.step or 1.0)).astype(np.intp)
        places.append(nearest % axis.points)
    flat = np.ravel_multi_index(places, shape)
    return np.bincount(flat, minlength=int(np.prod(shape))).astype(np.int64).reshape(shape)


def _bins_in_words(support: Space) -> str:
    """Ledgers hold this text, and a change to it would make every site pay again."""
    if support.public_bins is None:
        return support.description()
    axes = (f"{a.points} from {float(a.start)!r} to {float(a.stop)!r}" for a in support.public_bins)
    return " by ".join(axes) + (" round a circle" if support.is_circular else "")
