"""What the agents find out about their inputs beside the barycenter, by a few sums.

The first sum gives the total in the inputs' units, and the inputs' mixture on coarse cells. It also
begins the search for far sites, which may take a few more. Both routes carry these sums.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, State, nest, unnest
from barymesh.model.problem import FixedProblem, Member
from barymesh.results.findings import Findings
from barymesh.results.result import Outcome
from barymesh.solvers import far_sites
from barymesh.solvers.fixed.phantom_mass import Cells
from barymesh.solvers.fixed.screening import Screening

TOTALS = (1e-30, 1e30)
"""The range of totals that sums can hold beside any weights."""

_USUAL_RATIOS = (0.1, 3.0)
"""Of an unbalanced total to the inputs' mean. Dropping unmatched mass lowers it by design."""


class _Scalar(IntEnum):
    """The first columns of the first sum. Those of the screening follow, and then the cells."""

    WEIGHT = 0
    WEIGHTED_TOTAL = 1
    LACKS_TOTAL = 2
    LACKS_CELLS = 3


class InputSums:
    """A `SideSums`. Its state is the totals so far, from which all else follows."""

    def __init__(self, problem: FixedProblem, unit_weight: float = 1.0) -> None:
        self._problem = problem
        self._unit_weight = unit_weight
        self._screening = Screening(problem)
        self._cells = Cells(problem.support)
        self._cell_count = self._cells.size if problem.settings.reach is None else 0
        self._taken: list[Array] = []
        self.is_complete = False

    @property
    def cell_count(self) -> int:
        """How many of the next sum's last columns are masses, which need less precision."""
        return 0 if self._taken else self._cell_count

    def summands(self) -> Array:
        screening = self._screening.summands()
        if self._taken:
            return screening
        first = np.stack([self._first_summands(member) for member in self._problem.members])
        return np.hstack([first[:, : len(_Scalar)], screening, first[:, len(_Scalar) :]])

    def _first_summands(self, member: Member) -> Array:
        summands = np.zeros(len(_Scalar) + self._cell_count)
        if member.measure is None or not member.weight:
            return summands
        summands[_Scalar.WEIGHT] = weight = min(member.weight / self._unit_weight, 1e200)
        if TOTALS[0] <= (total := member.measure.total or 0) <= TOTALS[1]:
            summands[_Scalar.WEIGHTED_TOTAL] = weight * total
        else:
            summands[_Scalar.LACKS_TOTAL] = 1
        if self._cell_count and (cells := self._cells.of(member.measure)) is not None:
            summands[len(_Scalar) :] = weight * cells
        else:
            summands[_Scalar.LACKS_CELLS] = 1
        return summands

    def take(self, totals: Array) -> None:
        start = 0 if self._taken else len(_Scalar)
        self._screening.take(totals[start : len(totals) - self.cell_count])
        self._taken.append(totals)
        self.is_complete = self._screening.is_complete

    def with_findings(self, outcomes: list[Outcome], total: float | None = None) -> list[Outcome]:
        """The outcomes with the findings. `total` replaces the mean of the inputs' totals."""
        findings = self._findings(outcomes[0])
        if total is not None:
            caveats = (*findings.caveats, *_of_changed_total(total, findings.total))
            findings = replace(findings, total=total, caveats=caveats)
        each = zip(self._problem.members, outcomes, self._screening.own_warnings(), strict=True)
        return [
            replace(
                outcome, findings=findings, own_warnings=(*far, *_own_warnings(member, outcome))
            )
            for member, outcome, far in each
        ]

    def _findings(self, outcome: Outcome) -> Findings:
        if not self._taken:
            return Findings()
        first = self._taken[0]
        weight = first[_Scalar.WEIGHT]
        count = self._screening.count
        caveats = [far_sites.caveat(count)] if count else []
        if outcome.converged and not first[_Scalar.LACKS_CELLS]:
            mixture = first[-self._cell_count :] / weight
            caveats += self._cells.caveats(mixture, outcome.estimate, self._problem.settings.gamma)
        total = (
            None if first[_Scalar.LACKS_TOTAL] else float(first[_Scalar.WEIGHTED_TOTAL] / weight)
        )
        return Findings(total=total, far_sites=count, caveats=tuple(caveats))

    def state(self) -> State:
        taken = {str(k): totals for k, totals in enumerate(self._taken)}
        return {"is_complete": np.array(self.is_complete), **nest("totals", taken)}

    def restore(self, state: State) -> None:
        for totals in unnest("totals", state).values():
            self.take(totals)
        self.is_complete = bool(state["is_complete"])


def _of_changed_total(total: float, mean_total: float | None) -> list[str]:
    """An unbalanced barycenter's mass may be far from its inputs', which an atlas should not be."""
    if not mean_total or _USUAL_RATIOS[0] <= total / mean_total <= _USUAL_RATIOS[1]:
        return []
    return [
        f"the barycenter's total is {total / mean_total:.2g} times the mean of the inputs' totals, "
        "so its values are not on their scale. Mass that has no match within the reach is lost, "
        "and a reach near the blur distorts the total. Raise reach, or use only the shape."
    ]


def _own_warnings(member: Member, outcome: Outcome) -> tuple[str, ...]:
    return member.measure.warnings_about(outcome.estimate) if member.measure else ()
