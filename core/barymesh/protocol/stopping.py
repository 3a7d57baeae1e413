"""How the whole network learns, from scalars, how far it is from agreement.

A check takes every agent's estimate of one round. Figures climb the spanning tree, one level an
exchange, and the root's totals come down again. After twice the tree's height every agent holds
the same totals, so all draw the same conclusion at the same round.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array
from barymesh.protocol.survey import Network
from barymesh.protocol.wiring import Wiring


class Note(IntEnum):
    """The columns of what an agent tells its neighbours during a check, for its subtree."""

    REACH = 0
    """The longest path from the agent's parent down, an edge's length being its L1 gap."""
    SPAN = 1
    """The longest path within. By the triangle inequality no two estimates differ by more."""
    RESIDUAL = 2
    CONSENSUS_SQUARED = 3
    DUAL_VALUE = 4


@dataclass(frozen=True)
class Check:
    """The state of the whole network at one round."""

    round: int
    disagreement: float
    """An upper bound on the L1 distance between any two agents' estimates."""
    residual: float
    """What agreement cannot show: sampling noise, debiasing still to do, or rounding."""
    consensus: float
    """The paper's ‖√W p‖₂."""
    dual_value: float

    @property
    def error(self) -> float:
        """The figure that must come within the tolerance."""
        return max(self.disagreement, self.residual)


class Checker:
    def __init__(self, wiring: Wiring, network: Network) -> None:
        self._wiring, self._network = wiring, network
        self.duration = 2 * network.height
        self.notes = np.zeros((len(wiring.names), len(Note)))
        self._upward: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._downward: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for child, parent in zip(network.children.tolist(), network.parents.tolist(), strict=True):
            depth = int(network.depths[child])
            if parent < wiring.own:
                self._upward[network.height + 1 - depth].append((child, parent))
            if child < wiring.own:
                self._downward[network.height + depth].append((child, parent))
        self.gaps = np.zeros(wiring.own)

    def begin(self, estimates: Array, residuals: Array, dual_values: Array) -> None:
        """Start from the estimates of every row, and the other figures of own agents."""
        own, held = self._wiring.own, self._network.children < self._wiring.own
        children, parents = self._network.children[held], self._network.parents[held]
        self.gaps[children] = np.abs(estimates[children] - estimates[parents]).sum(axis=1)
        notes = self.notes[:own]
        notes[:, Note.REACH] = self.gaps
        notes[:, Note.SPAN] = 0
        notes[:, Note.RESIDUAL] = residuals
        # Summed over agents, this is pᵀW p.
        laplacian = self._wiring.laplacian(estimates)
        notes[:, Note.CONSENSUS_SQUARED] = np.vecdot(estimates[:own], laplacian)
        notes[:, Note.DUAL_VALUE] = dual_values

    def advance(self, age: int) -> None:
        """Use the neighbours' notes of the exchange `age` steps after the check began."""
        for child, parent in self._upward.get(age, ()):
            below, above = self.notes[child], self.notes[parent]
            gap = self.gaps[parent]
            through = above[Note.REACH] - gap + below[Note.REACH]
            above[Note.SPAN] = max(above[Note.SPAN], below[Note.SPAN], through)
            above[Note.REACH] = max(above[Note.REACH], below[Note.REACH] + gap)
            above[Note.RESIDUAL] = max(above[Note.RESIDUAL], below[Note.RESIDUAL])
            above[Note.CONSENSUS_SQUARED :] += below[Note.CONSENSUS_SQUARED :]
        for child, parent in self._downward.get(age, ()):
            self.notes[child] = self.notes[parent]

    def outcome(self, round_number: int) -> Check:
        _, span, residual, squared, dual_value = self.notes[0].tolist()
        return Check(round_number, min(span, 2.0), residual, max(squared, 0) ** 0.5, dual_value)


class History:
    """Checks spread evenly over the run, and always the latest, in bounded memory."""

    _MOST = 512

    def __init__(self, checks: list[Check] | None = None, count: int = 0) -> None:
        self.checks, self.count = checks or [], count

    def add(self, check: Check) -> None:
        stride = self._stride()
        if self.checks and (self.count - 1) % stride:
            self.checks.pop()
        self.checks.append(check)
        self.count += 1
        if self._stride() > stride:
            self.checks = self.checks[::2]

    def _stride(self) -> int:
        return 1 << (max(self.count - 1, 0) // self._MOST).bit_length()
