"""Whether a site's data has detail that exact debiasing cannot bring back."""

import math
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, along_axis
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Histogram
from barymesh.model.problem import Member
from barymesh.model.settings import Settings
from barymesh.model.supports import Grid, Support

_DAMPED = 1e-4
"""A pattern that the blur shrinks below this share moves too slowly for the stop rule to see."""

_NOTICEABLE = 0.005
_MOST_EIGENVALUES = 1500


class FineDetail:
    """Looks at the sites one at a time, and words one warning.

    Undoing a blur divides each of the kernel's eigenvectors by its eigenvalue. Where that is tiny,
    a run looks settled long before it is, so only the data can tell that something is missing.
    """

    def __init__(self, support: Support, settings: Settings) -> None:
        self._support = support
        self._settings = settings
        self._lost: dict[str, float] = {}

    def see(self, member: Member) -> None:
        """Only masses on the support's own points have a detail that the answer should show."""
        measure = member.measure
        if self._settings.debias is not True or not isinstance(measure, Histogram | Cohort):
            return
        if self._settings.gamma > 1.5 * self._default_gamma:
            images = measure.images if isinstance(measure, Cohort) else measure.masses[None]
            self._lost[member.name] = max(self._damped_part(image) for image in images)

    def notes(self) -> list[str]:
        """The warning, if one is due."""
        worst = max(self._lost, key=self._lost.__getitem__, default=None)
        if worst is None or self._lost[worst] <= max(self._settings.tolerance, _NOTICEABLE):
            return []
        lost = self._lost[worst]
        has = f"has such detail, of {lost:.1g} in L1" if math.isfinite(lost) else "may have some"
        return [
            f"debias: true does not restore detail much finer than the blur, and {worst} {has}. "
            "The answer may lack it even if the run converges. Lower gamma to about "
            f"{self._default_gamma:.2g}, or use debias: smooth for a clean picture without it."
        ]

    @cached_property
    def _default_gamma(self) -> float:
        return self._support.default_gamma()

    @cached_property
    def _spectra(self) -> list[tuple[Array, Array]]:
        """The eigenvalues and eigenvectors of each factor of the kernel; none if too large."""
        axes = self._support.product_axes
        factors = [Grid(axis) for axis in axes] if axes else [self._support]
        if max(factor.size for factor in factors) > _MOST_EIGENVALUES:
            return []
        costs = (factor.costs(factor.sources_at(np.arange(factor.size))) for factor in factors)
        return [np.linalg.eigh(np.exp((c.min() - c) / self._settings.gamma)) for c in costs]

    def _damped_part(self, image: Array) -> float:
        """Its size in L1, or infinity if that cannot be worked out."""
        if not self._spectra:
            return math.inf
        shares = np.ones(1)
        for values, _ in self._spectra:
            shares = np.outer(shares, values / values[-1]).ravel()
        bases = [vectors for _, vectors in self._spectra]
        damped = _in_bases(image.reshape(1, -1), bases) * (shares < _DAMPED)
        return float(np.abs(_in_bases(damped, [basis.T for basis in bases])).sum())


def _in_bases(values: Array, bases: list[Array]) -> Array:
    for k, basis in enumerate(bases):
        values = along_axis(values, basis, math.prod(len(later) for later in bases[k + 1 :]))
    return values
