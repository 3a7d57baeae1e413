"""Each column's linear dependence on the covariates, fitted from within the sites.

This is least squares with an intercept for each site: the slopes solve (Σ XᵀX) β = Σ XᵀY, where
every site centres its own design X and values Y. Differences between sites play no part in it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, Mask, State
from barymesh.errors import InputError
from barymesh.model.effects import Effects, design_of
from barymesh.model.supports import Free
from barymesh.results.findings import Findings
from barymesh.solvers.free.categories import MOST_CATEGORIES
from barymesh.solvers.free.sites import Site
from barymesh.solvers.free.stage import Setup, Stage, Summand

_NO_VARIANCE = 1e-11
"""Less than this, in a design column of variance up to 1, is the sum's rounding."""
_MOST_ENTRIES = 1 << 24
_COLLINEAR = 1e-7
_LARGE_ERROR = 0.25
"""In residual standard deviations: the error that a badly known slope may put between sites."""


class Regression(Stage):
    """One sum. It takes the covariates' effect out of the sites' rows."""

    MOST_SUMS = 1

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.coding is not None
        self._coding = coding = setup.coding
        self._owners = [each.name for each in coding.covariates for _ in range(each.width)]
        """The covariate of each column of the design."""
        keys, columns = setup.statistics.holders.shape
        width = len(self._owners)
        # Columns share XᵀX unless they are fitted on different rows.
        own_rows = setup.statistics.has_gaps or setup.settings.robust
        self._shapes = {
            "XᵀX": (keys, columns if own_rows else 1, width, width),
            "XᵀY": (keys, columns, width),
            "key means": (keys, width + 1),
            "moments": (2, width),
        }
        if sum(map(np.prod, self._shapes.values())) > _MOST_ENTRIES:
            raise InputError(
                f"covariates: their {width} effects are too many for so many keys and columns. "
                "Name fewer covariates, or split the columns among jobs."
            )
        self._totals = np.zeros(0)

    @staticmethod
    def longest_vector(support: Free) -> int:
        """A bound on the entries of its sum."""
        width = len(support.covariates) + MOST_CATEGORIES
        return min(support.key_count * (support.dimension + 3) * (width + 1) ** 2, _MOST_ENTRIES)

    @property
    def is_done(self) -> bool:
        return bool(len(self._totals))

    def summand(self, row: int) -> Summand:
        setup = self.setup
        coding = self._coding
        rows = setup.sites[row].rows
        is_used = setup.shares[row] > 0
        if setup.screening is not None:
            is_used &= ~setup.screening.is_far[row]
        design = (design_of(coding.covariates, rows.covariates) - coding.origins) / coding.units
        squares, products, key_means, moments = map(np.zeros, self._shapes.values())
        for key in np.flatnonzero(setup.shares[row].any(axis=1)).tolist():
            x = design[rows.starts[key] : rows.starts[key + 1]]
            values, masses = rows.of(key)
            weights = masses * len(masses) / coding.rows
            y = np.ldexp(np.where(is_used[key], values, np.nan), -setup.statistics.exponents[key])
            squares[key], products[key] = _centred_products(x, y, weights, len(squares[key]))
            key_means[key] = setup.shares[row][key].mean() * np.append(masses @ x, 1)
            moments += weights @ x, weights @ (x * x)
        return Summand([], [squares, products, key_means, moments])

    def take(self, scalars: Array, totals: Array, round_number: int) -> None:
        self._totals = totals
        self._need_identified_effects()

    @cached_property
    def _sums(self) -> list[Array]:
        shapes = self._shapes.values()
        parts = np.split(self._totals, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    @cached_property
    def _within(self) -> Array:
        """The design's covariance within sites, over all keys."""
        return np.asarray(self._sums[0].sum(axis=0).mean(axis=0))

    @cached_property
    def _variances(self) -> Array:
        """The design's variances over all rows of all sites."""
        means, squares = self._sums[3]
        return np.asarray(squares - means * means)

    def _need_identified_effects(self) -> None:
        names = [each.name for each in self._coding.covariates if not each.width]
        names += [self._owners[k] for k in np.flatnonzero(self._variances < _NO_VARIANCE)]
        if names:
            raise InputError(
                f"covariates: {names[0]!r:.80} has one value in all rows, so it has no effect to "
                "keep. Remove it from covariates."
            )
        for k, name in enumerate(self._owners):
            if _inverses(self._within[: k + 1, : k + 1])[1]:
                continue
            own = slice(self._owners.index(name), k + 1)
            if _inverses(self._within[own, own])[1]:
                raise InputError(
                    f"covariates: {name!r:.80} cannot be told apart from the site and the "
                    "covariates before it, which together determine it. Remove it from covariates."
                )
            raise InputError(
                f"covariates: {name!r:.80} cannot be told apart from the site, since the values "
                "that differ between sites never differ within one. Check that all sites write it "
                "alike, or remove it from covariates."
            )

    @cached_property
    def _fit(self) -> tuple[Effects, Mask]:
        """The effects, and the keys and columns whose own rows do not determine them."""
        statistics = self.setup.statistics
        coding = self._coding
        squares, products, key_means, _ = self._sums
        inverses, is_regular = _inverses(squares)
        slopes = (inverses @ products[..., None])[..., 0]
        slopes = np.ldexp(slopes, statistics.exponents[..., None]) / coding.units
        means = key_means[:, :-1] / np.where(key_means[:, -1:] > 0, key_means[:, -1:], 1)
        reference = coding.origins + coding.units * means
        effects = Effects(coding.covariates, reference, slopes.swapaxes(1, 2))
        return effects, ~is_regular & statistics.answered_columns

    def prepared(self) -> Setup:
        effects = self._fit[0]
        sites = [Site.of(site.member, site.rows.without(effects)) for site in self.setup.sites]
        return replace(self.setup, sites=sites, effects=effects, screening=None)

    def amend(self, findings: Findings) -> Findings:
        caveats = list(findings.caveats)
        if (undetermined := self._fit[1]).any():
            caveats.append(
                f"the rows of {self.setup.statistics.some(undetermined)} do not determine the "
                "effect of every covariate. There, such an effect is removed with the site's."
            )
        between = np.maximum(self._variances - self._within.diagonal(), 0)
        errors = np.sqrt(between * _inverses(self._within)[0].diagonal() / self._coding.rows)
        if errors.max() > _LARGE_ERROR:
            caveats.append(
                f"covariate {self._owners[errors.argmax()]!r:.80} differs much between sites and "
                "little within them, so its effect is poorly known. That may leave the sites "
                f"{errors.max():.1g} standard deviations apart. Add rows that overlap in it."
            )
        return replace(findings, caveats=tuple(caveats))

    def state(self) -> State:
        return {"totals": self._totals}

    def restore(self, state: State) -> None:
        self._totals = state["totals"]


def _centred_products(x: Array, y: Array, weights: Array, copies: int) -> tuple[Array, Array]:
    """XᵀX (copies, p, p) and XᵀY (d, p), each column of y centred on the rows that it has."""
    x = x - weights @ x / weights.sum()
    cell_weights = weights[:, None] * ~np.isnan(y)
    totals = np.maximum(cell_weights.sum(axis=0), np.finfo(float).tiny)
    y = np.nan_to_num(y)
    products = (cell_weights * (y - (cell_weights * y).sum(axis=0) / totals)).T @ x
    shared = cell_weights[:, :copies].T
    sums = shared @ x
    squares = np.stack([shared @ (x * column[:, None]) for column in x.T], axis=1)
    return squares - sums[:, :, None] * sums[:, None] / totals[:copies, None, None], products


def _inverses(matrices: Array) -> tuple[Array, Mask]:
    """Pseudo-inverses of covariance matrices (..., p, p), and which are of full rank."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    scales = 1 / np.sqrt(np.where(variances > _NO_VARIANCE, variances, np.inf))
    scaling = scales[..., :, None] * scales[..., None, :]
    values, vectors = np.linalg.eigh(matrices * scaling)
    is_kept = values > _COLLINEAR
    inverses = vectors / np.where(is_kept, values, np.inf)[..., None, :] @ vectors.swapaxes(-1, -2)
    return inverses * scaling, np.asarray(is_kept.all(axis=-1))
