"""A question in plain words, for the person who decides on it."""

import json
from collections.abc import Iterator, Sequence

from barymesh.errors import InputError
from barymesh.privacy.disclosure import who_learns_what
from barymesh.privacy.ledger import Ledger
from barymesh_federation import keys
from barymesh_federation.asked_job import AskedJob, Keys
from barymesh_federation.node.config import Policy
from barymesh_federation.node.inbox import Entry, Inbox
from barymesh_federation.node.policy import is_lopsided, privacy_under
from barymesh_federation.question import Question

_MOST_OVERLAPS = 5
_SAID = ("kind", "dataset", "columns", "column", "level_column", "where", "weight_column")
_MARKS = {"new": " (new to this site)", "changed": " (NOT THE KEY THAT THIS SITE ACCEPTED BEFORE)"}


def subject(job: AskedJob, site: str) -> str:
    """Such as: "yield" of "yields", where "year" is "1932", for each "variety"."""
    measure = job.measures[site]
    columns = measure.get("columns") or [measure.get("column")]
    what = (
        _quoted(*columns) if columns[0] else "the images" if "image" in measure.values() else "all"
    )
    parts = [f"{what} of {_quoted(measure['dataset'])}"]
    if measure["kind"] == "quantiles":
        parts.append(f"at the levels in {_quoted(measure['level_column'])}")
    if where := measure.get("where"):
        tests = (f"{_quoted(column)} is {_quoted(text)}" for column, text in where.items())
        parts.append(f"where {' and '.join(tests)}")
    if job.by:
        parts.append(f"for each {_quoted(*job.by)}")
    if weight := measure.get("weight_column"):
        parts.append(f"weighted by {_quoted(weight)}")
    if job.covariates:
        parts.append(f"keeping the effects of {_quoted(*job.covariates)}")
    if others := {key: value for key, value in measure.items() if key not in _SAID}:
        parts.append(f"with {json.dumps(others)}")
    return ", ".join(parts)


def headline(question: Question, site: str | None = None) -> str:
    """What is asked of this site, or else of the first."""
    analyst = question.terms.analyst.name
    try:
        job = AskedJob.parse(question.terms.job)
        return f"{analyst} asks for the barycenter of {subject(job, site or min(job.measures))}."
    except (InputError, KeyError):
        return f"{analyst} sent a job that no site may run."


def details(entry: Entry, inbox: Inbox, policy: Policy, earlier: Sequence[Entry]) -> list[str]:
    """Who takes part, who will learn what, and how it overlaps with the `earlier` questions."""
    question, job, site = entry.question, entry.job, inbox.member.name
    strangers = inbox.strangers(question)
    lines = []
    for party in question.parties:
        role = "Analyst" if party.is_analyst else "Site"
        mark = _MARKS.get(strangers.get(party.name, ""), "")
        lines.append(f"{role} {party.name} has the key {keys.fingerprint(party.key)}{mark}.")
    least = max(question.terms.fewest, policy.min_sites)
    lines.append(f"It runs with the sites that approve, if they are at least {least}.")
    if question.terms.quorum:
        lines.append(
            "If a site drops out, the others may answer again without it, and the difference of "
            "the two runs can reveal that site's data."
        )
    if is_lopsided(job):
        lines.append(
            "Take care: it weighs the sites very unlike, asks them unlike things, or filters on "
            "the values that it asks for. The answer may then be little but this site's own data."
        )
        lines += [f"{n} has weight {w:g} on {subject(job, n)}." for n, w in job.weights.items()]
    lines += _disclosure(entry, inbox, policy)
    return [*lines, *_overlaps(entry, site, earlier)]


def _disclosure(entry: Entry, inbox: Inbox, policy: Policy) -> Iterator[str]:
    job = entry.job
    privacy = privacy_under(job, policy)
    yield "The analyst and the sites that take part learn the answer. The hub cannot read it."
    for line in who_learns_what(masked=privacy.masked, route="edges", epsilons=[privacy.epsilon]):
        line = line.replace("the operator", "the analyst")
        yield line.replace("Each site adds", "This site adds").replace("coordinator", "hub")
    if job.by and not privacy.epsilon:
        yield (
            f"The other sites learn for which values of {_quoted(*job.by)} this site has at "
            f"least {policy.min_rows} rows."
        )
    if job.covariates:
        yield (
            "The analyst and the sites learn each covariate's mean, spread and fitted effect over "
            "all sites, and can tell which categories occur. A rare category's effect comes from "
            "few rows."
        )
    if privacy.epsilon:
        dataset = job.measures[inbox.member.name]["dataset"]
        spent = Ledger(inbox.ledger(dataset)).spent()
        limit = f", of a budget of {privacy.budget:g}" if privacy.budget else ""
        yield f"Questions on this dataset have spent ε = {spent:g} so far{limit}."


def _overlaps(entry: Entry, site: str, earlier: Sequence[Entry]) -> Iterator[str]:
    mine = entry.job.measures[site]
    alike = [
        other
        for other in earlier
        if other.question.id != entry.question.id and _meet(mine, other.job.measures[site])
    ]
    if not alike:
        yield "This site has approved no other question on these columns."
        return
    yield (
        f"This site has approved {len(alike)} other question{'s' * (len(alike) > 1)} on these "
        "columns. The difference between two answers reveals the rows or the site in which they "
        "differ, also if the data has changed between them, and approving accepts that."
    )
    for other in alike[-_MOST_OVERLAPS:]:
        sites = ", ".join(other.status().roster or other.question.sites)
        yield f"{other.question.id} asked {sites} for {subject(other.job, site)}."


def _meet(one: Keys, other: Keys) -> bool:
    first, second = ({*(m.get("columns") or [m.get("column")])} for m in (one, other))
    return one["dataset"] == other["dataset"] and bool(first & second)


def _quoted(*texts: str) -> str:
    """An analyst's words stay text: they can neither end the quotation nor steer a terminal."""
    quoted = ", ".join(json.dumps(text, ensure_ascii=False) for text in texts)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in quoted)
