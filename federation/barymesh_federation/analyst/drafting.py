"""From an analyst's flags or job file to a checked job, before any site is troubled with it."""

import io
import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh.job import schema
from barymesh.job.for_tables import PointsSpec, QuantilesSpec
from barymesh.job.spec import blame
from barymesh.job.syntax import Tree, read_tree
from barymesh.job.typed import convert
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.notices import warn
from barymesh_federation.asked_job import AskedJob, Keys, check_measure, with_path

_EVERY_SITE = "every-site"


@dataclass(frozen=True)
class Draft:
    """What the analyst wants to know, whoever the members are."""

    keys: Keys
    """A question's job, but with `measure` in place of `agents` if it is for all sites."""
    arrays: Mapping[str, bytes] = field(default_factory=dict)
    source: str = "the question"

    @staticmethod
    def of_columns(
        dataset: str,
        columns: Sequence[str],
        where: Mapping[str, str],
        by: Sequence[str],
        epsilon: float | None,
    ) -> "Draft":
        if by and epsilon:
            raise InputError(
                "with epsilon, keys cannot be taken from the sites' rows. Ask with a job file "
                "that lists them in support.keys."
            )
        support = {"kind": "free", "columns": list(columns)} | ({"by": list(by)} if by else {})
        measure: Keys = {"kind": "samples", "dataset": dataset, "columns": list(columns)}
        if where:
            measure["where"] = dict(where)
        privacy = {"masked": True} | ({"epsilon": epsilon} if epsilon is not None else {})
        return Draft({"support": support, "privacy": privacy, "measure": measure})

    @staticmethod
    def of_file(path: Path) -> "Draft":
        tree = read_tree(path)
        with blame(path):
            if not isinstance(tree, dict):
                raise InputError("write keys and values, as `key: value`.")
            spec = convert(_as_job_file(tree), schema.JobSpec)
            keys = _asked_keys(spec, says_masked=_says_masked(tree))
            if "measure" in tree:
                keys["measure"] = keys.pop("agents")[0]["measure"]
            arrays = {}
            if isinstance(spec.support, PointsSpec):
                arrays = _arrays(spec.support, path.parent)
                keys["support"] = {"kind": "points"}
        return Draft(keys, arrays, str(path))

    def job_for(self, sites: Sequence[str]) -> AskedJob:
        """The checked job. `sites` are the federation's present ones."""
        keys = dict(self.keys)
        if measure := keys.pop("measure", None):
            keys["agents"] = [{"name": name, "measure": measure} for name in sorted(sites)]
            if len(sites) < self.fewest:
                raise InputError(
                    f"the question needs {self.fewest} sites, and the federation has "
                    f"{len(sites)}. Ask again when more have joined."
                )
        with blame(self.source), tempfile.TemporaryDirectory() as folder:
            job = AskedJob.parse(json.dumps(keys))
            if strangers := [name for name in job.measures if name not in sites]:
                raise InputError(
                    f"agents: {strangers[0]!r:.70} is no site of this federation. Its sites are "
                    f"{listing(sorted(sites))}."
                )
            job.load_for_checking(Path(folder), self.arrays)
        return job

    @property
    def fewest(self) -> int:
        """A job that names its sites needs them all, unless it has a quorum."""
        least = LEAST_MASKED_SITES if self.keys["privacy"]["masked"] else 1
        return max(least, self.keys.get("quorum") or len(self.keys.get("agents", ())))


def _as_job_file(tree: dict[str, Tree]) -> dict[str, Tree]:
    """With each dataset's name as a path, so that the usual reader types and checks all keys."""
    job = dict(tree)
    if "measure" in job:
        if "agents" in job:
            raise InputError("measure: it asks every site. Remove it, or remove `agents`.")
        check_measure(job["measure"], "measure")
        job["agents"] = [{"name": _EVERY_SITE, "measure": job.pop("measure")}]
    if not isinstance(agents := job.get("agents"), list):
        raise InputError("give either `measure`, to ask every site, or a list of `agents`.")
    job["agents"] = [_with_dataset_as_path(agent, k) for k, agent in enumerate(agents)]
    return job


def _with_dataset_as_path(agent: Tree, k: int) -> Tree:
    if not isinstance(agent, dict):
        return agent
    check_measure(measure := agent.get("measure"), f"agents[{k}].measure")
    assert isinstance(measure, dict)
    return agent | {"measure": with_path(measure, measure["dataset"])}


def _says_masked(tree: dict[str, Tree]) -> bool:
    return isinstance(privacy := tree.get("privacy"), dict) and "masked" in privacy


def _asked_keys(spec: schema.JobSpec, *, says_masked: bool) -> Keys:
    keys: Keys = msgspec.to_builtins(spec)
    privacy = keys["privacy"] = keys.get("privacy", {})
    # Each site's approval is its consent to differences.
    privacy.pop("allow_differences", None)
    privacy["masked"] = privacy.get("masked", not says_masked and spec.method == "sinkhorn")
    if not privacy["masked"]:
        warn("this question is not masked, so only sites with `allow_unmasked` will take part.")
    support = keys["support"]
    for agent, typed in zip(keys["agents"], spec.agents, strict=True):
        agent.pop("inbound", None)
        measure = agent["measure"]
        measure["dataset"] = measure.pop("path")
        if isinstance(typed.measure, QuantilesSpec):
            measure |= {"column": typed.measure.column, "level_column": typed.measure.level_column}
        if support["kind"] == "free":
            named = measure.get("columns") or ([measure["column"]] if "column" in measure else [])
            support["columns"] = support.get("columns") or named
            support.pop("dimension", None)
            if measure["kind"] == "samples":
                measure["columns"] = named or support["columns"]
    return keys


def _arrays(support: PointsSpec, folder: Path) -> dict[str, bytes]:
    """The analyst's own files, which travel inside the question."""
    from barymesh.formats.tables.matrices import read_array

    arrays = {}
    for role, path in support.files(folder).items():
        if role == "points" and support.columns:
            columns = [read_array(path, column=name, **support.options) for name in support.columns]
            values = np.stack(columns, axis=1)
        else:
            values = read_array(path, **support.options)
        np.save(contents := io.BytesIO(), values)
        arrays[role] = contents.getvalue()
    return arrays
