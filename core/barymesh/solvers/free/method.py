"""What one column and several have in common: the census, the terms' form and the outcomes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.model.problem import Problem
from barymesh.model.supports import Atoms, Free
from barymesh.protocol.contracts import Ending, Summands
from barymesh.results.history import Check
from barymesh.results.result import Outcome
from barymesh.solvers.free.global_statistics import STAGES, GlobalStatistics, Holding
from barymesh.solvers.free.maps import JointMaps
from barymesh.solvers.free.packing import split
from barymesh.solvers.free.shape import profile_size

_BALLAST = 8.0
"""An entry above the usual ones. It holds the vector's scale still, which saves repeated sums."""


class Answer(NamedTuple):
    """What a run found, which is the same at every agent."""

    atoms: Atoms
    masses: Array


class FreeMethod(ABC):
    """A `AllReduceMethod`. After the census, each sum is one stage of a subclass."""

    def __init__(self, problem: Problem, support: Free) -> None:
        self._support = support
        self._settings = problem.settings
        self._holdings = Holding.all_of(problem)
        self._census = GlobalStatistics(support, masked=problem.settings.masked)
        self._known: State = {}
        """All that the stages after the census have to remember."""

    @abstractmethod
    def _terms(self, row: int) -> tuple[list[float], list[Array]]:
        """One own agent's figures and arrays."""

    @abstractmethod
    def _take(self, figures: Array, totals: Array, round_number: int) -> Check | None:
        """`totals` are those of the arrays, flat and end to end."""

    @abstractmethod
    def _answer(self) -> Answer: ...

    @abstractmethod
    def _map(self, row: int, answer: Answer) -> Array:
        """What carries one own agent's rows to the answer. It stays on site."""

    def terms(self) -> Summands:
        figures, vectors = [], []
        for row, holding in enumerate(self._holdings):
            is_counting = self._census.stage < STAGES
            own, arrays = self._census.terms(holding) if is_counting else self._terms(row)
            figures.append(own)
            ballast = [_BALLAST if holding.member.measure else 0.0]
            vectors.append(np.concatenate([*(array.ravel() for array in arrays), ballast]))
        return Summands(np.array(figures, dtype=np.float64), {"terms": np.array(vectors)})

    def take(self, totals: Summands, round_number: int) -> Check | None:
        vector = totals.vectors["terms"][:-1]
        if self._census.stage < STAGES:
            self._census.take(totals.figures, vector)
            return None
        return self._take(totals.figures, vector, round_number)

    def outcomes(self, ending: Ending) -> list[Outcome]:
        answer = self._answer()
        return [
            Outcome(
                name=holding.member.name,
                estimate=answer.masses,
                site_map=JointMaps(tuple(split(self._map(row, answer))))
                if holding.member.measure
                else None,
                weight=holding.member.weight,
                sampling_error=0.0,
                support=answer.atoms,
                **ending._asdict(),
            )
            for row, holding in enumerate(self._holdings)
        ]

    def state(self) -> State:
        return nest("census", self._census.state()) | nest("known", self._known)

    def restore(self, state: State) -> None:
        self._census.restore(unnest("census", state))
        self._known = unnest("known", state)


def longest_vector(support: Free) -> int:
    """A bound on the entries of any sum."""
    columns = support.dimension
    atoms = support.most_atoms
    each = 2 * atoms if columns == 1 else profile_size(support, finest=1 << 30)
    # The census and the frame are longer than that only where there are very few atoms.
    return support.key_count * max(each, 9 + 8 * columns) + 1
