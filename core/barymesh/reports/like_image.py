"""The barycenter of images, in their own format."""

from pathlib import Path

from barymesh.errors import InputError
from barymesh.job.for_images import ImageSpec, PixelsSpec
from barymesh.job.load import Job
from barymesh.notices import warn
from barymesh.results.result import RunResult


def write_like_input(result: RunResult, folder: Path, job: Job) -> None:
    """Write `barycenter.image.EXT` like the job's first image, if it has any."""
    for agent in job.spec.agents:
        if isinstance(agent.measure, ImageSpec) and result.barycenter.ndim > 1:
            from barymesh.formats.images.writing import write_like

            template = agent.measure.images(job.path.parent)[0]
            stem = folder / "barycenter.image"
            support = job.spec.support
            world = support.world() if isinstance(support, PixelsSpec) else None
            invert = agent.measure.invert
            try:
                write_like(result.barycenter, template, stem, invert=invert, world=world)
            except InputError as error:
                # The input may have moved during a long run, which must not cost the result.
                warn(f"the barycenter is not written in its input's format: {error}")
            return
