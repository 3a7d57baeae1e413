"""What a job reveals and what it spends, as far as can be told before it runs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from barymesh.errors import InputError
from barymesh.job.for_tables import SamplesSpec
from barymesh.job.load import Job, Site, privacy_of
from barymesh.job.private import FITTED_GRID
from barymesh.job.schema import GridSpec
from barymesh.model.fitting import fitted_support
from barymesh.model.privacy import Privacy
from barymesh.model.rows import rows_of
from barymesh.privacy.disclosure import who_learns_what
from barymesh.privacy.ledger import Ledger


def _privacies(job: Job | Site) -> dict[str, Privacy]:
    """Of each site with data that the file knows of."""
    if isinstance(job, Site):
        return {job.member.name: job.member.privacy} if job.member.measure else {}
    return {agent.name: privacy_of(job.spec, agent) for agent in job.spec.agents if agent.measure}


def _noisy(job: Job | Site) -> dict[str, Privacy]:
    return {name: privacy for name, privacy in _privacies(job).items() if privacy.epsilon}


def _spent(job: Job | Site, ledger: Path) -> dict[str, float]:
    """A site's `ledger` is its own folder. A job's holds one folder for each site."""
    is_site = isinstance(job, Site)
    return {name: Ledger(ledger if is_site else ledger / name).spent() for name in _noisy(job)}


def epsilons_of(job: Job | Site) -> list[float | None]:
    """The ε of each site with data, or None where it has none."""
    return [privacy.epsilon for privacy in _privacies(job).values()]


def disclosure(job: Job | Site) -> list[str]:
    """Who can learn what."""
    settings = job.settings
    return who_learns_what(masked=settings.masked, route=settings.route, epsilons=epsilons_of(job))


def check_grid_not_fitted(job: Job) -> None:
    """Refuse `epsilon` on the grid that `init` would fit, which 0.2.0 did not mark as `fitted`."""
    if not _noisy(job) or not isinstance(job.spec.support, GridSpec):
        return
    held = [(k, agent.measure) for k, agent in enumerate(job.spec.agents) if agent.measure]
    if not all(isinstance(measure, SamplesSpec) for _, measure in held):
        return
    tables = (
        rows_of(job.member(k).measure, job.support, np.random.default_rng(0)) for k, _ in held
    )
    fitted, _ = fitted_support((rows.points, rows.weights) for rows in tables)
    if fitted.product_axes == job.support.public_bins:
        raise InputError(f"{job.path}: support: {FITTED_GRID}.")


def spending(job: Job | Site, ledger: Path | None) -> Iterator[str]:
    """What the sites may spend in total and, if their ledger is at hand, what they have spent."""
    if not (noisy := _noisy(job)):
        return
    budgets = [privacy.budget for privacy in noisy.values() if privacy.budget]
    limit = "No privacy.budget limits the total."
    if len(budgets) == len(noisy):
        limit = f"privacy.budget limits the total to ε = {max(budgets):g}."
    yield f"Each release of other data spends ε again. {limit}"
    if ledger is None:
        yield "To see the total spent so far, name the ledger with --ledger."
        return
    name, most = max(_spent(job, ledger).items(), key=lambda pair: pair[1])
    others = ", and no other site more" if len(noisy) > 1 else ""
    yield f"By the ledger in {ledger}, {name} has spent a total of ε = {most:g}{others}."


def spending_warnings(job: Job | Site, ledger: Path, *, watch: bool = False) -> Iterator[str]:
    """Ways in which the true total of ε could grow unseen. Call it before the release."""
    if new := [name for name, spent in _spent(job, ledger).items() if not spent]:
        who = new[0] + (f" and {len(new) - 1:,} more of the sites" if len(new) > 1 else "")
        yield (
            f"the privacy ledger in {ledger} starts afresh for {who}. If these rows were released "
            "before, that ε is not counted: name the earlier ledger with --ledger."
        )
    if watch and not all(privacy.budget for privacy in _noisy(job).values()):
        yield (
            "with --watch, every change of the data spends privacy.epsilon again, and nothing "
            "limits the total. Set privacy.budget."
        )
