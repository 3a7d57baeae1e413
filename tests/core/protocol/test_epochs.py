import gc
import tracemalloc
from collections import Counter

import pytest

from barymesh.privacy.membership import Membership
from barymesh.privacy.secure_aggregation import SiteMasks
from barymesh.protocol.epochs import Node
from barymesh.protocol.exchange import Exchange
from tests import epochsim


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_each_epoch_answers_as_a_calm_job_on_its_members_and_data(first):
    events = sum(map(epochsim.check, range(first, first + 100)), Counter())
    assert min(events[kind] for kind in (*epochsim.FAULTS, "join", "answer without some")) > 2


def let_a_minority_answer(monkeypatch):
    monkeypatch.setattr(Membership, "_shortage", lambda self: None)


def allow_any_difference(monkeypatch):
    monkeypatch.setattr(Membership, "_difference", lambda self, entries: None)


def use_a_mask_again(monkeypatch):
    monkeypatch.setattr(SiteMasks, "_use_once", lambda *_: None)
    monkeypatch.setattr(epochsim, "FAULTS", ["cpu"])


def keep_the_epoch_after_a_change(monkeypatch):
    restore = Node.restore
    monkeypatch.setattr(Node, "restore", lambda self, *saved, change: restore(self, *saved))
    monkeypatch.setattr(Exchange, "_verify", lambda self: None)


@pytest.mark.parametrize(
    ("bug", "seeds", "complaint"),
    [
        (let_a_minority_answer, range(0, 1000, 5), "a minority answered"),
        (allow_any_difference, range(4, 1000, 5), "masked sums of two rosters"),
        (use_a_mask_again, range(3, 1000, 5), "a mask covers two values"),
        (keep_the_epoch_after_a_change, range(0, 1000, 5), "Replay with"),
    ],
)
def test_the_simulation_catches_a_planted_bug(bug, seeds, complaint, monkeypatch):
    bug(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        list(map(epochsim.check, seeds))


def test_epochs_leave_nothing_behind_in_memory():
    mesh = epochsim.Epochs(0)

    def memory_after(epochs):
        for _ in range(epochs):
            mesh.versions["a"] = 1 - mesh.versions["a"]
            while not mesh.is_at_rest():
                mesh.go_on()
        for record in (mesh.vaults, mesh.links_used, mesh.answers):
            record.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    memory_after(3)
    tracemalloc.start()
    try:
        early, late = memory_after(4), memory_after(30)
    finally:
        tracemalloc.stop()
    assert mesh.live["b"].epoch.number >= 36
    assert late - early < 30_000
