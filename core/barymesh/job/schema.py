"""The keys of job files and site files. docs/job-file.md explains them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from barymesh.model.problem import NAME_PATTERN
from barymesh.model.settings import MethodName

VERSION = 1

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1)]
Name = Annotated[str, Meta(extra_json_schema={"pattern": f"^{NAME_PATTERN}$"})]


class Spec(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Kind(Spec, frozen=True, kw_only=True, tag_field="kind"):
    pass


class TableOptions(Kind, frozen=True, kw_only=True):
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class AxisSpec(Spec, frozen=True, kw_only=True):
    """Equally spaced values, with both ends included."""

    start: float
    stop: float
    points: Count


class GridSpec(Kind, frozen=True, kw_only=True, tag="grid"):
    """A regular grid."""

    axes: Annotated[list[AxisSpec], Meta(min_length=1, max_length=3)]


class PixelsSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """The pixels of an image or volume, one unit apart unless spacing is given."""

    shape: Annotated[list[Count], Meta(min_length=2, max_length=3)]
    spacing: list[Positive] | None = None


class CircleSpec(Kind, frozen=True, kw_only=True, tag="circle"):
    """Equally spaced angles in radians, with distance along the arc."""

    points: Count


class PointsSpec(TableOptions, frozen=True, kw_only=True, tag="points"):
    """Any points, one a row; or a cost matrix from rows to columns; or both."""

    path: str | None = None
    columns: list[str] | None = None
    cost_matrix: str | None = None


class GaussianSpec(Kind, frozen=True, kw_only=True, tag="gaussian"):
    """A normal law with independent coordinates."""

    mean: float | list[float]
    std: Positive | list[Positive]


class VonMisesSpec(Kind, frozen=True, kw_only=True, tag="von_mises"):
    """A bell on the circle."""

    mean: float
    kappa: Annotated[float, Meta(ge=0)]


class DistributionSpec(Kind, frozen=True, kw_only=True, tag="distribution"):
    """A law of scipy.stats in one variable, used through its draws."""

    name: str
    parameters: dict[str, float] | None = None
    pool: Annotated[int, Meta(ge=16, le=1 << 26)] | None = None


class ImageSpec(Kind, frozen=True, kw_only=True, tag="image"):
    """An image or volume. Brightness is mass, or darkness with invert."""

    path: str
    invert: bool = False


class HistogramSpec(TableOptions, frozen=True, kw_only=True, tag="histogram"):
    """One mass for each point of the support."""

    path: str
    column: str | None = None


class SamplesSpec(TableOptions, frozen=True, kw_only=True, tag="samples"):
    """A table of observations, used where they lie."""

    path: str
    columns: list[str] | None = None
    weight_column: str | None = None


class CycleSpec(Kind, frozen=True, kw_only=True, tag="cycle"):
    """A ring, in the order of the agents."""


class PathSpec(Kind, frozen=True, kw_only=True, tag="path"):
    """A line, in the order of the agents."""


class StarSpec(Kind, frozen=True, kw_only=True, tag="star"):
    """The first agent is the hub."""


class CompleteSpec(Kind, frozen=True, kw_only=True, tag="complete"):
    """Every agent talks to every other."""


class ErdosRenyiSpec(Kind, frozen=True, kw_only=True, tag="erdos_renyi"):
    """Each edge is there with a probability, by default 2 ln(m)/m."""

    probability: Annotated[float, Meta(gt=0, le=1)] | None = None


class RandomRegularSpec(Kind, frozen=True, kw_only=True, tag="random_regular"):
    """Every agent has the same number of neighbours, by default 4."""

    degree: Count | None = None


class EdgesSpec(Kind, frozen=True, kw_only=True, tag="edges"):
    """Pairs of agents' names."""

    edges: list[Annotated[list[str], Meta(min_length=2, max_length=2)]]


SupportSpec = GridSpec | PixelsSpec | CircleSpec | PointsSpec
FileSpec = ImageSpec | HistogramSpec | SamplesSpec
MeasureSpec = GaussianSpec | VonMisesSpec | DistributionSpec | FileSpec
GraphSpec = (
    CycleSpec | PathSpec | StarSpec | CompleteSpec | ErdosRenyiSpec | RandomRegularSpec | EdgesSpec
)


class AgentSpec(Spec, frozen=True, kw_only=True):
    """One site and what it holds."""

    name: Name
    weight: Positive = 1.0
    measure: MeasureSpec


class SharedSpec(Spec, frozen=True, kw_only=True):
    version: Count = VERSION
    support: SupportSpec
    cost: Literal["squared", "distance"] = "squared"
    gamma: Positive | None = None
    method: MethodName = "sinkhorn"
    tolerance: Positive = 1e-4
    max_rounds: Count = 10_000
    seed: Annotated[int, Meta(ge=0)] = 0
    batch: Count | Literal["exact"] | None = None
    epsilon: Positive | None = None
    lambda_max: Positive | None = None
    debias: bool = False


class JobSpec(SharedSpec, frozen=True, kw_only=True):
    """A barymesh job."""

    graph: GraphSpec | None = None
    agents: Annotated[list[AgentSpec], Meta(min_length=1)]


class SiteSpec(SharedSpec, frozen=True, kw_only=True):
    """One agent's share of a job. It names no other agent."""

    job: str
    agent: AgentSpec
