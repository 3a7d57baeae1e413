"""The hub's metrics. docs/federation.md lists them."""

import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client import Metric

from barymesh_federation.hub.board import Board
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.hub.gate import Gate
from barymesh_federation.hub.relay import Relay
from barymesh_federation.metrics import family
from barymesh_federation.question import state_of


def samples(folder: HubFolder, gate: Gate, board: Board, relay: Relay) -> Iterator[Metric]:
    sites = [member.name for member in board.members if not member.is_analyst]
    roles = {"site": len(sites), "analyst": len(board.members) - len(sites)}
    yield family("barymesh_hub_members", "Members that are not revoked.", roles, "role")
    unused = [seat for seat in folder.seats() if not seat.key and not seat.is_revoked]
    valid = sum(seat.expires > time.time() for seat in unused)
    yield family("barymesh_hub_invitations", "Tokens that can still be used.", valid)
    online = {name: name in board.online for name in sites}
    yield family("barymesh_hub_site_online", "1 if the site's node is connected.", online, "site")
    counts = Counter(waiting=0, running=0)
    ages = dict.fromkeys(counts, 0.0)
    for question, record in board.open_questions():
        counts[state := state_of(record)] += 1
        ages[state] = max(ages[state], time.time() - question.terms.asked)
    yield family("barymesh_hub_open_questions", "Questions that have not ended.", counts, "state")
    meaning = "The time since the oldest open question was asked."
    yield family("barymesh_hub_oldest_question_seconds", meaning, ages, "state")
    closed = {state: board.closed[state] for state in ("answered", "failed")}
    yield family("barymesh_hub_questions_total", "Questions that have ended.", closed, "state")
    yield family("barymesh_hub_refused_total", "Callers turned away.", gate.refused, "reason")
    meaning = "Encrypted bytes carried between sites."
    yield family("barymesh_hub_relayed_bytes_total", meaning, relay.bytes_carried)
