"""Reading job files, and cutting them into one site file for each agent."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from barymesh import building
from barymesh.errors import InputError
from barymesh.job import for_graphs, for_images, private, schema, site_file
from barymesh.job.build import build_measure, build_support
from barymesh.job.fingerprint import fingerprint_of
from barymesh.job.for_free import FreeSpec
from barymesh.job.for_images import ImageSpec
from barymesh.job.question import Assignment, Question, question_of
from barymesh.job.spec import blame
from barymesh.job.syntax import read_tree
from barymesh.job.typed import convert
from barymesh.model.cohort import Cohort
from barymesh.model.graphs import Graph
from barymesh.model.measures import Measure
from barymesh.model.privacy import Privacy, check_enough_sites
from barymesh.model.problem import (
    Edge,
    Member,
    Problem,
    check_name,
    check_names,
    check_quorum,
)
from barymesh.model.settings import Settings
from barymesh.model.supports import Space
from barymesh.notices import warn
from barymesh.privacy.release import check_releasable

S = TypeVar("S", bound=schema.SharedSpec)

_UNASSIGNED = Assignment()


@dataclass(frozen=True)
class Job:
    """A checked job. No agent's data has been read yet."""

    path: Path
    spec: schema.JobSpec
    support: Space
    settings: Settings
    graph: Graph
    question: Question

    @property
    def edges(self) -> tuple[Edge, ...]:
        return self.graph.edges

    @property
    def names(self) -> list[str]:
        return [agent.name for agent in self.spec.agents]

    @cached_property
    def identity(self) -> str:
        """A digest of the graph alone, by which the coordinator tells jobs apart."""
        graph = json.dumps([sorted(self.names), self.edges, *self.graph.schedule])
        return f"job-{hashlib.sha256(graph.encode()).hexdigest()[:12]}"

    @property
    def sites(self) -> tuple[str, ...]:
        """The agents that hold data."""
        return tuple(agent.name for agent in self.spec.agents if agent.measure)

    @property
    def fingerprint(self) -> dict[str, str]:
        """What neighbours must agree on, by job key."""
        shared = (self.support, self.settings, self.sites, self.spec.quorum)
        return fingerprint_of(self.identity, *shared, self.question.identity)

    def member(self, k: int) -> Member:
        """Read and check the data of agent number k."""
        return _member(self.path, self.spec.agents[k], f"agents[{k}]", self.spec, self.support)

    def problem(self) -> Problem:
        """With the sites' own data, to which `with_noise` adds the noise that they ask for."""
        members = tuple(self.member(k) for k in range(len(self.spec.agents)))
        self.compare_places()
        return building.build_problem(self.support, self.settings, members, self.graph)

    def check_data(self, look: Callable[[Member], None] = lambda member: None) -> None:
        """Raise and warn as `problem` does, holding one member at a time, which `look` sees."""

        def member(k: int) -> Member:
            look(found := self.member(k))
            return found

        self.compare_places()
        warn(*building.review(self.support, self.settings, map(member, range(len(self.names)))))

    def compare_places(self) -> None:
        """Warn of volumes that lie differently in the world, which no one site can see."""
        measures = (agent.measure for agent in self.spec.agents)
        for_images.compare_places(self.spec.support, measures, self.path.parent)

    def files(self, k: int) -> dict[str, Path]:
        """The files that agent k needs, by role. Its own data's roles begin with `measure`."""
        folder = self.path.parent.absolute()
        measure = self.spec.agents[k].measure
        return (measure.files(folder) if measure else {}) | self.spec.support.files(folder)

    def site_text(self, k: int, place: Callable[[str, Path], str] | None = None) -> str:
        """The site file of agent k. `place(role, file)` says where the site will find a file."""
        agent = self.spec.agents[k]
        places = {r: place(r, path) if place else str(path) for r, path in self.files(k).items()}
        head = {"version": schema.VERSION, "job": self.identity, **self.question.site_keys(agent)}
        return site_file.text_of(
            head | site_file.keys_of(self.spec, self.settings, self.graph, k, places)
        )


@dataclass(frozen=True)
class Site:
    """All that one agent is told before it meets the coordinator."""

    job: str
    support: Space
    settings: Settings
    member: Member
    sites: tuple[str, ...] = ()
    quorum: int | None = None
    inbound: bool = True
    schedule: tuple[tuple[Edge, ...], ...] = ()
    assignment: Assignment = _UNASSIGNED

    def fingerprint(self, graph: str | None = None) -> dict[str, str]:
        """As `Job.fingerprint`. `graph` is the coordinator's identity of the job, if later."""
        shared = (self.support, self.settings, self.sites, self.quorum)
        return fingerprint_of(graph or self.job, *shared, self.assignment.question)

    def problem(self, neighbours: Sequence[str]) -> Problem:
        edges = tuple((self.member.name, other) for other in neighbours)
        return Problem(
            self.support,
            self.settings,
            (self.member,),
            edges,
            self.sites,
            self.quorum,
            self.schedule,
        )


def load_job(path: Path, overrides: Mapping[str, Any] | None = None) -> Job:
    spec = replace(_read(path, schema.JobSpec), **overrides or {})
    spec = _filled_in(path, spec, {f"agents[{k}]": agent for k, agent in enumerate(spec.agents)})
    spec = _on_a_support_that_suits(path, spec)
    if (overrides or {}).get("method"):
        spec = _unmasked_if_need_be(spec)
    with blame(path):
        names = [agent.name for agent in spec.agents]
        check_names(names)
        graph = for_graphs.of_job(spec, names)
        support, settings = _shared(spec, spec.agents, graph, path.parent)
        weights = {agent.name: agent.stated_weight for agent in spec.agents}
        noisy = [agent.name for agent in spec.agents if privacy_of(spec, agent).epsilon]
        warn(*building.review_weights(weights, masked=settings.masked, noisy=noisy))
        check_quorum(spec.quorum, sum(bool(a.measure) for a in spec.agents), masked=settings.masked)
    question = question_of(spec.agents, masked=settings.masked, has_quorum=bool(spec.quorum))
    return Job(path, spec, support, settings, graph, question)


def _on_a_support_that_suits(path: Path, spec: schema.JobSpec) -> schema.JobSpec:
    """The paper's methods need a fixed support, and choosing one takes every site's data."""
    if spec.method == "sinkhorn" or not isinstance(spec.support, FreeSpec):
        return spec
    from barymesh.job.fallback import for_fixed_method

    with blame(f"{path}: support"):
        free = spec.support.build(spec.cost)
    members = (_member(path, a, f"agents[{k}]", spec, free) for k, a in enumerate(spec.agents))
    measures = (member.measure for member in members if member.measure)
    is_private = any(privacy_of(spec, agent).epsilon for agent in spec.agents)
    return for_fixed_method(spec, free, measures, is_private=is_private)


def _unmasked_if_need_be(spec: schema.JobSpec) -> schema.JobSpec:
    """Only local runs have overrides, and whoever starts one can read all the data anyway."""
    method = spec.method
    if method != "sinkhorn" and spec.privacy and spec.privacy.masked:
        warn(f"the {method} method needs its neighbours' own vectors, so this run is not masked.")
        return replace(spec, privacy=replace(spec.privacy, masked=False))
    return spec


def read_site_spec(path: Path) -> schema.SiteSpec:
    """A site file's keys, without any of the files that they name."""
    return _read(path, schema.SiteSpec)


def load_site(path: Path) -> Site:
    spec = read_site_spec(path)
    spec = _filled_in(path, spec, {"agent": spec.agent})
    with blame(path):
        check_name(spec.agent.name, "agent.name")
        graph = for_graphs.of_site(spec)
        support, settings = _shared(spec, [spec.agent], graph, path.parent)
        sites = tuple(spec.sites or ())
        if settings.masked or spec.quorum:
            _check_sites(sites, spec.agent)
            check_quorum(spec.quorum, len(set(sites)), masked=settings.masked)
        if settings.masked:
            check_enough_sites(len(set(sites)))
    member = _member(path, spec.agent, "agent", spec, support)
    for_images.compare_places(spec.support, [spec.agent.measure], path.parent)
    warn(*building.review(support, settings, [member], one_site=True))
    return Site(
        spec.job,
        support,
        settings,
        member,
        sites,
        spec.quorum,
        spec.agent.inbound,
        graph.schedule,
        Assignment.of(spec),
    )


def _check_sites(sites: Sequence[str], agent: schema.AgentSpec) -> None:
    if not sites or (agent.name in sites) != (agent.measure is not None):
        raise InputError(
            "sites: with masks or a quorum it lists every agent that holds data, and no relay. "
            "Set those keys in the job, and write the site files again with `barymesh deploy`."
        )


def load_either(path: Path) -> Job | Site:
    """A job file or a site file, whichever this is."""
    tree = read_tree(path)
    is_site = isinstance(tree, dict) and "agent" in tree and "job" in tree
    return load_site(path) if is_site else load_job(path)


def _read(path: Path, kind: type[S]) -> S:
    tree = read_tree(path)
    with blame(path):
        version = tree.get("version", "1") if isinstance(tree, dict) else "1"
        if isinstance(version, str) and convert(version, int) > schema.VERSION:
            raise InputError(f"version: {version} is newer than this barymesh reads. Upgrade it.")
        return convert(tree, kind)


def _filled_in(path: Path, spec: S, agents: Mapping[str, schema.AgentSpec]) -> S:
    """With what a free support leaves to the measures written out, so that site files hold it."""
    if any(privacy_of(spec, agent).epsilon for agent in agents.values() if agent.measure):
        with blame(path):
            private.check_public(spec)
    if not isinstance(spec.support, FreeSpec):
        return spec
    listed = list(agents.items())

    def read(k: int, support: Space) -> Measure:
        field, agent = listed[k]
        assert agent.measure is not None
        with blame(f"{field}.measure"):
            return build_measure(agent.measure, spec, support, path.parent)

    with blame(path):
        measures = [agent.measure for agent in agents.values()]
        filled = replace(spec, support=spec.support.filled_in(measures, read))
        return private.columnwise_if_wide(filled)


def _shared(
    spec: schema.SharedSpec, agents: Sequence[schema.AgentSpec], graph: Graph, folder: Path
) -> tuple[Space, Settings]:
    with blame("support"):
        support = build_support(spec, folder)
    masked = any(privacy_of(spec, agent).masked for agent in agents)
    weights = {agent.name: agent.stated_weight for agent in agents}
    choices = {key: getattr(spec, key) for key in building.CHOICES}
    return support, building.checked_settings(support, choices, weights, graph, masked=masked)


def privacy_of(shared: schema.SharedSpec, agent: schema.AgentSpec) -> Privacy:
    of_job, own = (Privacy.of(msgspec.to_builtins(each.privacy)) for each in (shared, agent))
    return of_job.tightened(own)


def _member(
    path: Path, spec: schema.AgentSpec, field: str, shared: schema.SharedSpec, support: Space
) -> Member:
    with blame(f"{path}: {field}.measure"):
        measure = (
            build_measure(spec.measure, shared, support, path.parent) if spec.measure else None
        )
    weight = spec.stated_weight
    if spec.weight is None and isinstance(measure, Cohort):
        weight = float(len(measure.images))
    with blame(f"{path}: {field}"):
        member = Member(
            spec.name,
            measure,
            weight,
            privacy_of(shared, spec),
            selection=private.selection_of(spec.measure),
        )
        if member.privacy.epsilon and isinstance(spec.measure, ImageSpec):
            raise InputError(
                "privacy.epsilon: an image is not a count of people, and one person may be all of "
                "it, so noise on its pixels guarantees nothing. Use privacy.masked instead."
            )
        check_releasable(member, support)
    return member
