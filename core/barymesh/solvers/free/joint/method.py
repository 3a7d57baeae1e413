"""The ladder of maps as the final stage of a run. Each key climbs at its own pace, and the sums of
all keys travel together."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from barymesh.arrays import Array, State, nest
from barymesh.errors import InputError
from barymesh.model.supports import Free
from barymesh.results.findings import Fit
from barymesh.results.history import Check, LastCheck
from barymesh.results.result import SiteMap
from barymesh.solvers.free.joint import caveats, records
from barymesh.solvers.free.joint.climbing import Summarising
from barymesh.solvers.free.joint.misfit import BANDS
from barymesh.solvers.free.joint.placing import Finished
from barymesh.solvers.free.joint.stage import (
    Participant,
    Solution,
    Stage,
    Task,
    feature_count,
    levels_of,
)
from barymesh.solvers.free.joint.table import Table
from barymesh.solvers.free.maps import JointMaps
from barymesh.solvers.free.stage import Answer, FinalStage, Setup, Summand

NAME = "ladder of maps"
_RUNGS = ("columns", "affine", "entropic")
_RESERVE = 8
"""No stage is more than four sums from an answer, and the all-reduce may have to repeat each."""


class LadderOfMaps(FinalStage):
    """Lists have one entry for each key that is answered."""

    LEAST_SUMS = 12

    @staticmethod
    def longest_vector(support: Free) -> int:
        """A bound on the entries of any of its sums."""
        columns = support.dimension
        quantiles_and_moments = 2 * columns * (levels_of(support) + columns + 5) + 3
        features = BANDS * (feature_count(support) + 2) + 2
        return support.key_count * max(quantiles_and_moments, features)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._keys: list[int] = np.flatnonzero(setup.statistics.answered).tolist()
        self._tasks = [
            Task(setup.support, setup.settings.tolerance, setup.statistics.exponents[key])
            for key in self._keys
        ]
        self._stages: list[Stage] = [Summarising()] * len(self._keys)

    @cached_property
    def _participants(self) -> list[dict[int, Participant]]:
        """For each own agent, by the place of each key that it holds."""
        levels = levels_of(self.setup.support)
        return [
            {
                place: Participant(
                    Table(*site.rows.of(key), levels),
                    share=float(shares[key, 0]),
                    is_noisy=site.member.noise_error is not None,
                )
                for place, key in enumerate(self._keys)
                if site.rows.counts[key]
            }
            for site, shares in zip(self.setup.sites, self.setup.shares, strict=True)
        ]

    def summand(self, row: int) -> Summand:
        arrays = []
        for place, (task, stage) in enumerate(zip(self._tasks, self._stages, strict=True)):
            site = self._participants[row].get(place)
            if site and site.share > 0:
                arrays += stage.summands(task, site)
            else:
                arrays += [np.zeros(shape) for shape in stage.shapes(task)]
        return Summand([], arrays)

    def take(self, scalars: Array, totals: Array, round_number: int) -> Check | None:
        rounds_left = self.setup.settings.max_rounds - round_number
        start = 0
        for place, (task, stage) in enumerate(zip(self._tasks, self._stages, strict=True)):
            arrays = []
            for shape in stage.shapes(task):
                arrays.append(totals[start : start + math.prod(shape)].reshape(shape).copy())
                start += math.prod(shape)
            hurried = replace(task, is_late=rounds_left < _RESERVE)
            self._stages[place] = stage.following(hurried, arrays)
        return self._check(round_number, rounds_left)

    def _check(self, round_number: int, rounds_left: int) -> Check | None:
        """The last check, or one that shows progress. Only the last may be within the tolerance."""
        solutions = self._solutions()
        change = max((solution.change for solution in solutions), default=0.0)
        if all(isinstance(stage, Finished) for stage in self._stages):
            return LastCheck(round_number, 0.0, residual=change, consensus=0.0, dual_value=0.0)
        if rounds_left <= 0:
            raise InputError(
                f"max_rounds: {self.setup.settings.max_rounds} rounds end before several columns "
                "have any answer. Use 200 or more."
            )
        if len(solutions) < len(self._stages) or change <= self.setup.settings.tolerance:
            return None
        return Check(round_number, 0.0, residual=change, consensus=0.0, dual_value=0.0)

    def _solutions(self) -> list[Solution]:
        found = (
            stage.solution(task) for task, stage in zip(self._tasks, self._stages, strict=True)
        )
        return [solution for solution in found if solution]

    def answer(self) -> Answer:
        solutions = self._solutions()
        support = self.setup.support
        points = np.concatenate([solution.atoms for solution in solutions])
        verdicts = [solution.verdict for solution in solutions]
        highest = max((verdict.rung.name for verdict in verdicts), key=_RUNGS.index)
        keys = [support.keys[key] for key in self._keys] if support.keys else []
        return Answer(
            points,
            masses=np.full(len(points), 1 / support.most_atoms),
            counts=np.full(len(solutions), support.most_atoms),
            caveats=caveats.of(solutions, keys),
            fit=Fit(highest, max(verdict.misfit for verdict in verdicts)),
        )

    def site_map(self, row: int) -> SiteMap:
        held = self._participants[row]
        blocks = [
            solution.verdict.rung.fit(held[place].table).packed() if place in held else np.zeros(0)
            for place, solution in enumerate(self._solutions())
        ]
        return JointMaps(tuple(blocks))

    def state(self) -> State:
        state: State = {}
        for place, stage in enumerate(self._stages):
            state |= nest(f"key {place}", records.to_state(stage))
        for row, held in enumerate(self._participants):
            for place, site in held.items():
                if site.potential is not None:
                    state[f"potential {row} {place}"] = site.potential
        return state

    def restore(self, state: State) -> None:
        self._stages = [records.from_state(state, f"key {k}") for k in range(len(self._keys))]
        for row, held in enumerate(self._participants):
            for place, site in held.items():
                site.potential = state.get(f"potential {row} {place}")
