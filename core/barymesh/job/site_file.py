"""Writing one agent's part of a job as a site file."""

from collections.abc import Mapping
from typing import Any

import msgspec
import yaml

from barymesh.job import schema
from barymesh.model.graphs import Graph
from barymesh.model.settings import Settings

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def keys_of(
    spec: schema.JobSpec, settings: Settings, graph: Graph, k: int, places: Mapping[str, str]
) -> dict[str, Any]:
    """The keys for agent k, whose site finds each file at the place given for the file's role."""
    agent = spec.agents[k]
    keys: dict[str, Any] = {
        "support": spec.support.placed(places),
        "cost": spec.cost,
        **_written_out(settings),
        "agent": msgspec.to_builtins(agent),
    }
    if agent.measure:
        keys["agent"]["measure"] = agent.measure.placed(places)
    privacy = msgspec.to_builtins(spec.privacy) or {}
    if settings.masked:
        privacy["masked"] = True
    if privacy:
        keys["privacy"] = privacy
    if graph.schedule:
        keys["schedule"] = [
            [b if a == agent.name else a for a, b in edges if agent.name in (a, b)]
            for edges in graph.schedule
        ]
    if spec.quorum:
        keys["quorum"] = spec.quorum
    if settings.masked or spec.quorum:
        keys["sites"] = [each.name for each in spec.agents if each.measure]
    return keys


def _written_out(settings: Settings) -> dict[str, Any]:
    """Defaults are included, so that sites on different releases still agree."""
    keys = {key: value for key, value in settings.stated().items() if value is not None}
    keys.pop("period", None)
    del keys["masked"]
    if keys["route"] == "edges":
        del keys["route"]
    return keys


def text_of(keys: Mapping[str, Any]) -> str:
    return yaml.dump(
        keys, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
