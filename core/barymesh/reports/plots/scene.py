"""What a picture shows: a result, and whichever inputs are at hand, thinned for drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.model.cohort import Cohort
from barymesh.model.labels import Key
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.rows import Keyed, Quantiles
from barymesh.model.supports import Atoms, Space
from barymesh.results.result import RunResult

MOST_COLUMNS = 5
MOST_PANELS = 12
_MOST_ROWS = 20_000
_LEAST_ROWS = 500
_ROWS_IN_ALL = 200_000


class Distribution(NamedTuple):
    """Masses at `points` (N, d), or on the support's own points if `points` is None.

    With `levels` it is a quantile table, and `points` holds the quantiles.
    """

    masses: Array
    points: Array | None = None
    levels: Array | None = None


@dataclass(frozen=True)
class ShownSite:
    """One input of a picture. A result without keys uses the empty key, ()."""

    name: str
    distributions: Mapping[Key, Distribution]
    weight: float | None = None
    """Its weight in the mixture, or None if no mixture can be formed."""
    label: str = ""
    """The user's own name for it, if that is not the agent's name."""
    images: int = 1
    """The number of images in a cohort. The distribution is their mean."""
    is_former: bool = False
    """Whether these are rows before transport. The next input, in the same colour, is after."""


@dataclass(frozen=True)
class Scene:
    """A result, with the names and inputs that its job or caller supplies."""

    result: RunResult
    names: Sequence[str]
    """The names of the coordinates."""
    is_image: bool = False
    """Whether the grid is an image's, and is drawn as one."""
    sites: Sequence[ShownSite] = ()
    title: str = ""
    """The job's name."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """By agent: the group of a pooled table that it stands for."""

    @property
    def has_mixture(self) -> bool:
        """Whether all inputs are here, with their weights."""
        weights = [site.weight for site in self.sites]
        return len(weights) > 1 and None not in weights and any(weights)

    def shares(self, key: Key = ()) -> Array:
        """Each site's share of the mixture, which is 0 if it lacks the key."""
        weights = np.array(
            [(site.weight or 0.0) * (key in site.distributions) for site in self.sites]
        )
        return np.asarray(weights / (weights.sum() or 1.0))

    @property
    def has_atoms(self) -> bool:
        """Whether the result is on a free support, whose atoms are smoothed like a table's rows."""
        return isinstance(self.result.support, Atoms)

    def answer(self, key: Key = ()) -> Distribution:
        """The barycenter."""
        masses = self.result.barycenter
        if not self.has_atoms:
            return Distribution(masses)
        atoms = self.result.support
        span = atoms.slice_of(atoms.key_number(key) if key else 0)
        return Distribution(masses[span], atoms.points[span], atoms.levels)


def distributions_of(
    measure: Measure, support: Space, keys: Sequence[Key], sites: int
) -> dict[Key, Distribution]:
    """A measure's distribution for each of `keys`, thinned for a picture of `sites` inputs."""
    rng = np.random.default_rng(0)
    most = min(max(_ROWS_IN_ALL // sites, _LEAST_ROWS), _MOST_ROWS)
    if isinstance(measure, Keyed):
        return _by_key(measure, keys, most, rng)
    if isinstance(measure, Cohort):
        distribution = Distribution(measure.images.mean(axis=0).reshape(support.shape))
    elif isinstance(measure, Histogram):
        distribution = Distribution(measure.masses.reshape(support.shape))
    elif isinstance(measure, Quantiles):
        distribution = _table(measure.values[:, None], measure.levels)
    elif isinstance(measure, Samples):
        distribution = _thinned(measure.points, measure.masses, most, rng)
    else:
        distribution = Distribution(np.full(most, 1 / most), measure.draw(support, rng, most))
    return {(): distribution}


def _by_key(
    measure: Keyed, keys: Sequence[Key], most: int, rng: np.random.Generator
) -> dict[Key, Distribution]:
    numbers = {key: k for k, key in enumerate(measure.keys)}
    distributions = {}
    for key in filter(numbers.__contains__, keys):
        rows = np.flatnonzero(measure.index == numbers[key])
        weights = np.ones(len(rows)) if measure.weights is None else measure.weights[rows]
        if not weights.any():
            continue
        if measure.levels is None:
            distributions[key] = _thinned(measure.points[rows], weights / weights.sum(), most, rng)
        else:
            distributions[key] = _table(measure.points[rows], measure.levels[rows])
    return distributions


def _table(values: Array, levels: Array) -> Distribution:
    return Distribution(np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1]), values, levels)


def _thinned(points: Array, masses: Array, most: int, rng: np.random.Generator) -> Distribution:
    if len(points) <= most:
        return Distribution(masses[masses > 0], points[masses > 0, :MOST_COLUMNS])
    # Stratified sampling: one random row from each of `most` equal shares of the mass. Taking every
    # k-th row could alias with a period in the table.
    upto = np.cumsum(masses)
    rows = upto.searchsorted((np.arange(most) + rng.random(most)) / most * upto[-1], side="right")
    return Distribution(
        np.full(most, 1 / most), points[np.minimum(rows, len(points) - 1), :MOST_COLUMNS]
    )
