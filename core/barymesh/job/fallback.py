"""A job for the free support, rewritten for a method that needs a fixed one."""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from barymesh import scratch
from barymesh.job import schema
from barymesh.job.for_tables import PointsSpec
from barymesh.model.fitting import fixed_instead
from barymesh.model.measures import Measure
from barymesh.model.supports import Free


def for_fixed_method(
    spec: schema.JobSpec, free: Free, measures: Iterable[Measure], *, is_private: bool
) -> schema.JobSpec:
    """On the support that `init --support grid` would choose, or else with the default method."""
    found = fixed_instead(free, measures, spec.method, is_private=is_private)
    if found is None:
        return replace(spec, method="sinkhorn")
    support, gamma = found
    described: schema.SupportSpec
    if axes := support.product_axes:
        listed = [schema.AxisSpec(start=a.start, stop=a.stop, points=a.points) for a in axes]
        described = schema.GridSpec(axes=listed)
    else:
        # Agents' site files name the points by a path, which must last as long as the run.
        np.save(path := scratch.folder() / "points.npy", support.points)
        described = PointsSpec(path=str(path))
    return replace(spec, support=described, gamma=spec.gamma or gamma)
