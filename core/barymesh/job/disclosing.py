"""Who can learn what, before a job runs."""

from barymesh.job.load import Job, Site, privacy_of
from barymesh.privacy.disclosure import who_learns_what


def epsilons_of(job: Job | Site) -> list[float | None]:
    if isinstance(job, Site):
        return [job.member.privacy.epsilon] if job.member.measure else []
    return [privacy_of(job.spec, agent).epsilon for agent in job.spec.agents if agent.measure]


def disclosure(job: Job | Site) -> list[str]:
    settings = job.settings
    return who_learns_what(masked=settings.masked, route=settings.route, epsilons=epsilons_of(job))
