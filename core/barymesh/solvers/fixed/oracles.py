"""The local oracles of a group of agents: which kernel serves which measure."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from barymesh.arrays import Array, Floats, State, nest, unnest
from barymesh.model.cohort import Cohort
from barymesh.model.draws import generator
from barymesh.model.measures import Gaussian, Histogram, Measure
from barymesh.model.supports import Support
from barymesh.solvers.fixed import quadrature
from barymesh.solvers.fixed.kernels.cloud import CloudOracle, log_sums
from barymesh.solvers.fixed.kernels.factored import factored_if_quicker
from barymesh.solvers.fixed.kernels.sampled import softmax_sums
from barymesh.solvers.fixed.kernels.separable import SeparableKernel, SeparableOracle
from barymesh.solvers.fixed.kernels.volume import VolumeOracle, is_volume
from barymesh.solvers.fixed.quadrature import QuadratureRule
from barymesh.solvers.fixed.site_rows import SiteRows

_DRAWS_AT_ONCE = 1 << 16
CONDENSE_ABOVE = 20_000
_FOLDS = 4


class Oracle(Protocol):
    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        """For potentials u (agents, n): log gradient(u), and E log Σ exp(u − c/γ) (agents,)."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class ExactOracle:
    """Exact gradients for a group of agents. Arrays have a row for each, or each of its images."""

    def __init__(
        self,
        names: Sequence[str],
        measures: Sequence[Measure],
        support: Support,
        gamma: float,
        seed: int,
    ) -> None:
        self._support, self._gamma = support, gamma
        self._parts: list[tuple[list[int], Oracle]] = []
        self._folds: dict[int, list[QuadratureRule]] = {}
        self.sites = SiteRows(measures)
        axes = support.product_axes
        images: dict[int, Array] = {}
        for row, name, measure in zip(self.sites.starts.tolist(), names, measures, strict=True):
            if isinstance(measure, Cohort):
                images |= dict(enumerate(measure.images.reshape(-1, *support.shape), row))
            elif axes and isinstance(measure, Histogram):
                images[row] = measure.masses.reshape(support.shape)
            elif axes and isinstance(measure, Gaussian) and (len(axes) > 1 or support.size > 2000):
                nodes, masses = quadrature.lattice(measure, support, gamma)
                lattice = SeparableOracle(quadrature.product(masses)[None], nodes, axes, gamma)
                self._parts.append(([row], lattice))
            else:
                atoms = quadrature.atoms_of(measure, support, gamma, generator(seed, name, 0))
                self._parts.append(([row], self._cloud(condensed(atoms, support, gamma))))
                if atoms.random:
                    self._folds[row] = [
                        condensed(_fold(atoms, k), support, gamma) for k in range(_FOLDS)
                    ]
        if axes and images and is_volume(axes):
            self._parts.append((list(images), VolumeOracle(list(images.values()), axes, gamma)))
        elif axes and images:
            stacked = SeparableOracle(np.stack(list(images.values())), axes, axes, gamma)
            self._parts.append((list(images), stacked))
        else:
            for row, image in images.items():
                self._parts.append(([row], self._cloud(quadrature.own_atoms(image, support))))

    def _cloud(self, atoms: QuadratureRule) -> Oracle:
        axes = self._support.product_axes or ()
        if factored := factored_if_quicker(atoms.sources, atoms.masses, axes, self._gamma):
            return factored
        return CloudOracle(atoms.sources, atoms.masses, self._support, self._gamma)

    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        if len(self._parts) == 1:
            return self._parts[0][1].evaluate(potentials)
        logs, values = np.empty_like(potentials), np.empty(len(potentials))
        for rows, oracle in self._parts:
            logs[rows], values[rows] = oracle.evaluate(potentials[rows])
        return logs, values

    def evaluate_as(self, potentials: Array, dtype: np.dtype[np.floating]) -> tuple[Floats, Array]:
        """With the logs rounded to this type. A volume's are then never held in full precision."""
        if len(self._parts) == 1 and isinstance(oracle := self._parts[0][1], VolumeOracle):
            logs = np.empty(potentials.shape, dtype)
            return logs, oracle.evaluate_into(potentials, logs)
        precise, values = self.evaluate(potentials)
        return precise.astype(dtype, copy=False), values

    def sampling_errors(self, potentials: Array) -> Array:
        """The L1 standard error of each agent's gradient, from the folds of its pool; else 0."""
        errors = np.zeros(len(potentials))
        for row, folds in self._folds.items():
            each = np.exp([self._cloud(f).evaluate(potentials[[row]])[0][0] for f in folds])
            scatter = np.abs(each - each.mean(axis=0)).sum(axis=1).mean()
            errors[row] = scatter / math.sqrt(_FOLDS - 1)
        return errors

    def state(self) -> State:
        parts = (nest(str(k), oracle.state()) for k, (_, oracle) in enumerate(self._parts))
        return {key: value for part in parts for key, value in part.items()}

    def restore(self, state: State) -> None:
        for k, (_, oracle) in enumerate(self._parts):
            oracle.restore(unnest(str(k), state))


def condensed(atoms: QuadratureRule, support: Support, gamma: float) -> QuadratureRule:
    """The same measure in fewer atoms, where very many lie on a line."""
    many = len(atoms.masses) > CONDENSE_ABOVE
    if not many or support.dimension > 1 or callable(support.cost):
        return atoms
    held = atoms.masses > 0
    values, masses = atoms.sources[held, 0], atoms.masses[held]
    # The quartiles give the width of the bulk, whatever the outliers do.
    total = np.cumsum(masses)
    typical = values[total.searchsorted(np.linspace(0, total[-1], 1000, endpoint=False))]
    low, high = np.sort(typical)[[250, 750]]
    std = max(float(high - low), math.sqrt(gamma) / 8)
    values, masses = quadrature.condense(
        values, masses, quadrature.spacing(support, gamma, std) / 2
    )
    return QuadratureRule(values[:, None], masses) if len(masses) < len(atoms.masses) else atoms


def _fold(atoms: QuadratureRule, k: int) -> QuadratureRule:
    masses = atoms.masses[k::_FOLDS]
    return QuadratureRule(atoms.sources[k::_FOLDS], masses / masses.sum())


class SampledOracle:
    """Mini-batch gradients for a group of agents, from fresh draws in every round."""

    def __init__(
        self,
        names: Sequence[str],
        measures: Sequence[Measure],
        support: Support,
        gamma: float,
        seed: int,
    ) -> None:
        self._agents = list(zip(names, measures, strict=True))
        self._support, self._gamma, self._seed = support, gamma, seed

    def evaluate(self, potentials: Array, round_number: int, batch: int) -> tuple[Array, Array]:
        """Batch means of the gradient itself (agents, n) and of the value (agents,)."""
        gradients, values = np.zeros_like(potentials), np.zeros(len(potentials))
        for row, (name, measure) in enumerate(self._agents):
            rng = generator(self._seed, name, round_number)
            for done in range(0, batch, _DRAWS_AT_ONCE):
                draws = measure.draw(self._support, rng, min(_DRAWS_AT_ONCE, batch - done))
                total, value = softmax_sums(self._support, self._gamma, draws, potentials[row])
                gradients[row] += total
                values[row] += value
        return gradients / gradients.sum(axis=1, keepdims=True), values / batch


def own_kernel(support: Support, gamma: float) -> Callable[[Array], Array]:
    """v ↦ log(K exp v) for the kernel K from the support to itself, row by row."""
    if axes := support.product_axes:
        return SeparableKernel(axes, axes, gamma).log_apply
    sources = support.sources_at(np.arange(support.size))
    return lambda rows: np.stack([log_sums(support, gamma, sources, row) for row in rows])
