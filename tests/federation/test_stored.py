"""Stored files of every version still open. The specimens are never regenerated.

They are the JSON files of a federation with one answered question, and one that a has approved
and b has declined. The keys and the results are left out.
"""

from pathlib import Path

import pytest

from barymesh_federation import stored
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.analyst.outbox import Outbox
from barymesh_federation.hub.board import Board
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.hub.records import Records
from barymesh_federation.member import Member, MemberFile
from barymesh_federation.node.inbox import Inbox
from barymesh_proto.errors import SetupError

SPECIMEN = Path(__file__).parent / "specimens/1"


def test_version_1_opens():
    hub = HubFolder(SPECIMEN / "hub")
    assert hub.address
    assert [member.name for member in hub.members()] == ["ana", "a", "b", "c"]
    board = Board(Records(hub.path), hub.members())
    [(question, record)] = board.open_questions()
    assert (board.closed, list(record.consents), list(record.refusals)) == (
        {"answered": 1},
        ["a"],
        ["b"],
    )

    inbox = Inbox(Member.site(SPECIMEN / "a"))
    assert sorted(entry.status().state for entry in inbox.entries()) == ["answered", "approved"]
    entry = inbox.get(question.id)
    assert (entry.decision(), entry.job.columns("a"), inbox.strangers(question)) == (
        True,
        ["y"],
        {},
    )

    outbox = Outbox(Member.analyst(SPECIMEN / "ana"))
    assert outbox.pending(Draft.of_columns("rows", ["y"], {}, (), None)).question == question


@pytest.mark.parametrize(
    ("text", "message"), [('{"version": 2}', "needs a newer barymesh"), ('{"vers', "is damaged")]
)
def test_a_later_or_damaged_file_is_refused(tmp_path, text, message):
    (tmp_path / "member.json").write_text(text)
    with pytest.raises(SetupError, match=message):
        stored.read(tmp_path / "member.json", MemberFile)
