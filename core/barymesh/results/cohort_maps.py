"""A cohort has a potential, and so a plan, for each of its images."""

from collections.abc import Iterator
from dataclasses import replace

from barymesh.errors import InputError
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Histogram
from barymesh.results.result import Result


def image_count(result: Result, name: str) -> int:
    """How many images of this agent the result has potentials for; 1 for any other measure."""
    agent = result.agents.get(name)
    if agent is None or agent.potential is None or result.support._atoms:
        return 1
    return len(agent.potential) if agent.potential.shape[1:] == agent.estimate.shape else 1


def check_one_plan(result: Result, name: str) -> None:
    """Refuse a question that has an answer for each image, and none for the cohort."""
    if (count := image_count(result, name)) > 1:
        raise InputError(
            f"{name} held {count} images, each with its own map onto the barycenter, so it has no "
            "single map or plan. For costs, give the whole cohort. For one image's map, add that "
            "image to the job as an agent with weight 0."
        )


def by_image(result: Result, name: str, cohort: Cohort) -> Iterator[tuple[Result, Histogram]]:
    """Each image, with the result as it would be had the agent held that image alone."""
    count = image_count(result, name)
    if count == 1 and len(cohort.images) == 1:
        yield result, Histogram(cohort.images[0])
        return
    agent = result.agents.get(name)
    if agent is None or agent.potential is None or count != len(cohort.images):
        raise InputError(
            f"{name}: the result has no potentials for a cohort of {len(cohort.images)} images. "
            "Give the data that the run used, and the result folder that the agent wrote."
        )
    for potential, image in zip(agent.potential, cohort.images, strict=True):
        yield replace(result, agents={name: replace(agent, potential=potential)}), Histogram(image)
