"""A site swaps its rows for a noisy release, before anything else sees them.

See docs/differential-privacy.md.
"""

import logging
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from barymesh.errors import InputError
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples, VonMises
from barymesh.model.problem import Member, Problem
from barymesh.model.rows import Keyed
from barymesh.model.supports import Free, Space
from barymesh.privacy.ledger import Ledger, Subject
from barymesh.privacy.mechanisms import mechanism_for

_log = logging.getLogger("barymesh.privacy")

MOST_JOINT_COLUMNS = 3
_LEAST_EPSILON = 1e-9
_MOST_OBSERVATIONS = 1e13
"""Beyond this, counts cannot be told exactly from a histogram's masses and total."""


def check_releasable(member: Member, support: Space) -> None:
    """Raise `InputError` if the member asks for a guarantee that cannot be given."""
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
    """The member with a noisy release in place of its measure, if it has an `epsilon`.

    `ledger` is this one site's folder. With None, the noise is new and nothing is recorded. The
    answer's `privacy.epsilon` is the release's own, which is smaller if a stricter one is reused.
    """
    check_releasable(member, support)
    epsilon = member.privacy.epsilon
    if member.measure is None or epsilon is None or member.noise_error is not None:
        return member
    mechanism = mechanism_for(member.name, member.measure.in_column_order(support.names), support)
    budget = member.privacy.budget
    spent = None
    if ledger is not None:
        subject = Subject(mechanism.bins, member.selection, mechanism.data)
        release = Ledger(ledger).release(subject, epsilon, budget, lambda: mechanism.draw(epsilon))
        spent = Ledger(ledger).spent()
        _log.info("released at ε = %g; the total spent is ε = %g", release.epsilon, spent)
    elif budget is not None and epsilon > budget:
        raise InputError(
            f"privacy.budget: {budget:g} is below epsilon, {epsilon:g}. Lower epsilon."
        )
    else:
        release = mechanism.draw(epsilon)
    return replace(
        member,
        measure=mechanism.as_measure(release.histogram),
        privacy=replace(member.privacy, epsilon=release.epsilon),
        noise_error=release.noise_error,
        epsilon_spent=spent,
    )


def _why_not(measure: Measure, support: Space) -> str | None:
    if isinstance(measure, Gaussian | VonMises | Sampler):
        return (
            "its measure is a distribution, and has no rows to protect. Give a table, or drop "
            "epsilon."
        )
    if isinstance(measure, Histogram):
        if measure.observation_count is None or measure.observation_count > _MOST_OBSERVATIONS:
            return (
                "its masses are not counts, so there is no telling how much one person adds. "
                "Give the number of observations in each bin."
            )
        return None
    if isinstance(measure, Samples):
        is_weighted = measure.is_weighted
    elif isinstance(measure, Keyed) and measure.levels is None:
        is_weighted = measure.weights is not None
    else:
        return (
            "noise is added to rows or to counts, and quantiles and images are neither. "
            "Give the rows, or use privacy.masked alone."
        )
    if is_weighted:
        return (
            "its rows have weights, so one row could move the answer by any amount. "
            "Drop the weights, or use privacy.masked alone."
        )
    return _why_not_for_rows(support)


def _why_not_for_rows(support: Space) -> str | None:
    if support.covariates:
        return (
            "the covariates' effects are fitted to the true rows, which would show through them. "
            "Drop the covariates, make a categorical one a key with `by`, or drop epsilon."
        )
    if support.joint and support.dimension > MOST_JOINT_COLUMNS:
        return (
            f"it has {support.dimension} columns, and noise drowns the dependence between more "
            f"than {MOST_JOINT_COLUMNS}. Take each alone on a free support with `joint: false`, "
            "or choose fewer."
        )
    if support.public_bins is None and not isinstance(support, Free):
        return "rows cannot be counted on a support of points. Use a grid or a free support."
    return None
