"""Which edges of a changing graph each round uses. Both ends of an edge work it out alike."""

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Mask
from barymesh.model.draws import name_hash
from barymesh.model.problem import Problem
from barymesh.protocol.wiring import Wiring

_LONGEST_WAIT = 10
_TICKS = 1000
"""Windows are measured in this many whole ticks a round, so that every CPU cuts them alike."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Schedule:
    """It needs no state, so a restarted agent replays the same graphs."""

    def __init__(self, problem: Problem, wiring: Wiring) -> None:
        names, settings = wiring.names, problem.settings
        edges = [(names[i], names[j]) for i, j in zip(wiring.first, wiring.second, strict=True)]
        self._share = settings.active
        self._keys = np.array([name_hash(f"{settings.seed} {a} {b}") for a, b in edges], np.uint64)
        places = {edge: k for k, edge in enumerate(edges)}
        graphs = (((min(edge), max(edge)) for edge in graph) for graph in problem.schedule)
        # A link that was given up on is still in the schedule, and no longer in the wiring.
        self._graphs = [[places[edge] for edge in graph if edge in places] for graph in graphs]
        self.shares = np.full(len(edges), self._share or 1.0)
        """Of the rounds that use each edge."""
        if self._graphs:
            uses = np.bincount([k for graph in self._graphs for k in graph], minlength=len(edges))
            self.shares *= uses / len(self._graphs)
        self.wait = min(len(self._graphs) or 1, _LONGEST_WAIT) / (self._share or 1)
        """About how many rounds an edge waits for its next use. It is the same for all agents."""

    def used(self, round_number: int) -> Mask:
        """For each edge of the wiring, whether this round uses it. Rounds count from 1."""
        used = np.full(len(self._keys), not self._graphs)
        if self._graphs:
            used[self._graphs[(round_number - 1) % len(self._graphs)]] = True
        if self._share is not None:
            used &= self._drawn(round_number, self._share)
        return used

    def _drawn(self, round_number: int, share: float) -> Mask:
        """Each edge cuts the rounds into windows of 1 / share, and is used once in each, at random.

        Independent draws would leave some edge unused for long, and a run waits for every edge.
        """
        period = round(_TICKS / share)
        offsets = (self._keys % np.uint64(period)).astype(np.int64)
        windows = (round_number * _TICKS + offsets) // period
        first, end = (-((offsets - w * period) // _TICKS) for w in (windows, windows + 1))
        draws = _mixed(self._keys + (windows + 1).astype(np.uint64) * _GOLDEN) >> np.uint64(1)
        return np.asarray(round_number == first + draws.astype(np.int64) % (end - first))


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of the SplitMix64 generator."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
