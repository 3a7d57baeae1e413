"""What `questions`, `approve` and `decline` do, in a site's, an analyst's or the hub's folder."""

from pathlib import Path
from typing import Any

from barymesh.errors import InputError
from barymesh.notices import warn
from barymesh_federation import keys
from barymesh_federation.analyst.asking import Standing, standings, steer
from barymesh_federation.analyst.outbox import Outbox
from barymesh_federation.connection import connect, snapshot
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.hub.records import Records
from barymesh_federation.member import NODE_FILE, Member
from barymesh_federation.node import policy, wording
from barymesh_federation.node.config import load_config
from barymesh_federation.node.inbox import OPEN, Entry, Inbox
from barymesh_federation.question import OPEN as OPEN_AT_HUB
from barymesh_federation.question import Question, state_of
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import hub_pb2 as pb

Item = dict[str, Any]
"""One question: `id`, `state`, `asked`, `analyst`, `question`, `details`, `sites` and `result`."""


async def questions_in(folder: Path) -> list[Item]:
    """Oldest first."""
    if HubFolder(folder).address:
        return sorted(map(_of_hub, Records(folder).all()), key=lambda item: item["asked"])
    if (member := Member.load(folder)).is_analyst:
        return await _of_analyst(member)
    inbox = Inbox(member)
    await _fetch(inbox)
    entries = sorted(inbox.entries(), key=lambda entry: entry.question.terms.asked)
    return [_of_site(entry, inbox, entries) for entry in entries]


async def decide(folder: Path, question_id: str, *, is_approved: bool) -> Item:
    """Record a site's decision, which its node then acts on."""
    inbox = Inbox(Member.site(folder))
    if inbox.get(question_id) is None:
        await _fetch(inbox)
    if (entry := inbox.get(question_id)) is None:
        raise _unknown(folder, question_id)
    item = _of_site(entry, inbox, sorted(inbox.entries(), key=lambda e: e.question.terms.asked))
    is_repeated = is_approved == entry.decision() and item["state"] in ("answered", "declined")
    if item["state"] not in OPEN and not is_repeated:
        why = f" ({item['details'][0].rstrip('.')})" if item["details"] else ""
        raise InputError(
            f"question {question_id} is closed here, as {item['state']}{why}. The analyst can "
            "ask it again."
        )
    entry.decide(is_approved=is_approved)
    return item | {"state": "approved"} if is_approved and item["state"] == "waiting" else item


async def withdraw(member: Member, question_id: str) -> None:
    outbox = Outbox(member)
    if (sent := outbox.get(question_id)) is None:
        raise _unknown(member.folder, question_id)
    async with connect(member) as hub:
        [news] = await standings(hub, [sent.question])
        if news.record.state == pb.Record.ANSWERED:
            raise InputError(f"question {question_id} is answered, so it cannot be withdrawn.")
        if news.record.state in OPEN_AT_HUB:
            await steer(hub, question_id, pb.SteerRequest.WITHDRAW)
    outbox.settle(question_id)


def _unknown(folder: Path, question_id: str) -> InputError:
    return InputError(
        f"ID: there is no question {question_id!r:.40}. `barymesh questions {folder}` lists them."
    )


async def _fetch(inbox: Inbox) -> None:
    """Take the hub's open questions, which the node may not have heard of yet."""
    try:
        async with connect(inbox.member) as hub:
            records, _ = await snapshot(hub, [])
    except (HubAwayError, RefusedError) as error:
        warn(f"{error} Only the questions that this site has stored are known.")
        return
    for record in records:
        try:
            inbox.take(record)
        except keys.ForgedError as error:
            warn(f"a question from the hub is ignored: {error}")


def _item(question: Question, state: str, words: str, details: list[str]) -> Item:
    return {
        "id": question.id,
        "state": state,
        "asked": question.date,
        "analyst": question.terms.analyst.name,
        "question": words,
        "details": details,
        "sites": list(question.sites),
        "result": None,
    }


def _of_site(entry: Entry, inbox: Inbox, entries: list[Entry]) -> Item:
    status, name = entry.status(), inbox.member.name
    state: str = status.state
    details = [f"{status.note[0].upper()}{status.note[1:].rstrip('.')}."] if status.note else []
    if state in OPEN and entry.decision() is False:
        state = "declined"
    elif state == "waiting":
        config = load_config(inbox.member.folder / NODE_FILE)
        state = "approved" if entry.decision() else state
        if problem := policy.malformed(entry):
            state, details = "refused", [one_line(problem)]
        else:
            earlier = [other for other in entries if _was_approved(other)]
            details = wording.details(entry, inbox, config.policy, earlier)
    item = _item(entry.question, state, wording.headline(entry.question, name), details)
    return item | {"result": str(entry.result) if state == "answered" else None}


def _was_approved(entry: Entry) -> bool:
    status = entry.status()
    return bool(status.roster or status.consent) or (
        status.state == "waiting" and bool(entry.decision())
    )


async def _of_analyst(member: Member) -> list[Item]:
    sent = sorted(Outbox(member).entries(), key=lambda each: each.question.terms.asked)
    async with connect(member) as hub:
        news = await standings(hub, [each.question for each in sent])
    return [
        _of_standing(standing) | {"result": str(each.result) if each.has_result else None}
        for each, standing in zip(sent, news, strict=True)
    ]


def _of_hub(record: pb.Record) -> Item:
    question = Question.verified(record.question)
    return _of_standing(Standing(question, record, frozenset(question.sites)))


def _of_standing(news: Standing) -> Item:
    question, record = news.question, news.record
    details = [news.in_words()]
    if record.reason:
        details.append(f"It has no answer: {one_line(record.reason)}.")
    words = wording.headline(question)
    return _item(question, state_of(record), words, details) | {"sites": news.sites()}
