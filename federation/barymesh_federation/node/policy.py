"""What a site's node.yaml says to a question. Nothing here looks at a row."""

from barymesh.errors import InputError
from barymesh.model.privacy import Privacy
from barymesh_federation.asked_job import AskedJob
from barymesh_federation.node.config import NodeConfig, Policy
from barymesh_federation.node.inbox import Entry, Inbox

_MOST_WEIGHT_RATIO = 10


def malformed(entry: Entry) -> str | None:
    """Why no site may run the question's job."""
    try:
        agents = [agent["name"] for agent in entry.job.keys["agents"]]
    except InputError as error:
        return str(error).rstrip(".")
    if agents != list(entry.question.sites):
        return "the job's agents are not the question's sites"
    return None


def refusal(entry: Entry, site: str, config: NodeConfig) -> str | None:
    """Why the site cannot take part, whoever approves. The analyst is told this."""
    if problem := malformed(entry):
        return problem
    job = entry.job
    privacy = privacy_under(job, config.policy)
    measure = job.measures[site]
    name = measure["dataset"]
    if (dataset := config.datasets.get(name)) is None:
        return f"it lists no dataset {name!r:.70}"
    if measure["kind"] not in dataset.kinds:
        return f"it does not list {name} as of kind {measure['kind']}"
    listed = set(dataset.columns or ())
    if unlisted := [column for column in job.columns(site) if column not in listed]:
        return f"it does not list the column {unlisted[0]!r:.70} of {name}"
    if listed and not (measure.get("columns") or measure.get("column")):
        return f"the question names no column of {name}"
    if not privacy.masked and not config.policy.allow_unmasked:
        return "its policy allows only masked jobs"
    if len(job.measures) < config.policy.min_sites:
        return f"its policy asks for at least {config.policy.min_sites} sites"
    if privacy.epsilon and measure["kind"] not in ("samples", "histogram"):
        return "differential privacy applies, which needs rows or counts"
    if privacy.epsilon and job.by and not job.support.get("keys"):
        return "differential privacy applies, so the job must list its keys in support.keys"
    return None


def privacy_under(job: AskedJob, policy: Policy) -> Privacy:
    """The stricter of the question's and the site's."""
    return job.privacy.tightened(Privacy(epsilon=policy.epsilon, budget=policy.budget))


def why_manual(entry: Entry, inbox: Inbox, policy: Policy) -> str | None:
    """Why a person must approve the question. None if the policy does."""
    if policy.approve != "auto":
        return "the policy is to approve by hand"
    if inbox.accepted() and (strangers := inbox.strangers(entry.question)):
        return f"this site has not yet accepted the key of {', '.join(strangers)}"
    if not policy.allow_unmasked and is_lopsided(entry.job):
        return "it treats the sites unlike, and so may single one out"
    return None


def is_lopsided(job: AskedJob) -> bool:
    """Secure aggregation hides a site only among others of like weight, with unknown values."""
    weights = job.weights.values()
    if max(weights) > _MOST_WEIGHT_RATIO * min(weights):
        return True
    first, *others = (
        measure | {"dataset": None, "where": sorted(measure.get("where") or ())}
        for measure in job.measures.values()
    )
    moved = {*first.get("columns", ()), first.get("column")}
    return any(other != first for other in others) or bool(moved.intersection(first["where"]))
