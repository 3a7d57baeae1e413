"""What a result was computed from, where that is at hand. It is never stored with the result."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from barymesh import arguments
from barymesh.errors import InputError
from barymesh.job.for_images import PixelsSpec
from barymesh.job.for_tables import HistogramSpec, PointsSpec, RowsOptions, SamplesSpec
from barymesh.job.inputs import files_read
from barymesh.job.load import Job, load_either
from barymesh.model.labels import Key
from barymesh.model.measures import Measure, Samples
from barymesh.model.problem import Member
from barymesh.model.supports import Support
from barymesh.model.supports.frame import index_names
from barymesh.model.supports.grid import frame_of
from barymesh.notices import collected
from barymesh.reports.plots.scene import Scene, ShownSite, distributions_of
from barymesh.results.result import RunResult


class Input(NamedTuple):
    """A measure to draw. The mixture is drawn if every one has a weight."""

    name: str
    measure: Measure
    weight: float | None = None
    is_former: bool = False


@dataclass(frozen=True, eq=False)
class RunInputs:
    """The job and the data behind a result. By default neither is known."""

    job: Job | None = None
    inputs: Sequence[Input] | None = ()
    """The inputs to draw. With None, they are read from the job's files."""
    files: Sequence[Path] = ()
    """The files that were read, which no output may replace."""
    key: Key = ()
    """The key that the result was narrowed to."""
    thinned: Mapping[str, Input] = field(default_factory=dict)
    """By agent: inputs that need not be read again."""

    def __reduce__(self) -> tuple[type["RunInputs"], tuple[()]]:
        # A result that is sent to another process, or kept in a fitted model, takes no rows along.
        return RunInputs, ()

    def of(self, key: Key) -> "RunInputs":
        """The inputs of one key's result, which the job as a whole no longer describes."""
        return replace(self, job=None, key=key)

    def hidden(self) -> "RunInputs":
        """The same, with no inputs to draw."""
        return replace(self, inputs=())


def has_noise(result: RunResult) -> bool:
    """Whether any site asked for differential privacy, so that the result may be published."""
    return any(agent.epsilon for agent in result.agents.values())


def checked_and_thinned(job: Job) -> dict[str, Input]:
    """Check the job's data, and keep as much of each site's samples as a picture shows."""
    thinned = {}

    def keep(member: Member) -> None:
        if isinstance(member.measure, Samples):
            distribution = distributions_of(member.measure, job.support, (), len(job.sites))[()]
            assert distribution.points is not None
            thinned[member.name] = Input(
                member.name, Samples(distribution.points, distribution.masses), member.weight
            )

    job.check_data(keep)
    return thinned


def of_run(
    result: RunResult,
    job: Job | None,
    members: Iterable[Member] | None = None,
    thinned: Mapping[str, Input] | None = None,
) -> RunInputs:
    """The inputs of a local run. Without its `members`, the job's files are read when needed."""
    inputs = None if members is None else _inputs(members)
    if job:
        job = replace(job, path=job.path.absolute())
    source = RunInputs(job, inputs, files_read(job) if job else (), thinned=thinned or {})
    return source.hidden() if has_noise(result) else source


def chosen(result: RunResult, source: RunInputs | None, inputs: Any) -> RunInputs:
    """The inputs that the caller asked for: those at hand, none, some measures, or a job's."""
    source = source or RunInputs()
    if isinstance(inputs, bool):
        return source if inputs else source.hidden()
    if isinstance(inputs, str | os.PathLike):
        return _of_file(result, Path(inputs), source.key)
    held = arguments.as_measures(arguments.by_name(inputs))
    if not source.key:
        held = arguments.fitting(held, result.support, result.columns or result.support.names)
    weights = {name: agent.weight for name, agent in result.agents.items() if agent.holds_data}
    weights = weights if weights.keys() == held.keys() else {}
    return replace(source, inputs=[Input(n, each, weights.get(n)) for n, each in held.items()])


def _of_file(result: RunResult, path: Path, key: Key) -> RunInputs:
    # The job has been run, and the result tells what it was warned of.
    with collected():
        loaded = load_either(path)
        if loaded.support.fingerprint() != result.support.fingerprint():
            raise InputError(f"{path}: support: the result has another. Give the job that was run.")
        if not isinstance(loaded, Job):
            return RunInputs(None, _inputs([loaded.member]), [path], key)
        inputs = _inputs(map(loaded.member, _present(loaded, result)))
    source = RunInputs(loaded, inputs, files_read(loaded))
    return source.of(key) if key else source


def _present(job: Job, result: RunResult) -> list[int]:
    return [k for k, name in enumerate(job.names) if name not in result.absent]


def _inputs(members: Iterable[Member]) -> list[Input]:
    return [Input(m.name, m.measure, m.weight) for m in members if m.measure]


def _read(job: Job, result: RunResult, thinned: Mapping[str, Input]) -> Iterator[Input]:
    """Read the inputs one at a time, so that only their thinned forms are held together."""
    for k in _present(job, result):
        if kept := thinned.get(job.spec.agents[k].name):
            yield kept
            continue
        with collected():
            member = job.member(k)
        yield from _inputs([member])


def scene_of(result: RunResult, source: RunInputs, keys: Sequence[Key]) -> Scene:
    """All that a picture of these keys needs."""
    job = source.job
    support = result.support
    labels = {name: ", ".join(where.values()) for name, where in groups_of(job).items()}
    inputs: Iterable[Input] = source.inputs or ()
    count = len(source.inputs or ())
    if job and source.inputs is None:
        inputs = _read(job, result, source.thinned)
        count = len(job.sites)

    def site(given: Input) -> ShownSite:
        distributions = distributions_of(
            given.measure, support, [source.key] if source.key else keys, count
        )
        distributions = {
            () if source.key else key: distribution for key, distribution in distributions.items()
        }
        images = len(getattr(given.measure, "images", ())) or 1
        label = labels.get(given.name, "")
        return ShownSite(given.name, distributions, given.weight, label, images, given.is_former)

    sites = []
    # An input may have moved during a long run, which must not cost the result.
    with suppress(InputError):
        sites = list(map(site, inputs))
    if source.key:
        sites = [each for each in sites if each.distributions]
    names = list(result.columns) or coordinate_names(support, job)
    is_image = _is_image(result, job, sites)
    return Scene(result, names, is_image, sites, job.path.name if job else "", labels)


def groups_of(job: Job | None) -> dict[str, Mapping[str, str]]:
    """Which rows of a pooled table are each agent's: its `where`, by its name."""
    return {
        agent.name: agent.measure.where
        for agent in (job.spec.agents if job else ())
        if isinstance(agent.measure, RowsOptions) and agent.measure.where
    }


def coordinate_names(support: Support, job: Job | None) -> list[str]:
    """The job's own column names, where it gives them."""
    if job and not support.names:
        specs = [job.spec.support, *(agent.measure for agent in job.spec.agents)]
        for spec in specs:
            named = isinstance(spec, PointsSpec | SamplesSpec) and spec.columns
            named = spec.coordinates if isinstance(spec, HistogramSpec) else named
            if named and len(named) == support.dimension:
                return named
        if isinstance(job.spec.support, PixelsSpec) and not frame_of(support):
            # Results of earlier releases have no frame.
            return list(index_names(support.dimension))
    return support.coordinate_names()


def _is_image(result: RunResult, job: Job | None, sites: Sequence[ShownSite]) -> bool:
    if frame_of(result.support):
        return True
    if job:
        return isinstance(job.spec.support, PixelsSpec)
    has_rows = any(
        distribution.points is not None
        for site in sites
        for distribution in site.distributions.values()
    )
    # A grid from Python, or from an earlier release, does not say whether it is an image's.
    support = result.support
    is_from_zero = support.point_spacing is not None and not support.bounding_box()[0].any()
    return is_from_zero and not has_rows
