"""The barycenter of images, in their own format and units."""

from pathlib import Path

from barymesh.errors import InputError
from barymesh.job.for_images import ImageSpec, PixelsSpec
from barymesh.job.load import Job
from barymesh.model.supports.grid import frame_of
from barymesh.notices import warn
from barymesh.results.result import RunResult


def write_like_input(result: RunResult, folder: Path, job: Job | None) -> None:
    """Write `barycenter.image.EXT` like the job's first image.

    Without the job, a result that knows where it lies is written as NIfTI or GeoTIFF.
    """
    frame = frame_of(result.support)
    measures = [agent.measure for agent in job.spec.agents] if job else []
    spec = next((each for each in measures if isinstance(each, ImageSpec)), None)
    if result.barycenter.ndim < 2 or not (spec or frame):
        return
    from barymesh.formats.images import writing

    sign = -1.0 if frame and frame.sign == "negative" else 1.0
    values = result.barycenter * (sign * (result.total or 1.0))
    stem = folder / "barycenter.image"
    try:
        if job and spec:
            template = spec.images(job.path.parent)[0]
            support = job.spec.support
            world = support.world() if isinstance(support, PixelsSpec) else None
            writing.write_like(
                values,
                template,
                stem,
                invert=spec.invert,
                world=world,
                variable=spec.variable,
                has_units=result.total is not None,
            )
        elif frame:
            writing.write_placed(values, frame, stem)
    except InputError as error:
        # The input may have moved during a long run, which must not cost the result.
        warn(f"the barycenter is not written in its input's format: {error}")
