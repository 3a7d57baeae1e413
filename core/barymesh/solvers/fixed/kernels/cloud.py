"""Exact gradients for atoms that lie anywhere, under any cost."""

import numpy as np

from barymesh.arrays import Array, State, floored_exp, row_chunks
from barymesh.model.supports import Support

MAX_CACHED = 1 << 25
"""Entries of the largest kernel that is kept (256 MB). A larger one is rebuilt in chunks."""

_DRIFT = 300.0
LEAST_MASS = 1e-100


def log_sums(support: Support, gamma: float, sources: Array, potential: Array) -> Array:
    """log Σ_l exp(u_l − c(y, z_l)/γ) for each source y."""
    parts = row_chunks(len(sources), support.size)
    return np.concatenate([log_plan(support, gamma, sources[p], potential)[1] for p in parts])


def log_plan(
    support: Support, gamma: float, sources: Array, potential: Array
) -> tuple[Array, Array]:
    """log softmax(u − c(y, ·)/γ) for each source y (N, n), and its normaliser (N,)."""
    logs = support.costs(sources)
    logs *= -1 / gamma
    logs += potential
    top = logs.max(axis=1, keepdims=True)
    logs -= top
    total = np.log(floored_exp(logs.copy()).sum(axis=1, keepdims=True))
    logs -= total
    return logs, (top + total)[:, 0]


class CloudOracle:
    """Gradients for one agent.

    The plan at an earlier potential, the anchor, is kept with each column scaled to a maximum
    of 1. While the potential stays within `_DRIFT` of the anchor, two matrix-vector products
    give the gradient without underflow.
    """

    def __init__(self, sources: Array, masses: Array, support: Support, gamma: float) -> None:
        held = masses > LEAST_MASS
        self._sources, self._masses = sources[held], masses[held]
        self._log_masses = np.log(self._masses)
        self._support, self._gamma = support, gamma
        self._anchor: Array | None = None
        self._kernel: Array | None = None

    def evaluate(self, potentials: Array) -> tuple[Array, Array]:
        cached = len(self._sources) * self._support.size <= MAX_CACHED
        logs, value = (self._from_cache if cached else self._in_chunks)(potentials[0])
        return logs[None], np.array([value])

    def _weighted_plan(self, rows: slice, u: Array) -> tuple[Array, float]:
        logs, sums = log_plan(self._support, self._gamma, self._sources[rows], u)
        logs += self._log_masses[rows, None]
        return logs, float(self._masses[rows] @ sums)

    def _in_chunks(self, u: Array) -> tuple[Array, float]:
        top, total, value = np.full_like(u, -np.inf), np.zeros_like(u), 0.0
        for rows in row_chunks(len(self._sources), len(u)):
            logs, part = self._weighted_plan(rows, u)
            raised = np.maximum(top, logs.max(axis=0))
            logs -= raised
            total = total * floored_exp(top - raised) + floored_exp(logs).sum(axis=0)
            top, value = raised, value + part
        return top + np.log(total), value

    def _absorb(self, anchor: Array) -> None:
        if self._kernel is None:
            self._kernel = np.empty((len(self._sources), len(anchor)))
        self._anchor = anchor.copy()
        self._value = -float(self._masses @ self._log_masses)
        for rows in row_chunks(*self._kernel.shape):
            self._kernel[rows], part = self._weighted_plan(rows, anchor)
            self._value += part
        self._scales = self._kernel.max(axis=0)
        for rows in row_chunks(*self._kernel.shape):
            self._kernel[rows] -= self._scales
            floored_exp(self._kernel[rows])

    def _from_cache(self, u: Array) -> tuple[Array, float]:
        if self._anchor is None:
            self._absorb(u)
        assert self._anchor is not None
        assert self._kernel is not None
        moved = u - self._anchor
        top = moved.max()
        if top - moved.min() > _DRIFT:
            self._absorb(u)
            moved, top = np.zeros_like(u), 0.0
        moved += self._scales - top
        scaling, spread, value = floored_exp(moved.copy()), np.zeros(len(u)), self._value + top
        # Four chunks stay in the shared cache for both products, and are worth BLAS's threads.
        for rows in row_chunks(len(self._kernel), len(u) // 4):
            kernel, masses = self._kernel[rows], self._masses[rows]
            sums = kernel @ scaling
            spread += (masses / sums) @ kernel
            value += masses @ np.log(sums)
        moved += np.log(spread)
        return moved, value

    def state(self) -> State:
        # The anchor decides the rounding, and a resumed run must repeat bit for bit.
        return {} if self._anchor is None else {"anchor": self._anchor}

    def restore(self, state: State) -> None:
        if "anchor" in state:
            self._absorb(state["anchor"])
