"""The job inside a question: which keys it may have, and the job file that it stands for.

Keys are allowed by name. One that a later release adds to job files is refused until it is listed
here, so a question cannot reach a file or a column through a key that nobody thought of.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from barymesh.errors import InputError
from barymesh.job import schema
from barymesh.job.load import Job, load_job
from barymesh.model.privacy import Privacy
from barymesh_federation import stored

Keys = dict[str, Any]

ARRAYS = {"points": "path", "cost_matrix": "cost_matrix"}
"""The arrays that a question may carry, and the support's key that names each one's file."""

_JOB = (
    "version support cost gamma method tolerance max_rounds seed batch epsilon lambda_max debias "
    "route robust reach quorum privacy graph agents"
)
_PRIVACY = "masked epsilon"
_AGENT = "name weight measure"
_GRAPH = "kind active probability degree edges graphs"
_SUPPORTS = {
    "free": "columns atoms scale bounds by keys levels joint covariates",
    "grid": "axes fitted",
    "circle": "points",
    "image": "shape spacing affine names unit crs sign",
    "points": "",
}
_MEASURES = {
    "samples": "columns weight_column where missing",
    "quantiles": "column level_column where missing",
    "histogram": "column coordinates where missing",
    "image": "invert channel background threshold clip missing palette labels",
}
_COLUMN_KEYS = ("columns", "column", "coordinates", "level_column", "weight_column", "where")
_SITE_KEYS = ("sheet", "decimal", "encoding", "mask", "variable", "budget")


@dataclass(frozen=True)
class AskedJob:
    """A job that names datasets and columns, and nothing else of a site."""

    keys: Keys

    @staticmethod
    def parse(text: str) -> "AskedJob":
        try:
            keys = msgspec.json.decode(text)
        except (msgspec.MsgspecError, RecursionError):
            raise InputError("the job is not JSON.") from None
        check_keys(keys)
        job = AskedJob(keys)
        try:
            msgspec.convert(job.with_paths(), schema.JobSpec)
        except msgspec.ValidationError as error:
            raise InputError(f"the job is malformed: {error}.") from None
        job._check_needs_no_data()
        return job

    @property
    def support(self) -> Keys:
        return dict(self.keys["support"])

    @property
    def by(self) -> list[str]:
        return list(self.support.get("by") or ())

    @property
    def covariates(self) -> list[str]:
        return list(self.support.get("covariates") or ())

    @property
    def privacy(self) -> Privacy:
        return Privacy.of(self.keys.get("privacy"))

    @property
    def measures(self) -> dict[str, Keys]:
        """By site."""
        return {agent["name"]: agent["measure"] for agent in self.keys["agents"]}

    @property
    def weights(self) -> dict[str, float]:
        return {agent["name"]: agent.get("weight") or 1.0 for agent in self.keys["agents"]}

    def columns(self, site: str) -> list[str]:
        """Every column of the site's dataset that the job reads, filters on or groups by."""
        named = [*self.by, *self.covariates]
        for key in _COLUMN_KEYS:
            value = self.measures[site].get(key) or ()
            named += [value] if isinstance(value, str) else value
        return list(dict.fromkeys(named))

    def with_paths(self) -> Keys:
        """As a job file's keys, with each dataset's name for a path."""
        agents = [a | {"measure": with_path(a["measure"], "dataset")} for a in self.keys["agents"]]
        return self.keys | {"agents": agents}

    def load(
        self,
        folder: Path,
        arrays: Mapping[str, bytes],
        agents: Mapping[str, Keys],
        *,
        quorum: int | None = None,
        found: Keys | None = None,
    ) -> Job:
        """Write and check the job of some of the sites. It reads nobody's data.

        `agents` has each of those sites' further keys, and `found` the support's.
        """
        keys = self.with_paths()
        keys["agents"] = [a | agents[a["name"]] for a in keys["agents"] if a["name"] in agents]
        keys["support"] = self.support | (found or {})
        for role in ARRAYS.keys() & arrays.keys() if self.support["kind"] == "points" else ():
            stored.write(folder / f"{role}.npy", arrays[role])
            keys["support"][ARRAYS[role]] = f"{role}.npy"
        keys["quorum"] = quorum
        if quorum:
            # Going on without a site gives a second answer, and the approval is consent to that.
            keys["privacy"] = keys.get("privacy", {}) | {"allow_differences": True}
        if graph := keys.get("graph"):
            keys["graph"] = _among(graph, list(agents))
        path = folder / "job.yaml"
        stored.write(path, json.dumps(keys, ensure_ascii=False).encode())
        try:
            return load_job(path)
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{path}: ")) from None

    def load_for_checking(self, folder: Path, arrays: Mapping[str, bytes]) -> Job:
        """With all the sites, and with made-up keys and levels where the data will give them."""
        found: Keys = {}
        if self.by and not self.support.get("keys"):
            found["keys"] = [["?"] * len(self.by)]
        is_quantiles = any(measure["kind"] == "quantiles" for measure in self.measures.values())
        if is_quantiles and self.support["kind"] == "free" and not self.support.get("levels"):
            found["levels"] = [0.5]
        everyone: dict[str, Keys] = {name: {} for name in self.measures}
        quorum = self.keys.get("quorum")
        return self.load(folder, arrays, everyone, quorum=quorum, found=found)

    def _check_needs_no_data(self) -> None:
        """A job file may leave these to the data, which nobody holds all of in a federation."""
        is_free = self.support["kind"] == "free"
        if is_free and self.keys.get("method", "sinkhorn") != "sinkhorn":
            raise InputError("support: the paper's methods need a fixed one. Give a grid.")
        if is_free and not self.support.get("columns"):
            raise InputError("support.columns: name the columns to ask about.")
        for k, agent in enumerate(self.keys["agents"]):
            measure = agent["measure"]
            needed = {"samples": ["columns"], "quantiles": ["column", "level_column"]}
            for key in needed.get(measure["kind"], ()):
                if not measure.get(key):
                    raise InputError(f"agents[{k}].measure.{key}: name what to ask about.")
            if agent.get("weight") == 0:
                raise InputError(f"agents[{k}].weight: 0 will not do. Leave the site out instead.")


def with_path(measure: Keys, path: object) -> Keys:
    return {key: value for key, value in measure.items() if key != "dataset"} | {"path": path}


def check_keys(job: object) -> None:
    """Refuse every key that is not known to be harmless."""
    keys = _allow(job, "", _JOB)
    _allow_kind(keys.get("support"), "support", _SUPPORTS)
    _allow(keys.get("privacy", {}), "privacy", _PRIVACY)
    _allow(keys.get("graph", {}), "graph", _GRAPH)
    if not isinstance(agents := keys.get("agents"), list):
        raise InputError("agents: list the sites to ask.")
    for k, agent in enumerate(agents):
        measure = _allow(agent, f"agents[{k}]", _AGENT).get("measure")
        check_measure(measure, f"agents[{k}].measure")


def check_measure(measure: object, field: str) -> None:
    if measure is None:
        raise InputError(f"{field}: it is missing. The hub relays by itself, so list only sites.")
    dataset = _allow_kind(measure, field, _MEASURES, "dataset").get("dataset")
    if not isinstance(dataset, str) or not dataset:
        raise InputError(f"{field}.dataset: name one of the datasets that the sites list.")


def _allow_kind(part: object, field: str, kinds: Mapping[str, str], more: str = "") -> Keys:
    kind = part.get("kind") if isinstance(part, dict) else None
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"{field}.kind: in a question it is one of {', '.join(kinds)}.")
    return _allow(part, field, f"kind {more} {kinds[kind]}")


def _allow(part: object, field: str, allowed: str) -> Keys:
    if not isinstance(part, dict):
        raise InputError(f"{field or 'the job'}: write keys and values, as `key: value`.")
    for key in part.keys() - allowed.split():
        remedy = f"The keys here are {', '.join(allowed.split())}."
        if key == "path":
            remedy = "Write `dataset: NAME` in its place."
        elif key in _SITE_KEYS:
            remedy = "Remove it: each site sets it in its node.yaml."
        raise InputError(
            f"{field}.{key:.60}: a question cannot have this key. {remedy}".lstrip(".")
        )
    return part


def _among(graph: Keys, names: Sequence[str]) -> Keys:
    """The graph without the edges of the sites that take no part."""

    def kept(edges: list[list[str]]) -> list[list[str]]:
        return [edge for edge in edges if all(end in names for end in edge)]

    if "edges" in graph:
        return graph | {"edges": kept(graph["edges"])}
    if "graphs" in graph:
        return graph | {"graphs": [kept(edges) for edges in graph["graphs"]]}
    return graph
