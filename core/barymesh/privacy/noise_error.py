"""How far noise has moved a histogram, estimated from the noisy histogram alone."""

import math
from collections.abc import Sequence

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.model.supports import Space, Support
from barymesh.privacy.noise import BinTree

_MOST_TRIALS = 16
_BINS_IN_ALL_TRIALS = 1 << 16
_MOST_CELLS_AN_AXIS = 512
_MOST_POINTS = 256


def estimated_error(tree: BinTree, histogram: Array, epsilon: float, support: Space) -> float:
    """The mean W₁ by which noise like the release's would move `histogram` itself.

    These trials protect nothing and see no true count, so NumPy's generator will do.
    """
    rng = np.random.default_rng(0)
    # The difference of two geometric counts is discrete Laplace.
    chance = -math.expm1(-epsilon / tree.depth)
    levels: list[Array] = tree.levels(histogram)
    errors = []
    for _ in range(min(_MOST_TRIALS, math.ceil(_BINS_IN_ALL_TRIALS / histogram.size))):
        noises = [np.subtract(*rng.geometric(chance, (2, *level.shape))) for level in levels]
        again = tree.histogram([level + noise for level, noise in zip(levels, noises, strict=True)])
        errors.append(_transport_cost(again / again.sum() - histogram / histogram.sum(), support))
    return float(np.mean(errors))


def _transport_cost(excess: Array, support: Space) -> float:
    """W₁ between two histograms that differ by `excess`: exact on one axis, else a little high."""
    if support.public_bins is None:
        assert isinstance(support, Support)
        return _nearest_first(excess, support)
    steps = [axis.step for axis in support.public_bins if axis.points > 1]
    if len(steps) > 1:
        return _least_squares_flow(excess.squeeze(), steps)
    flow = np.cumsum(excess)
    if support.is_circular:
        flow -= np.median(flow)
    return float(np.abs(flow).sum() * sum(steps))


def _least_squares_flow(excess: Array, steps: Sequence[float]) -> float:
    """The total length of the flow ∇φ with Δφ = excess, solved by a cosine transform."""
    widths = []
    bases = []
    eigenvalues = np.zeros(())
    for k, step in enumerate(steps):
        merged = math.ceil(excess.shape[k] / _MOST_CELLS_AN_AXIS)
        excess = np.add.reduceat(excess, np.arange(0, excess.shape[k], merged), axis=k)
        cells = excess.shape[k]
        angles = np.pi * np.arange(cells) / cells
        basis = np.cos(np.outer(np.arange(cells) + 0.5, angles))
        bases.append(basis / np.linalg.norm(basis, axis=0))
        widths.append(merged * step)
        eigenvalues = np.add.outer(eigenvalues, (2 * np.sin(angles / 2) / widths[k]) ** 2)
    eigenvalues.flat[0] = np.inf
    potential = excess
    for basis in bases:
        potential = np.tensordot(potential, basis, (0, 0))
    potential = potential / eigenvalues
    for basis in bases:
        potential = np.tensordot(potential, basis, (0, 1))
    flows = (
        np.diff(potential, axis=k, append=potential.take([-1], axis=k)) / width
        for k, width in enumerate(widths)
    )
    return float(np.sqrt(sum(flow**2 for flow in flows)).sum())


def _nearest_first(excess: Array, support: Support) -> float:
    """The cost of a greedy plan: each point with a surplus fills the nearest with a deficit."""
    if not excess.min() < 0 < excess.max():
        return 0.0
    givers, surplus = _thinned(np.maximum(excess, 0))
    takers, room = _thinned(np.maximum(-excess, 0))
    total = 0.0
    for giver, amount in zip(givers, surplus, strict=True):
        costs = support.costs(support.sources_at([giver]))[0, takers]
        if support.cost == "squared" and support.given_costs is None:
            costs = np.sqrt(costs)
        order = np.argsort(costs)
        given = np.diff(np.minimum(np.cumsum(room[order]), amount), prepend=0.0)
        room[order] -= given
        total += float(given @ costs[order])
    return total


def _thinned(masses: Array) -> tuple[Indices, Array]:
    """At most `_MOST_POINTS` points that stand for `masses`, and the mass of each."""
    if np.count_nonzero(masses) <= _MOST_POINTS:
        return np.flatnonzero(masses), masses[masses > 0]
    share = masses.sum() / _MOST_POINTS
    chosen = np.cumsum(masses).searchsorted((np.arange(_MOST_POINTS) + 0.5) * share)
    return chosen, np.full(_MOST_POINTS, share)
