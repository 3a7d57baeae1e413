"""A seeded simulation of the production protocol under faults: `python -m tests.faultsim`.

A schedule picks a small job, then at each step one event: a message is sent, delivered, dropped,
duplicated or overtaken; a link breaks or is made; an agent computes, saves, crashes or returns.
"""

import argparse
import random
from collections import Counter
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np

from barymesh import Gaussian, Grid, Histogram, Samples
from barymesh.errors import PeerError
from barymesh.model.cohort import Cohort
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.privacy.membership import Participant
from barymesh.privacy.secure_aggregation import SiteMasks
from barymesh.privacy.vault import Vault
from barymesh.protocol.epochs import Announcement, Node
from barymesh.protocol.exchange import Exchange
from barymesh.solvers.families import solver_for

JOBS = 72
SUPPORT = Grid((0, 7, 8))
LONG = Grid((0, 7, 1003))
"""On it, vectors are quantised."""

MOST_STEPS = 400_000
VARIANTS = [
    {"tolerance": 3e-2, "max_rounds": 40},
    {"max_rounds": 14, "debias": True},
    {"method": "accelerated", "batch": 3, "max_rounds": 12},
    {"method": "stochastic", "max_rounds": 12},
    {"method": "accelerated", "batch": "exact", "max_rounds": 9},
    {"tolerance": 1e-7, "max_rounds": 16, "gamma": 0.05},
    {"tolerance": 3e-2, "max_rounds": 14, "debias": "smooth"},
    {"max_rounds": 7, "route": "tree", "debias": "smooth"},
    {"max_rounds": 7, "route": "tree", "masked": True, "gamma": 0.05},
    {"max_rounds": 7, "route": "tree", "masked": True, "debias": True},
    {"tolerance": 1e-3, "max_rounds": 20, "support": LONG},
    {"max_rounds": 14, "debias": True, "support": LONG},
    {"method": "accelerated", "batch": 3, "max_rounds": 9, "support": LONG},
    {"tolerance": 3e-2, "max_rounds": 30, "active": 0.5},
    {"max_rounds": 16, "active": 0.3, "support": LONG},
    {"max_rounds": 16, "period": 3, "debias": "smooth"},
    {"max_rounds": 7, "route": "tree", "masked": True, "reach": 2.0},
    # It converges before the search for far sites has ended.
    {"tolerance": 2.0, "gamma": 0.05},
]


@cache
def job(number):
    """Each agent's problem, and the interval between checkpoints."""
    rng = np.random.default_rng(number)
    keys = {"gamma": 1.0} | VARIANTS[number % len(VARIANTS)]
    support = keys.pop("support", SUPPORT)
    settings = Settings(**keys)
    count = rng.integers(4 if settings.masked else 2, 6)
    names = [f"{'nwesm'[k]}{number}" for k in range(count)]
    edges = named_edges(str(rng.choice(["path", "cycle", "star", "complete"])), names)
    members = [Member(name, random_measure(rng, support), rng.uniform(0.5, 2)) for name in names]
    if settings.route == "tree" and rng.random() < 0.5:
        members[0] = Member(names[0], None, 0.0)
    if settings.method == "sinkhorn" and rng.random() < 0.3:
        members[-1] = Member(names[-1], Cohort(rng.random((3, support.size)) ** 4), 3.0)
    period = settings.period or 0
    schedule = tuple(edges[k::period] for k in range(period))
    problems = split(settings, members, edges, support=support, schedule=schedule)
    return problems, int(rng.choice([1, 2, 3, 7]))


def random_measure(rng, support=SUPPORT):
    measures = [
        Histogram(rng.random(support.size) ** 4),
        Gaussian(rng.uniform(1, 6), 0.7),
        Samples(rng.uniform(0, 7, 5)),
    ]
    return measures[rng.integers(3)]


def split(settings, members, edges, quorum=None, support=SUPPORT, schedule=()):
    """One problem for each agent."""
    sites = tuple(member.name for member in members if member.measure)

    def at(name, edges):
        return tuple(edge for edge in edges if name in edge)

    return {
        m.name: Problem(
            support,
            settings,
            (m,),
            at(m.name, edges),
            sites,
            quorum,
            tuple(at(m.name, graph) for graph in schedule),
        )
        for m in members
    }


def ending(exchange):
    [outcome] = exchange.engine.outcomes()
    potential = b"" if outcome.potential is None else outcome.potential.tobytes()
    found = outcome.findings, outcome.own_warnings
    return outcome.estimate.tobytes(), potential, outcome.rounds, outcome.history, found


def run_calmly(problems, interval=None):
    agents = {
        name: Exchange(problem, solver_for, interval, participant=Participant())
        for name, problem in problems.items()
    }
    for name, agent in agents.items():
        for other in agent.neighbours:
            agent.connect(other, agents[other].position(name))
    while not all(agent.engine.finished for agent in agents.values()):
        for name, agent in agents.items():
            for other in agent.neighbours:
                agents[other].receive(name, agent.next_for(other))
        for agent in agents.values():
            agent.advance()
    return agents


@cache
def calm(number):
    return {name: ending(agent) for name, agent in run_calmly(*job(number)).items()}


@contextmanager
def masks_cover_one_value_each():
    """Watches every use of a mask, apart from the product's own guard."""
    cover, covered = SiteMasks.cover, {}

    def watched(site, number, parcel, figures, *, fits):
        masked = cover(site, number, parcel, figures, fits=fits)
        value = (parcel.scalars, parcel.words.tobytes())
        for key in site._pair_keys.values():
            first = covered.setdefault((site.entry.name, key, number), value)
            assert first == value, "a mask covers two values"
        return masked

    with mock.patch.object(SiteMasks, "cover", watched):
        yield


class Schedule:
    """Crashes and bad links, none of which may cost an epoch."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.number = seed % JOBS
        self.live, self.disk, self.vaults, self.endings = {}, {}, {}, {}
        self.unsaved = set()
        self.wires = {}
        self.events = Counter()
        # Storms come first and die down, so that every schedule can end.
        self.storm = self.rng.choice([0.003, 0.01, 0.03])
        self.set_up()

    def set_up(self):
        self.problems, self.interval = job(self.number)
        self.names = list(self.problems)
        self.arcs = [arc for p in self.problems.values() for e in p.edges for arc in (e, e[::-1])]

    def run(self):
        for step in range(MOST_STEPS):
            if len(self.endings) == len(self.names):
                assert self.endings == calm(self.number), "the result differs from the calm run's"
                return
            if self.rng.random() < self.storm / (1 + step / 3000):
                self.fault()
            else:
                self.go_on()
        raise AssertionError("the job hangs")

    def go_on(self):
        if self.rng.random() < 0.3:
            self.work(self.rng.choice(self.names))
        else:
            self.carry(*self.rng.choice(self.arcs))

    def new_node(self, name, problem, version="", **options):
        def vault_for(epoch):
            vaults = self.vaults.setdefault(name, {})
            context = repr((problem.sites, epoch))
            return vaults.setdefault(context, Vault(context))

        return Node(problem, solver_for, version, vault_for, interval=self.interval, **options)

    def start(self, name):
        node = self.live[name] = self.new_node(name, self.problems[name])
        if name in self.disk:
            node.restore(*self.read_disk(name))

    def read_disk(self, name):
        facts, state = self.disk[name]
        return facts, {key: array.copy() for key, array in state.items()}

    def work(self, name):
        node = self.live.get(name)
        if node is None:
            if self.rng.random() < 0.3:
                self.start(name)
        elif node.wanted:
            node.enter(*node.builder()())
        elif node.must_save or name in self.unsaved:
            self.save(name)
        elif node.ready:
            node.advance()
            # The new message can leave before the checkpoint is on disk, as in the real agent.
            if node.exchange.checkpoint_due:
                self.unsaved.add(name)
        elif node.exchange.engine.finished:
            self.finish(name, node)

    def finish(self, name, node):
        assert node.epoch.number == 0, f"a new epoch was called: {node.reason}"
        if name not in self.endings:
            self.endings[name] = ending(node.exchange)

    def save(self, name):
        node = self.live[name]
        if node.current:
            facts, state = node.state()
            self.disk[name] = facts, {key: array.copy() for key, array in state.items()}
            node.saved()
        self.unsaved.discard(name)

    def may_link(self, a, b):
        return a in self.live and b in self.live

    def carry(self, sender, receiver):
        wire = self.wires.get((sender, receiver))
        if wire is None:
            if self.may_link(sender, receiver):
                for a, b in ((sender, receiver), (receiver, sender)):
                    self.live[a].link_up(b)
                    self.wires[a, b] = []
        elif wire and self.rng.random() < 0.6:
            self.deliver(sender, receiver, wire.pop(0))
        elif item := self.live[sender].next_for(receiver):
            wire.append(item)

    def deliver(self, sender, receiver, item):
        if item is None:
            self.cut(sender, receiver)
        elif isinstance(item, Announcement):
            self.live[receiver].hear(sender, item)
        else:
            try:
                self.live[receiver].receive(sender, item)
            except PeerError:
                self.events["refusal"] += 1
                self.cut(sender, receiver)

    def cut(self, a, b):
        for one, other in ((a, b), (b, a)):
            if self.wires.pop((one, other), None) is not None and one in self.live:
                self.live[one].link_down(other)

    def crash(self, name):
        self.live.pop(name, None)
        self.unsaved.discard(name)
        self.endings.pop(name, None)
        for a, b in list(self.wires):
            if a == name:
                self.cut(a, b)

    def fault(self):
        kinds = ["drop", "duplicate", "delay", "replay"] * 3 + [
            "cut",
            "crash",
            "pair",
            "stop",
            "all",
        ]
        kind, (a, b) = self.rng.choice(kinds), self.rng.choice(self.arcs)
        wire = self.wires.get((a, b))
        if kind == "cut":
            self.cut(a, b)
        elif kind in ("crash", "pair", "all"):
            for name in {"crash": [a], "pair": [a, b], "all": self.names}[kind]:
                self.crash(name)
        elif kind == "stop" and a in self.live:
            self.save(a)
            self.crash(a)
        elif (
            wire is None
            or not self.live[a].is_met(b)
            or any(isinstance(x, Announcement) for x in wire)
        ):
            # A stream keeps its order. The faults below go further, but not across an announcement.
            return
        elif kind == "replay":
            log = self.live[a].exchange._logs[b]
            wire.insert(self.rng.randint(0, len(wire)), self.rng.choice(log))
        elif not wire:
            return
        elif kind == "drop":
            # A stream that loses data is found to be broken sooner or later: None marks that.
            del wire[self.rng.randrange(len(wire))]
            wire.append(None)
        elif kind == "duplicate":
            wire.append(self.rng.choice(wire))
        elif kind == "delay":
            wire.append(wire.pop(0))
        self.events[kind] += 1


def check(seed, kind=Schedule, module="faultsim"):
    schedule = kind(seed)
    try:
        with masks_cover_one_value_each():
            schedule.run()
    except Exception as error:
        replay = f"python -m tests.{module} --first {seed} --count 1"
        raise AssertionError(f"{error!r}. Replay with: {replay}") from error
    return schedule.events


def main(check, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    events = sum(map(check, range(arguments.first, arguments.first + arguments.count)), Counter())
    print(f"{arguments.count} schedules ended as their calm runs did, through {dict(events)}")


if __name__ == "__main__":
    main(check, __doc__)
