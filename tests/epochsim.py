"""The fault simulation with a changing mesh: `python -m tests.epochsim`.

Beside crashes and cut links, sites join and leave the job, stay away, lose their disks, change
their data or their kind of CPU, and the network splits. Every answer must be that of a calm job
on the same members and data, and once the storm is over all must have the answer of the latest.
"""

from functools import cache

import numpy as np

from barymesh import Histogram
from barymesh.model.graphs import named_edges
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.model.settings import Settings
from tests import faultsim
from tests.faultsim import Schedule, ending, run_calmly, split

MOST_STEPS = 20_000
VARIANTS = [
    {"max_rounds": 2},
    {"max_rounds": 2, "method": "accelerated", "batch": 2},
    {"max_rounds": 2, "debias": True},
    {"max_rounds": 1, "route": "tree", "masked": True},
    {"max_rounds": 1, "route": "tree", "masked": True},
]
GRAPHS = ["complete", "star", "cycle", "path", "complete"]
FAULTS = ["cut", "crash", "stop", "disk", "data", "cpu", "away", "split", "members"]


def settings_of(number):
    return Settings(1.0, **VARIANTS[number % len(VARIANTS)])


def forbids_differences(number):
    return number % len(VARIANTS) == 4


@cache
def member(number, name, version, cpu=0):
    """Another CPU is stood in for by a change in the data's sixth digit."""
    masses = np.random.default_rng([ord(name), version]).random(8) + 0.1
    masses[0] *= 1 + 3e-6 * cpu
    privacy = Privacy(allow_differences=not forbids_differences(number))
    return Member(name, Histogram(masses), 1 + ord(name) % 3, privacy)


@cache
def graph(number, names):
    return named_edges(GRAPHS[number // len(VARIANTS) % len(GRAPHS)], names)


@cache
def calm(variant, versions, edges):
    members = [member(variant, name, int(version)) for name, version in versions]
    agents = run_calmly(split(settings_of(variant), members, edges))
    return {name: ending(agent) for name, agent in agents.items()}


class Epochs(Schedule):
    def set_up(self):
        self.interval = self.rng.choice([2, 3, 7])
        self.settings = settings_of(self.number)
        self.everyone = "abcde" if self.settings.masked else "abcd"
        self.members = self.everyone[:-1]
        self.names = list(self.members)
        self.versions = dict.fromkeys(self.everyone, 0)
        self.cpus = dict.fromkeys(self.everyone, 0)
        self.running, self.saved_as = {}, {}
        """By agent: the members and the version of its data, now and in its checkpoint."""
        self.away, self.side = set(), set()
        self.links_used, self.answers, self.senders = {}, {}, {}
        self.begun = set()
        self.list_arcs()

    def list_arcs(self):
        self.arcs = [arc for e in graph(self.number, self.members) for arc in (e, e[::-1])]

    def run(self):
        for _ in range(self.rng.randint(1, 3)):
            for _ in range(self.rng.choice([10, 40, 100, 250])):
                self.go_on()
            self.fault()
            for _ in range(self.rng.choice([0, 0, 300]) if self.away or self.side else 0):
                self.go_on()
        self.away, self.side = set(), set()
        for _ in range(MOST_STEPS):
            if self.is_at_rest():
                return
            self.go_on()
        raise AssertionError("the mesh hangs")

    def go_on(self):
        """One agent does all that it can, but for a step that it happens to put off."""
        name = self.rng.choice(self.names)
        if name in self.away:
            return
        is_stale = name in self.live and self.running[name] != (self.members, self.versions[name])
        if is_stale and self.rng.random() < 0.3:
            # It notices the change, as a watching agent does.
            self.save(name)
            self.crash(name)
        self.work(name)
        node = self.live.get(name)
        if node and node.current and (membership := node.current.engine.membership):
            self.note_membership(name, node, membership)
        for other in node.neighbours if node else ():
            for arc in ((name, other), (other, name)):
                self.carry(*arc)
                self.carry(*arc)
            is_out_of_reach = other in self.away or (name in self.side) != (other in self.side)
            is_refused = other in self.live and not self.live[other].admits(name)
            chance = 0.3 if is_out_of_reach else 0.01 * is_refused
            if chance and other not in node.away and self.rng.random() < chance:
                node.give_up(other)

    def note_membership(self, name, node, membership):
        # An agent that has lost its disk may begin an epoch again, with others.
        run = (self.running[name][0], node.epoch, membership.precedent.digest)
        self.links_used[run, name] = node.current.neighbours
        if not forbids_differences(self.number) or not node.current.engine.route:
            return
        self.begun.add(tuple(membership.versions.items()))
        if not node.must_save:
            # Masked terms show nothing until every site has sent its own, and there is a total.
            self.senders.setdefault(tuple(membership.versions.items()), set()).add(name)
            totalled = [sites for sites, sent in self.senders.items() if len(sent) == len(sites)]
            assert len(totalled) <= 1 or self.events["disk"], "masked sums of two rosters"

    def start(self, name):
        now = self.running[name] = (self.members, self.versions[name])
        members = [member(self.number % 5, n, self.versions[n], self.cpus[n]) for n in self.members]
        quorum = max(len(members) // 2 + 1, 3 if self.settings.masked else 1)
        problem = split(self.settings, members, graph(self.number, self.members), quorum)[name]
        node = self.live[name] = self.new_node(name, problem, str(now[1]), watching=True)
        if name in self.disk:
            change = "a change" if self.saved_as[name] != now else None
            node.restore(*self.read_disk(name), change=change)

    def save(self, name):
        if self.live[name].current:
            self.saved_as[name] = self.running[name]
        super().save(name)

    def may_link(self, a, b):
        return (
            super().may_link(a, b)
            and self.running[a][0] == self.running[b][0]
            and (a in self.side) == (b in self.side)
            and self.live[a].admits(b)
            and self.live[b].admits(a)
        )

    def finish(self, name, node):
        job, membership = self.running[name][0], node.exchange.engine.membership
        versions = tuple(membership.versions.items())
        if self.endings.get(name) == (job, node.epoch, versions):
            return
        self.endings[name] = (job, node.epoch, versions)
        self.events["answer without some" if membership.absent else "answer"] += 1
        assert 2 * len(versions) > len(job), "a minority answered"
        first = self.answers.setdefault((job, node.epoch.number), (node.epoch, versions))
        assert first == (node.epoch, versions) or self.events["disk"], "an epoch has two answers"
        self.note_membership(name, node, membership)
        run = (job, node.epoch, membership.precedent.digest)
        links = {(a, b) for a, _ in versions for b in self.links_used[run, a]}
        edges = tuple(sorted(link for link in links if link[0] < link[1]))
        found, right = ending(node.exchange), calm(self.number % 5, versions, edges)[name]
        if self.events["cpu"]:
            gap = np.abs(np.frombuffer(found[0]) - np.frombuffer(right[0])).sum()
            assert gap < 1e-4, "the result differs from the calm run's"
        else:
            assert found == right, "the result differs from the calm run's"

    def is_at_rest(self):
        latest = tuple((name, str(self.versions[name])) for name in self.members)
        if all(self.endings.get(name, ())[::2] == (self.members, latest) for name in self.names):
            return True
        if not forbids_differences(self.number) or not self.begun:
            return False
        # Such a job may keep its first answer, or have none, but only if something did change.
        nodes = [self.live.get(name) for name in self.names]
        ended = [node.current for node in nodes if node and node.current and node.current.is_over]
        return bool(ended) and self.begun != {latest}

    def fault(self):
        kind, name = self.rng.choice(FAULTS), self.rng.choice(self.names)
        self.events[kind] += 1
        if kind == "cut":
            self.cut(*self.rng.choice(self.arcs))
        elif kind == "data":
            self.versions[name] = 1 - self.versions[name]
        elif kind == "split":
            self.side = set(self.rng.sample(self.names, len(self.names) // 2))
            for a, b in list(self.wires):
                if (a in self.side) != (b in self.side):
                    self.cut(a, b)
        elif kind == "members":
            self.change_members()
        else:
            if kind == "stop" and name in self.live:
                self.save(name)
            self.crash(name)
            if kind == "disk":
                self.wipe(name)
            elif kind == "cpu":
                self.cpus[name] += 1
            elif kind == "away":
                self.away.add(name)

    def wipe(self, name):
        self.disk.pop(name, None)
        self.vaults.pop(name, None)

    def change_members(self):
        last = self.everyone[-1]
        self.events["leave" if last in self.members else "join"] += 1
        self.members = self.everyone[:-1] if last in self.members else self.everyone
        self.names = list(self.members)
        self.crash(last)
        self.list_arcs()


def check(seed):
    return faultsim.check(seed, Epochs, "epochsim")


if __name__ == "__main__":
    faultsim.main(check, __doc__)
