"""The stop rule of gossip: agents learn from scalars how far they are from agreement.

A check reviews one round. Its scalars walk the spanning tree, after which every agent holds the
same totals, so all draw the same conclusion at the same round.
"""

from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, Indices, State
from barymesh.protocol.gossip_contracts import Review
from barymesh.protocol.tree import Tree
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check


class Scalar(IntEnum):
    """The columns of what an agent tells its neighbours during a check, for its subtree."""

    DESCENT = 0
    """The longest path from the agent's parent down, an edge's length being its gap."""
    DIAMETER = 1
    """The longest path within. By the triangle inequality no two estimates differ by more."""
    RESIDUAL = 2
    CONSENSUS_SQUARED = 3
    DUAL_VALUE = 4


class Checker:
    def __init__(self, wiring: Wiring, tree: Tree) -> None:
        self._own = wiring.own
        self._tree = tree
        self.branches = tree.branches.where(tree.branches.children < wiring.own)
        """From each own agent to its parent. The method measures a gap along each."""
        self.notes = np.zeros((len(wiring.names), len(Scalar)))
        self._gaps = np.zeros(wiring.own)
        self._lags: Array | None = None

    def begin(self, review: Review) -> None:
        self._gaps[self.branches.children] = review.gaps
        self._lags = review.lags
        notes = self.notes[: self._own]
        notes[:, Scalar.DESCENT] = self._gaps
        notes[:, Scalar.DIAMETER] = 0
        notes[:, Scalar.RESIDUAL] = review.residuals
        notes[:, Scalar.CONSENSUS_SQUARED] = review.consensus_terms
        notes[:, Scalar.DUAL_VALUE] = review.dual_values

    def advance(self, step: int) -> None:
        heard = self.notes
        if self._lags is not None:
            heard = heard.copy()
            heard[:, Scalar.DESCENT] += self._lags
        self._tree.walk(step, self.notes, heard, self._combine)

    def _combine(self, notes: Array, parents: Indices, subtrees: Array) -> None:
        for parent, below in zip(parents.tolist(), subtrees, strict=True):
            above = notes[parent]
            gap = self._gaps[parent]
            through = above[Scalar.DESCENT] - gap + below[Scalar.DESCENT]
            above[Scalar.DIAMETER] = max(above[Scalar.DIAMETER], below[Scalar.DIAMETER], through)
            above[Scalar.DESCENT] = max(above[Scalar.DESCENT], below[Scalar.DESCENT] + gap)
            above[Scalar.RESIDUAL] = max(above[Scalar.RESIDUAL], below[Scalar.RESIDUAL])
            above[Scalar.CONSENSUS_SQUARED :] += below[Scalar.CONSENSUS_SQUARED :]

    def outcome(self, round_number: int, farthest: float) -> Check:
        """`farthest` is the most by which any two estimates can differ."""
        _, span, residual, squared, dual_value = self.notes[0].tolist()
        consensus = max(squared, 0) ** 0.5
        return Check(round_number, min(span, farthest), residual, consensus, dual_value)

    def state(self) -> State:
        lags = {} if self._lags is None else {"lags": self._lags}
        return {"notes": self.notes, "gaps": self._gaps, **lags}

    def restore(self, state: State) -> None:
        self.notes[:] = state["notes"]
        self._gaps[:] = state["gaps"]
        self._lags = state.get("lags")
