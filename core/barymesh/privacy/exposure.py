"""Warnings of jobs that show more of one site than its owner would expect."""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from barymesh.model.measures import Samples
from barymesh.model.problem import Member
from barymesh.model.rows import Keyed, rows_of
from barymesh.model.supports import Free, Space

_DOMINANT = 0.9
"""A site is exposed if it has over this share of the weight that a member cannot subtract."""
_REMEDY = "Even out the weights, or add privacy.epsilon."
_WEIGHT_RANGE = (1e-25, 1e39)
"""The squares of weights in this range fit the scalars of an all-reduce."""


def exposed_by_weights(weights: Mapping[str, float], noisy: Collection[str] = ()) -> list[str]:
    """For a masked job, from all its weights. The sites in `noisy` have `epsilon`."""
    first, second, *others = sorted(weights, key=weights.__getitem__, reverse=True)
    rest = sum(weights[name] for name in others)
    for site, reader in ((first, second), (second, first)):
        if site not in noisy and (share := _share(weights[site], rest)) > _DOMINANT:
            return [
                f"masks hide little of {site}: once {reader} subtracts its own part of the "
                f"totals, {site} has {share:.0%} of the weight that is left. {_REMEDY}"
            ]
    return []


def squared_weight(weight: float) -> float:
    """A site's summand for the total that `exposed_in_run` needs."""
    return min(weight, _WEIGHT_RANGE[1]) ** 2


def exposed_in_run(member: Member, total: float, squares: float) -> list[str]:
    """One site's own check in a masked run, from the sums of all weights and of their squares.

    No other site weighs more than the root of the others' squares. So this warns whenever
    `exposed_by_weights` would, although the site never learns which other site is heavy.
    """
    weight = member.weight
    if member.privacy.epsilon or not _WEIGHT_RANGE[0] < weight <= total < _WEIGHT_RANGE[1]:
        return []
    heaviest = math.sqrt(max(squares - weight**2, 0))
    if (share := _share(weight, max(total - weight - heaviest, 0))) <= _DOMINANT:
        return []
    return [
        f"masks hide little of {member.name}: once the heaviest other site subtracts its own part "
        f"of the totals, {member.name} has about {share:.0%} of the weight that is left. {_REMEDY}"
    ]


def _share(weight: float, rest: float) -> float:
    return weight / (weight + rest)


class DataReview:
    """Looks at members as they pass, and gives at most one warning of each kind."""

    def __init__(self, support: Space, *, masked: bool) -> None:
        self._support = support
        self._masked = masked
        self._too_fine: list[str] = []
        self._sized: list[str] = []

    def seen(self, member: Member) -> Member:
        """Note what this member's data calls for, and hand the member on."""
        if member.privacy.epsilon:
            self._sized += _weight_is_row_count(member)
        elif self._masked:
            self._too_fine += _finer_than_rows(self._support, member)
        return member

    def warnings(self) -> list[str]:
        """The warnings for the members that were seen."""
        return [
            first + (f" The same holds at {len(others):,} more of the sites." if others else "")
            for first, *others in filter(None, (self._too_fine, self._sized))
        ]


def _has_rows(member: Member) -> bool:
    measure = member.measure
    return isinstance(measure, Samples) or (isinstance(measure, Keyed) and measure.levels is None)


def _finer_than_rows(support: Space, member: Member) -> Iterator[str]:
    if not isinstance(support, Free) or not _has_rows(member):
        return
    if support.atoms is None and support.levels is None:
        return
    counts = rows_of(member.measure, support, np.random.default_rng(0)).counts
    if counts.any() and (fewest := counts[counts > 0].min()) < support.most_atoms:
        key = "atoms" if support.levels is None else "levels"
        yield (
            f"support.{key} asks for {support.most_atoms:,} {key}, and {member.name} has only "
            f"{fewest:,} rows{' of one key' if support.keys else ''}. An answer finer than a "
            "site's rows shows them one by one, even under masks. A coarser one can still reveal "
            "rows: only privacy.epsilon protects them."
        )


def _weight_is_row_count(member: Member) -> Iterator[str]:
    if not isinstance(member.measure, Samples | Keyed) or member.weight < 10:
        return
    rows = len(member.measure.points)
    # Rows with gaps are dropped, and tables grow, so a count need not match exactly.
    is_near = abs(member.weight - rows) <= rows / 10 and member.weight % 10
    if member.weight == rows or is_near:
        yield (
            f"the weight of {member.name} looks like its number of rows. Weights get no noise, so "
            "privacy.epsilon gives no guarantee if they were counted from the rows, as "
            "`init --weights size` does. Use equal weights, or round sizes that are public."
        )
