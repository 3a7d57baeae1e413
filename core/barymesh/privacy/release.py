"""A site swaps its rows for a noisy histogram, before anything else sees them.

See docs/differential-privacy.md.
"""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples, VonMises
from barymesh.model.problem import Member, Problem
from barymesh.model.rows import Keyed
from barymesh.model.supports import Space
from barymesh.privacy.ledger import Ledger, Release
from barymesh.privacy.noise import BinTree, Counts, noisy_tree
from barymesh.privacy.noise_error import estimated_error

MOST_JOINT_COLUMNS = 3
_LEAST_EPSILON = 1e-9
_MOST_OBSERVATIONS = 1e13
"""Beyond this, counts cannot be told exactly from a histogram's masses and total."""


def check_releasable(member: Member, support: Space) -> None:
    """Raise `InputError` if the member asks for a guarantee that cannot be given. It is free."""
    epsilon = member.privacy.epsilon
    if member.measure is None or epsilon is None or member.noise_error is not None:
        return
    if reason := _why_not(member.measure, support):
        raise InputError(f"privacy.epsilon: no guarantee can be given for {member.name}: {reason}")
    if epsilon < _LEAST_EPSILON:
        raise InputError(f"privacy.epsilon: {epsilon:g} leaves only noise. Try 0.1 to 10.")
    if find_spec("opendp") is None:
        raise InputError(
            "privacy.epsilon: the noise comes from OpenDP, which is not installed. "
            "Install it with: pip install 'barymesh[privacy]'"
        )


def check_keys_listed(*, is_keyed: bool, is_listed: bool) -> None:
    """Under `epsilon`, refuse keys that would be taken from the rows."""
    if is_keyed and not is_listed:
        raise InputError(
            "privacy.epsilon: keys that are taken from the rows would show which ones a site has. "
            "List the keys to answer in the support's `keys`."
        )


def with_noise(problem: Problem, ledgers: Path | None) -> Problem:
    """The problem with every member `released`. `ledgers` holds a folder for each."""
    if ledgers is None and any(member.privacy.budget for member in problem.members):
        raise InputError(
            "privacy.budget: a call from Python keeps no ledger, and draws new noise each time. "
            "Drop the budget, or run the job with `barymesh simulate`."
        )
    members = (
        released(member, problem.support, ledgers / member.name if ledgers else None)
        for member in problem.members
    )
    return replace(problem, members=tuple(members))


def released(member: Member, support: Space, ledger: Path | None) -> Member:
    """The member with a noisy histogram for its measure, if it has an `epsilon`.

    `ledger` is this one site's folder. With None, the noise is new and nothing is recorded. The
    answer's `privacy.epsilon` is the histogram's own, which is smaller if a stricter one is reused.
    """
    check_releasable(member, support)
    epsilon = member.privacy.epsilon
    budget = member.privacy.budget
    if member.measure is None or epsilon is None or member.noise_error is not None:
        return member
    counts = _counts(member.measure.in_column_order(support.names), support)

    def draw() -> Release:
        tree = BinTree(counts.shape, ordered=support.public_bins is not None)
        histogram = tree.histogram(noisy_tree(tree, counts, epsilon))
        return Release(histogram, epsilon, estimated_error(tree, histogram, epsilon, support))

    if ledger is not None:
        key = counts.astype("<i8").tobytes()
        release = Ledger(ledger).release(_bins_in_words(support), key, epsilon, budget, draw)
    elif budget is not None and epsilon > budget:
        raise InputError(
            f"privacy.budget: {budget:g} is below epsilon, {epsilon:g}. Lower epsilon."
        )
    else:
        release = draw()
    return replace(
        member,
        measure=_as_measure(release.histogram, support),
        privacy=replace(member.privacy, epsilon=release.epsilon),
        noise_error=release.noise_error,
    )


def _why_not(measure: Measure, support: Space) -> str | None:
    if isinstance(measure, Gaussian | VonMises | Sampler):
        return "its measure is a law, and has no rows to protect. Give a table, or drop epsilon."
    if isinstance(measure, Keyed):
        return "which keys a site has, and how many, would show. Run one job for each key."
    if isinstance(measure, Histogram):
        if measure.observation_count is None or measure.observation_count > _MOST_OBSERVATIONS:
            return (
                "its masses are not counts, so there is no telling how much one person adds. "
                "Give the number of observations in each bin."
            )
        return None
    if not isinstance(measure, Samples):
        return (
            "noise is added to rows or to counts, and quantiles and images are neither. "
            "Give the rows, or use privacy.masked alone."
        )
    if measure.is_weighted:
        return (
            "its rows have weights, so one row could move the answer by any amount. "
            "Drop the weights, or use privacy.masked alone."
        )
    if (columns := measure.points.shape[1]) > MOST_JOINT_COLUMNS:
        return (
            f"it has {columns} columns, and noise drowns a histogram of over {MOST_JOINT_COLUMNS}. "
            "Choose fewer with `columns`, or use privacy.masked alone."
        )
    if support.public_bins is None:
        return (
            "the support has no public bounds, and bins taken from the rows would give them "
            "away. Use a grid, or a free support with `bounds`."
        )
    return None


def _counts(measure: Measure, support: Space) -> Counts:
    """The true counts, in the shape of the bins. Each row goes to the nearest centre."""
    bins = support.public_bins
    shape = (support.size,) if bins is None else tuple(int(axis.points) for axis in bins)
    if isinstance(measure, Histogram):
        assert measure.observation_count is not None
        return np.rint(measure.masses * measure.observation_count).astype(np.int64).reshape(shape)
    assert isinstance(measure, Samples)
    assert bins is not None
    places = []
    for axis, values in zip(bins, support.canonical(measure.points).T, strict=True):
        inside = values if support.is_circular else np.clip(values, axis.start, axis.stop)
        nearest = np.rint((inside - axis.start) / (axis.step or 1.0)).astype(np.intp)
        places.append(nearest % axis.points)
    flat = np.ravel_multi_index(places, shape)
    return np.bincount(flat, minlength=int(np.prod(shape))).astype(np.int64).reshape(shape)


def _bins_in_words(support: Space) -> str:
    """Ledgers hold this text, and a change to it would make every site pay again."""
    if support.public_bins is None:
        return support.description()
    axes = (f"{a.points} from {float(a.start)!r} to {float(a.stop)!r}" for a in support.public_bins)
    return " by ".join(axes) + (" round a circle" if support.is_circular else "")


def _as_measure(histogram: Array, support: Space) -> Measure:
    bins = support.public_bins
    if bins is None or support.point_spacing is not None:  # The bins are the support's own points.
        return Histogram(histogram.reshape(support.shape))
    held = np.nonzero(histogram)
    centres = [axis.values[along] for axis, along in zip(bins, held, strict=True)]
    return Samples(np.stack(centres, axis=1), histogram[held], names=support.names)
