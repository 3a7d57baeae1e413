"""From the graph keys of job files and site files to graphs."""

import msgspec
from msgspec.structs import replace

from barymesh.job import schema
from barymesh.model import graphs
from barymesh.model.graphs import Graph


def of_job(spec: schema.JobSpec, names: list[str]) -> Graph:
    """The whole graph."""
    callers = [agent.name for agent in spec.agents if not agent.inbound]
    described = spec.graph or schema.RandomSpec()
    if isinstance(described, schema.SequenceSpec):
        return graphs.sequence(described.graphs, names, callers)
    if isinstance(described, schema.EdgesSpec):
        return Graph(graphs.listed_edges(described.edges, names, callers), described.active)
    options = msgspec.to_builtins(replace(described, active=None))
    edges = graphs.named_edges(options.pop("kind"), names, spec.seed, callers=callers, **options)
    return Graph(edges, described.active)


def of_site(spec: schema.SiteSpec) -> Graph:
    """What a site file says of the graph. The edges themselves come from the coordinator."""
    name = spec.agent.name
    turns = spec.schedule or ()
    schedule = tuple(tuple((name, other) for other in neighbours) for neighbours in turns)
    return Graph((), spec.active, schedule)
