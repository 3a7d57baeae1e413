"""From the schema's descriptions to supports and measures."""

from pathlib import Path
from typing import Any

from barymesh.errors import InputError
from barymesh.job import schema
from barymesh.job.for_free import FreeSpec
from barymesh.job.for_images import PixelsSpec
from barymesh.job.for_tables import PointsSpec
from barymesh.model.measures import Gaussian, Measure, Sampler, VonMises
from barymesh.model.supports import Circle, Grid, Space


def build_support(shared: schema.SharedSpec, folder: Path) -> Space:
    match spec := shared.support:
        case schema.GridSpec():
            return Grid(*((a.start, a.stop, a.points) for a in spec.axes), cost=shared.cost)
        case PixelsSpec() | FreeSpec():
            return spec.build(shared.cost)
        case schema.CircleSpec():
            return Circle(spec.points, cost=shared.cost)
        case PointsSpec():
            return spec.build(shared.cost, folder)


def build_measure(
    spec: schema.MeasureSpec, shared: schema.SharedSpec, support: Space, folder: Path
) -> Measure:
    measure: Measure
    match spec:
        case schema.GaussianSpec():
            measure = Gaussian(spec.mean, spec.std)
        case schema.VonMisesSpec():
            measure = VonMises(spec.mean, spec.kappa)
        case schema.DistributionSpec():
            measure = Sampler(_scipy_distribution(spec), pool=spec.pool)
        case _:
            return spec.build(support, folder, shared.support).in_column_order(support.names)
    measure.check_fits(support)
    return measure


def _scipy_distribution(spec: schema.DistributionSpec) -> Any:
    try:
        from scipy import stats
    except ImportError:
        raise InputError(
            "a distribution needs SciPy. Install it with: pip install 'barymesh[scipy]'"
        ) from None
    family = getattr(stats, spec.name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"scipy.stats has no distribution {spec.name!r} in one variable. Check its name."
        )
    try:
        distribution = family(**spec.parameters or {})
        distribution.rvs(random_state=0)
    except (TypeError, ValueError):
        shapes = ", ".join(filter(None, [family.shapes, "loc and, if continuous, scale"]))
        raise InputError(f"the parameters do not suit {spec.name}. It takes {shapes}.") from None
    return distribution
