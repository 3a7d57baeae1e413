from collections import Counter, deque
from dataclasses import replace

import numpy as np
import pytest

from barymesh import Histogram
from barymesh.errors import DivergedError, PeerError
from barymesh.model.problem import Problem
from barymesh.protocol.exchange import Exchange, Position
from barymesh.simulation import solve
from barymesh.solvers.families import solver_for
from barymesh.solvers.fixed.sinkhorn_gossip import GossipSinkhorn
from tests import faultsim
from tests.known import l1


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_faults_never_change_the_answer(first):
    events = sum(map(faultsim.check, range(first, first + 50)), Counter())
    assert min(events[k] for k in ("drop", "duplicate", "delay", "cut", "crash", "pair", "all")) > 5


def keep_one_message_too_few(monkeypatch):
    start = Exchange.__init__

    def faulty(self, *arguments, **options):
        start(self, *arguments, **options)
        self._logs = {name: deque(log, log.maxlen - 1) for name, log in self._logs.items()}

    monkeypatch.setattr(Exchange, "__init__", faulty)


def forget_ages_on_restore(monkeypatch):
    restore = GossipSinkhorn.restore
    monkeypatch.setattr(
        GossipSinkhorn, "restore", lambda self, s: restore(self, s | {"ages": 0 * s["ages"]})
    )


def take_duplicates_as_new(monkeypatch):
    monkeypatch.setattr(Exchange, "receive", lambda self, name, m: self._inboxes[name].append(m))


@pytest.mark.parametrize(
    "bug", [keep_one_message_too_few, forget_ages_on_restore, take_duplicates_as_new]
)
def test_the_simulation_catches_a_planted_bug(bug, monkeypatch):
    for number in range(faultsim.JOBS):
        faultsim.calm(number)
    bug(monkeypatch)
    with pytest.raises(AssertionError, match=r"Replay with: python -m tests\.faultsim --first \d+"):
        list(map(faultsim.check, range(200)))


@pytest.mark.parametrize("number", range(12))
def test_the_simulator_matches_separate_agents(number):
    problems, _ = faultsim.job(number)
    one = next(iter(problems.values()))
    members = tuple(problem.members[0] for problem in problems.values())
    edges = tuple({edge for problem in problems.values() for edge in problem.edges})
    together = solve(Problem(one.support, one.settings, members, edges, one.sites))
    for name, agent in faultsim.run_calmly(problems).items():
        [alone] = agent.engine.outcomes()
        assert alone.rounds == together.rounds
        assert l1(alone.estimate, together.agents[name].estimate) < 1e-5
        assert alone.history[-1].disagreement == pytest.approx(together.disagreement, abs=1e-5)


class Pair:
    """Two agents in their first round."""

    def __init__(self):
        problems, _ = faultsim.job(0)
        one = next(iter(problems.values()))
        self.problems = {
            name: replace(
                one, members=(replace(one.members[0], name=name),), edges=(("a", "b"),), sites=()
            )
            for name in "ab"
        }
        self.a, self.b = (Exchange(problem, solver_for, 4) for problem in self.problems.values())
        self.a.connect("b", Position())
        self.b.connect("a", Position())
        while not self.a.engine.setup_length:
            self.step()

    def step(self):
        self.a.receive("b", self.b.next_for("a"))
        self.b.receive("a", self.a.next_for("b"))
        self.a.advance()
        self.b.advance()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"vector": bytes(28)}, "b sent a message of the wrong length"),
        ({"vector": b""}, "b sent a message of the wrong length"),
        ({"notes": bytes(8)}, "b sent a message of the wrong length"),
        ({"vector": np.full(8, np.nan, "f4").tobytes()}, "b sent NaN or infinity"),
        ({"vector": np.full(8, -np.inf, "f4").tobytes()}, "b sent NaN or infinity"),
        ({"notes": np.full(5, np.nan).tobytes()}, "b sent NaN or infinity"),
        ({"exchange": 10**9}, "b sent exchange 1000000000, too far ahead"),
    ],
)
def test_a_bad_message_is_refused_and_does_no_harm(change, complaint):
    pair = Pair()
    good = pair.b.next_for("a")
    with pytest.raises(PeerError, match=complaint):
        pair.a.receive("b", replace(good, **change))
    assert pair.a.waiting_for == ["b"]
    pair.a.receive("b", good)
    assert pair.a.ready


def test_a_flood_of_messages_is_not_buffered():
    pair = Pair()
    good = pair.b.next_for("a")
    for ahead in range(pair.a.interval + 3):
        pair.a.receive("b", replace(good, exchange=good.exchange + ahead))
    with pytest.raises(PeerError, match="too far ahead"):
        pair.a.receive("b", replace(good, exchange=good.exchange + ahead + 1))


def test_an_agent_that_returns_with_other_data_is_stopped():
    pair = Pair()
    saved = {key: value.copy() for key, value in pair.a.state().items()}
    pair.step()
    pair.step()
    problem = pair.problems["a"]
    member = replace(problem.members[0], measure=Histogram(np.arange(8)))
    changed = Exchange(replace(problem, members=(member,)), solver_for, 4)
    changed.restore(saved)
    changed.connect("b", pair.b.position("a"))
    pair.b.connect("a", changed.position("b"))
    changed.receive("b", pair.b.next_for("a"))
    with pytest.raises(DivergedError, match="b holds messages from this agent that it does not"):
        changed.advance()


def test_lost_state_is_named_at_both_ends():
    pair = Pair()
    pair.step()
    pair.step()
    fresh = Exchange(pair.problems["a"], solver_for, 4)
    with pytest.raises(DivergedError, match="a asks for exchange 0: it lost its state"):
        pair.b.connect("a", fresh.position("b"))
    with pytest.raises(DivergedError, match="whose state goes back to exchange 0"):
        fresh.connect("b", pair.b.position("a"))
