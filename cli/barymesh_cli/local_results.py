"""Gathering the results that local agents write, epoch by epoch."""

from collections.abc import Callable
from pathlib import Path

from barymesh.job.fingerprint import job_name
from barymesh.job.load import Job
from barymesh.result import load_result
from barymesh.results.result import Origin, RunResult, merge
from barymesh_proto.stamps import Stamp, stamp_of


class LocalResults:
    def __init__(self, folder_of: Callable[[str], Path]) -> None:
        self._folder_of = folder_of
        self._stamps: dict[str, Stamp] = {}
        self._results: dict[str, RunResult] = {}
        self._given: Origin | None = None

    def newest(self, job: Job) -> RunResult | None:
        """The latest epoch's result for this job, if all its members have it and it is new."""
        # Without a quorum every result is needed, so stop at the first that is missing.
        for name in () if job.spec.quorum else reversed(job.names):
            if not (self._folder_of(name) / "summary.json").exists():
                return None
        if not sum(map(self._reload, job.names)):
            return None
        wanted = (job_name(job.fingerprint), job.question.identity)
        held = [own for name in job.names if (own := self._results.get(name))]
        origins = [own.origin for own in held if (own.origin.job, own.origin.question) == wanted]
        origin = max(origins, key=lambda origin: origin.epoch, default=None)
        if origin is None or origin == self._given:
            return None
        alike = [own for own in held if own.origin == origin]
        members = {end for own in alike for edge in own.edges for end in edge}
        if not members <= {name for own in alike for name in own.agents}:
            return None
        self._given = origin
        return merge(alike)

    def _reload(self, name: str) -> bool:
        summary = self._folder_of(name) / "summary.json"
        stamp = stamp_of([summary])
        if stamp == self._stamps.get(name) or not summary.exists():
            return False
        self._stamps[name] = stamp
        self._results[name] = load_result(summary.parent)
        return True
