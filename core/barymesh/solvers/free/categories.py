"""Agreeing on the covariates: which are numbers, on what scale, and which categories occur.

The job need not list categories. Each is known by a short hash of its text, and two sums find
the hashes that occur anywhere: first their upper halves, and then the lower halves of those.
"""

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array, State
from barymesh.errors import InputError
from barymesh.model.covariates import is_categorical
from barymesh.model.effects import CODE_BITS, Covariate, category_codes
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.model.supports.free import MAX_COVARIATES
from barymesh.results.findings import Findings
from barymesh.solvers.free.stage import Coding, Setup, Stage, Summand

MOST_CATEGORIES = 64
"""Of all covariates together."""
HALF = 1 << CODE_BITS // 2


class _Sum(IntEnum):
    KINDS = 0
    UPPER_HALVES = 1
    LOWER_HALVES = 2
    DONE = 3


class Categories(Stage):
    """One sum if all covariates are numbers, and else three."""

    MOST_SUMS = int(_Sum.DONE)
    LONGEST_VECTOR = max(MOST_CATEGORIES, MAX_COVARIATES) * HALF

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._names = setup.support.covariates
        self._sum = _Sum.KINDS
        self._moments = np.zeros((len(self._names), 4))
        """For each covariate: its rows of text, its rows of numbers, Σ x and Σ x²."""
        self._found = np.zeros(0, np.intp)
        """The hashes or their upper halves, each with its covariate's number before it."""
        self._holders = np.zeros(0, np.intp)

    @property
    def is_done(self) -> bool:
        return self._sum == _Sum.DONE

    def _columns(self, row: int) -> list[NDArray[Any]]:
        """An own agent's covariates, in the rows that count."""
        rows = self.setup.sites[row].rows
        counts = np.asarray(self.setup.shares[row].any(axis=1))[rows.index]
        return [rows.covariates[name][counts] for name in self._names]

    def summand(self, row: int) -> Summand:
        columns = self._columns(row)
        if self._sum == _Sum.KINDS:
            moments = [
                (len(x), 0, 0, 0) if is_categorical(x) else (0, len(x), x.sum(), x @ x)
                for x in columns
            ]
            return Summand(np.ravel(moments).tolist(), [])
        each = [
            (number << CODE_BITS) + category_codes(np.unique(column))
            for number, column in enumerate(columns)
            if is_categorical(column)
        ]
        upper, lower = np.divmod(np.concatenate([np.zeros(0, np.intp), *each]), HALF)
        if self._sum == _Sum.UPPER_HALVES:
            present = np.zeros(len(self._names) * HALF)
            present[upper] = 1
        else:
            present = np.zeros((len(self._found), HALF))
            present[self._found.searchsorted(upper), lower] = 1
        return Summand([], [present])

    def take(self, scalars: Array, totals: Array, round_number: int) -> None:
        if self._sum == _Sum.KINDS:
            self._moments = scalars.reshape(-1, 4)
            self._need_one_kind()
            self._sum = _Sum.UPPER_HALVES if self._moments[:, 0].any() else _Sum.DONE
            return
        present = np.flatnonzero(totals > 0.5)
        if self._sum == _Sum.UPPER_HALVES:
            self._found = present
            self._need_few_categories(present // HALF)
        else:
            self._found = self._found[present // HALF] * HALF + present % HALF
            self._holders = np.rint(totals[present]).astype(np.intp)
        self._sum = _Sum(self._sum + 1)

    def _need_one_kind(self) -> None:
        if (is_mixed := self._moments[:, :2].all(axis=1)).any():
            raise InputError(
                f"covariates: {self._names[is_mixed.argmax()]!r:.80} holds numbers at some sites "
                "and text at others. Write it alike everywhere, and list any words for missing "
                "values under `missing`."
            )

    def _need_few_categories(self, owners: NDArray[np.intp]) -> None:
        if len(owners) > MOST_CATEGORIES:
            raise InputError(
                f"covariates: {self._names[np.bincount(owners).argmax()]!r:.80} has too many "
                f"categories. The limit is {MOST_CATEGORIES} for all covariates together. Merge "
                "some; or, if it should be a number, correct its cells of text."
            )

    def prepared(self) -> Setup:
        covariates = []
        origins: list[float] = []
        units: list[float] = []
        for number, name in enumerate(self._names):
            texts, count, total, squares = self._moments[number].tolist()
            if texts:
                codes = self._found[self._found >> CODE_BITS == number] - (number << CODE_BITS)
                covariates.append(Covariate(name, tuple(codes.tolist())))
                origins += [0.0] * covariates[-1].width
                units += [1.0] * covariates[-1].width
            else:
                mean = total / count
                # The difference loses its digits far from 0, but only its size matters.
                variance = max(squares / count - mean * mean, 1e-14 * mean * mean)
                covariates.append(Covariate(name, None))
                origins.append(mean)
                units.append(variance**0.5 or 1.0)
        rows = float(self._moments[0, :2].sum())
        coding = Coding(tuple(covariates), np.array(origins), np.array(units), rows)
        return replace(self.setup, coding=coding)

    def amend(self, findings: Findings) -> Findings:
        is_rare = self._holders < LEAST_MASKED_SITES
        if not (self.setup.settings.masked and is_rare.any()):
            return findings
        name = self._names[self._found[is_rare][0] >> CODE_BITS]
        caveat = (
            f"a category of {name!r:.80} occurs at fewer than three sites, so its effect in the "
            "result describes the rows of those sites alone. Merge it with another category."
        )
        return replace(findings, caveats=(*findings.caveats, caveat))

    def state(self) -> State:
        return {
            "sum": np.array(int(self._sum)),
            "moments": self._moments,
            "found": self._found,
            "holders": self._holders,
        }

    def restore(self, state: State) -> None:
        self._sum = _Sum(int(state["sum"]))
        self._moments = state["moments"]
        self._found = state["found"]
        self._holders = state["holders"]
