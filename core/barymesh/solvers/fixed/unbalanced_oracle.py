"""The kernel products of unbalanced transport, in the log domain."""

from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array, Indices, row_chunks
from barymesh.errors import InputError
from barymesh.model.cohort import Cohort
from barymesh.model.draws import generator
from barymesh.model.measures import Gaussian, Histogram, Measure
from barymesh.model.supports import Axis, Support
from barymesh.solvers.fixed import quadrature
from barymesh.solvers.fixed.gossip_base import log_sum_exp
from barymesh.solvers.fixed.input_sums import TOTALS
from barymesh.solvers.fixed.kernels.cloud import LEAST_MASS, MAX_CACHED
from barymesh.solvers.fixed.kernels.separable import SeparableKernel
from barymesh.solvers.fixed.oracles import condensed
from barymesh.solvers.fixed.site_rows import SiteRows

_NO_MASS = -1e200


class UnbalancedOracle:
    """u ↦ log Kᵀ (a / K exp u)^φ, for each measure a in its own units.

    A measure that has no total, such as a table, has mass 1. The power of a mass depends on how
    finely the measure is cut, so atoms off the support take the power of their cell's mass.
    """

    def __init__(
        self,
        names: Sequence[str],
        measures: Sequence[Measure],
        support: Support,
        gamma: float,
        reach: float,
    ) -> None:
        self._support = support
        self._gamma = gamma
        self.rho = reach * reach
        """The strength of the penalties on the marginals."""
        self._power = self.rho / (self.rho + gamma)
        self.sites = SiteRows(measures)
        axes = support.product_axes
        self._kernel = _Separable(axes, axes, gamma) if axes else None
        self._parts = [
            part for pair in zip(names, measures, strict=True) for part in self._parts_of(*pair)
        ]
        """For each row: its kernel, and the logs of its masses to the power φ."""

    def _parts_of(self, name: str, measure: Measure) -> list[tuple["_Separable | _Dense", Array]]:
        support, gamma, power = self._support, self._gamma, self._power
        if isinstance(measure, Histogram):
            return [self._on_support(name, measure.masses, measure.total)]
        if isinstance(measure, Cohort):
            pairs = zip(measure.images, measure.totals.tolist(), strict=True)
            return [self._on_support(name, image, total) for image, total in pairs]
        if (axes := support.product_axes) and isinstance(measure, Gaussian):
            nodes, masses = quadrature.lattice(measure, support, gamma)
            per_cell = np.prod(
                [(a.step or 1) / (y.step or a.step or 1) for a, y in zip(axes, nodes, strict=True)]
            )
            logs = power * _logs(quadrature.product(masses).ravel()) + (power - 1) * np.log(
                per_cell
            )
            return [(_Separable(nodes, axes, gamma), logs)]
        atoms = quadrature.atoms_of(measure, support, gamma, generator(0, name, 0))
        if atoms.random:
            raise InputError(
                f"reach: {name} is known only by random draws, whose error under reach is not "
                "estimated. Give it samples or a histogram."
            )
        atoms = condensed(atoms, support, gamma)
        held = atoms.masses > LEAST_MASS
        kernel, masses_held = _Dense(atoms.sources[held], support, gamma), atoms.masses[held]
        cells = kernel.nearest_points()
        in_cell = np.bincount(cells, masses_held)[cells]
        return [(kernel, np.log(masses_held) + (power - 1) * np.log(in_cell))]

    def _on_support(
        self, name: str, masses: Array, total: float | None
    ) -> tuple["_Separable | _Dense", Array]:
        if not total or not TOTALS[0] <= total <= TOTALS[1]:
            raise InputError(
                f"reach: the masses of {name} add up to {total:g}, outside the range from "
                f"{TOTALS[0]:g} to {TOTALS[1]:g}. Give all sites' masses in another unit."
            )
        if self._kernel:
            return self._kernel, self._power * (_logs(masses.ravel()) + np.log(total))
        atoms = quadrature.own_atoms(masses, self._support)
        kernel = _Dense(atoms.sources, self._support, self._gamma)
        return kernel, self._power * (np.log(atoms.masses) + np.log(total))

    def evaluate(self, potentials: Array) -> Array:
        spread = np.empty_like(potentials)
        for row, (kernel, logs) in enumerate(self._parts):
            spread[row] = kernel.back(logs - self._power * kernel.outward(potentials[row]))
        return spread


def _logs(masses: Array) -> Array:
    return np.log(masses, out=np.full(masses.shape, _NO_MASS), where=masses > 0)


class _Separable:
    """Products in the log domain between a grid of sources and the support's grid."""

    def __init__(self, sources: Sequence[Axis], support: Sequence[Axis], gamma: float) -> None:
        self._outward = SeparableKernel(support, sources, gamma)
        self._back = SeparableKernel(sources, support, gamma)

    def outward(self, logs: Array) -> Array:
        return np.asarray(self._outward.log_apply(logs[None])[0])

    def back(self, logs: Array) -> Array:
        return np.asarray(self._back.log_apply(logs[None])[0])


class _Dense:
    """The same for sources that lie anywhere. Their costs are kept if there is room."""

    def __init__(self, sources: Array, support: Support, gamma: float) -> None:
        self._sources = sources
        self._support = support
        self._gamma = gamma
        self._chunks = list(row_chunks(len(sources), support.size))
        self._kept: dict[int, Array] = {}

    def _log_kernel(self, rows: slice) -> Array:
        if (logs := self._kept.get(rows.start)) is None:
            logs = self._support.costs(self._sources[rows]) / -self._gamma
            if rows.stop * self._support.size <= MAX_CACHED:
                self._kept[rows.start] = logs
        return logs

    def nearest_points(self) -> Indices:
        return np.concatenate([self._log_kernel(rows).argmax(axis=1) for rows in self._chunks])

    def outward(self, logs: Array) -> Array:
        return np.concatenate([log_sum_exp(self._log_kernel(r) + logs)[:, 0] for r in self._chunks])

    def back(self, logs: Array) -> Array:
        total = np.full(self._support.size, -np.inf)
        for rows in self._chunks:
            total = np.logaddexp(total, log_sum_exp(self._log_kernel(rows).T + logs[rows])[:, 0])
        return total
