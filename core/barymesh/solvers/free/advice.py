"""Warnings about a job on a free support that will run, but perhaps not as the user meant."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from barymesh.model.covariates import are_complete, is_missing
from barymesh.model.labels import key_words
from barymesh.model.measures import Samples, Tabular
from barymesh.model.problem import Member
from barymesh.model.rows import Keyed, Quantiles, key_numbers, rows_of
from barymesh.model.settings import Settings
from barymesh.model.supports import Free

_SHARE_OUTSIDE = 0.02


def review(support: Free, settings: Settings, members: Iterable[Member]) -> list[str]:
    """At most one warning of each kind. One member's data is held at a time."""
    return [*_of_settings(support, settings), *_of_data(support, members)]


def _of_settings(support: Free, settings: Settings) -> Iterator[str]:
    given = {"gamma": settings.gamma != support.default_gamma(), "debias": settings.debias}
    if unused := " and ".join(key for key, is_given in given.items() if is_given):
        yield (
            f"a free support has no blur to set or to remove, so this run is the same without "
            f"{unused}. For a blurred answer on a grid, use `init --support grid`."
        )


def _of_data(support: Free, members: Iterable[Member]) -> Iterator[str]:
    reviews = (_of_keys, _of_levels, _of_bounds, _of_covariates)
    found: dict[Callable[..., Iterator[str]], list[str]] = {each: [] for each in reviews}
    for member in members:
        for review_of, warnings in found.items():
            warnings += review_of(support, member)
    for first, *others in filter(None, found.values()):
        yield first + (f" The same holds at {len(others):,} more of the sites." if others else "")


def _of_keys(support: Free, member: Member) -> Iterator[str]:
    measure = member.measure
    if isinstance(measure, Keyed) and (unlisted := key_numbers(measure, support) < 0).any():
        key = key_words(measure.keys[measure.index[unlisted.argmax()]])
        yield (
            f"{member.name} has {unlisted.sum():,} rows of keys that the job does not list, such "
            f"as {key}, and they are left out. Add those to support.keys."
        )


def _of_levels(support: Free, member: Member) -> Iterator[str]:
    if support.levels is None or not isinstance(member.measure, Keyed | Quantiles):
        return
    rows = rows_of(member.measure, support, np.random.default_rng(0))
    held = np.flatnonzero(rows.counts)
    if rows.levels is None or not len(held):
        return
    low = rows.levels[rows.starts[held]].max()
    high = rows.levels[rows.starts[held + 1] - 1].min()
    if low > support.levels[0] or high < support.levels[-1]:
        yield (
            f"{member.name} has quantiles only from level {low:g} to {high:g}. Its outermost "
            "values stand in beyond, so the answer's tails are too short. Keep support.levels "
            "within that range."
        )


def _of_bounds(support: Free, member: Member) -> Iterator[str]:
    if support.bounds is None or not isinstance(measure := member.measure, Samples):
        return
    low, high = support.bounds.T
    shares = measure.masses @ ((measure.points < low) | (measure.points > high))
    if shares[k := int(shares.argmax())] > _SHARE_OUTSIDE:
        fate = "is moved to them" if member.privacy.epsilon else "counts where it lies"
        yield (
            f'{shares[k]:.0%} of "{support.coordinate_names()[k]:.60}" at {member.name} is '
            f"outside the bounds, and {fate}. Widen the bounds, or check the units."
        )


def _of_covariates(support: Free, member: Member) -> Iterator[str]:
    if not isinstance(measure := member.measure, Tabular):
        return
    is_left_out = ~are_complete(measure.covariates, len(measure.points))
    if is_left_out.any():
        name = max(measure.covariates, key=lambda each: is_missing(measure.covariates[each]).sum())
        yield (
            f"{is_left_out.sum():,} of {len(is_left_out):,} rows at {member.name} lack a "
            f"covariate, most often {name!r:.80}. They are left out, and are not moved."
        )
