"""A seeded simulation of the production exchange under faults: `python -m tests.faultsim`.

A schedule picks a small job, then at each step one event: a message is sent, delivered, dropped,
duplicated or overtaken; a link breaks or is made; an agent computes, saves, crashes or returns.
"""

import argparse
import copy
import random
from collections import Counter
from functools import cache

import numpy as np

from barymesh import Gaussian, Grid, Histogram, Samples
from barymesh.errors import PeerError
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.exchange import Exchange

JOBS = 48
MOST_STEPS = 400_000
VARIANTS = [
    {"tolerance": 3e-2, "max_rounds": 40},
    {"max_rounds": 14, "debias": True},
    {"method": "accelerated", "batch": 3, "max_rounds": 12},
    {"method": "stochastic", "max_rounds": 12},
    {"method": "accelerated", "batch": "exact", "max_rounds": 9},
    {"tolerance": 1e-7, "max_rounds": 16, "gamma": 0.05},
]


@cache
def job(number):
    """Each agent's problem, and the interval between checkpoints."""
    rng = np.random.default_rng(number)
    names = [f"{'nwesm'[k]}{number}" for k in range(rng.integers(2, 6))]
    edges = named_edges(str(rng.choice(["path", "cycle", "star", "complete"])), names)
    settings = Settings(**{"gamma": 1.0} | VARIANTS[number % len(VARIANTS)])
    support, problems = Grid((0, 7, 8)), {}
    for name in names:
        measures = [
            Histogram(rng.random(8) ** 4),
            Gaussian(rng.uniform(1, 6), 0.7),
            Samples(rng.uniform(0, 7, 5)),
        ]
        member = Member(name, measures[rng.integers(3)], rng.uniform(0.5, 2))
        problems[name] = Problem(support, settings, (member,), tuple(e for e in edges if name in e))
    return problems, int(rng.choice([1, 2, 3, 7]))


def ending(exchange):
    [outcome] = exchange.engine.outcomes()
    return outcome.estimate.tobytes(), outcome.potential.tobytes(), outcome.rounds, outcome.history


def run_calmly(problems, interval=None):
    agents = {name: Exchange(problem, interval) for name, problem in problems.items()}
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


class Schedule:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.number = seed % JOBS
        self.problems, self.interval = job(self.number)
        self.names = list(self.problems)
        self.arcs = [arc for p in self.problems.values() for e in p.edges for arc in (e, e[::-1])]
        self.live, self.disk, self.unsaved, self.endings = {}, {}, set(), {}
        self.wires = {}
        self.events = Counter()
        # Storms come first and die down, so that every schedule can end.
        self.storm = self.rng.choice([0.003, 0.01, 0.03])

    def run(self):
        for step in range(MOST_STEPS):
            if len(self.endings) == len(self.names):
                return self.endings
            if self.rng.random() < self.storm / (1 + step / 3000):
                self.fault()
            elif self.rng.random() < 0.3:
                self.work(self.rng.choice(self.names))
            else:
                self.carry(*self.rng.choice(self.arcs))
        raise AssertionError("the job hangs")

    def work(self, name):
        agent = self.live.get(name)
        if agent is None:
            if self.rng.random() < 0.3:
                agent = self.live[name] = Exchange(self.problems[name], self.interval)
                if name in self.disk:
                    agent.restore(copy.deepcopy(self.disk[name]))
        elif name in self.unsaved:
            self.save(name)
        elif agent.ready:
            agent.advance()
            # The new message can leave before the checkpoint is on disk, as in the real agent.
            if agent.checkpoint_due:
                self.unsaved.add(name)
        elif agent.engine.finished:
            self.endings[name] = ending(agent)

    def save(self, name):
        self.disk[name] = copy.deepcopy(self.live[name].state())
        self.unsaved.discard(name)

    def carry(self, sender, receiver):
        if sender not in self.live or receiver not in self.live:
            return
        wire = self.wires.get((sender, receiver))
        if wire is None:
            for a, b in ((sender, receiver), (receiver, sender)):
                self.live[a].connect(b, self.live[b].position(a))
                self.wires[a, b] = []
        elif wire and self.rng.random() < 0.6:
            self.deliver(sender, receiver, wire.pop(0))
        elif message := self.live[sender].next_for(receiver):
            wire.append(message)

    def deliver(self, sender, receiver, message):
        if message is None:
            self.cut(sender, receiver)
            return
        try:
            self.live[receiver].receive(sender, message)
        except PeerError:
            self.events["refusal"] += 1
            self.cut(sender, receiver)

    def cut(self, a, b):
        for one, other in ((a, b), (b, a)):
            self.wires.pop((one, other), None)
            if one in self.live:
                self.live[one].disconnect(other)

    def crash(self, name):
        self.live.pop(name, None)
        self.unsaved.discard(name)
        self.endings.pop(name, None)
        for a, b in self.arcs:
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
        elif kind == "replay" and wire is not None:
            wire.insert(self.rng.randint(0, len(wire)), self.rng.choice(self.live[a]._logs[b]))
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


def check(seed):
    schedule = Schedule(seed)
    try:
        assert schedule.run() == calm(schedule.number), "the result differs from the calm run's"
    except Exception as error:
        replay = f"python -m tests.faultsim --first {seed} --count 1"
        raise AssertionError(f"{error!r}. Replay with: {replay}") from error
    return schedule.events


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    events = sum(map(check, range(arguments.first, arguments.first + arguments.count)), Counter())
    print(f"{arguments.count} schedules ended as their calm runs did, through {dict(events)}")
