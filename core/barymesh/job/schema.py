"""The keys of job files and site files. docs/job-file.md explains them."""

from typing import Annotated, Literal

from msgspec import Meta

from barymesh.job.for_free import FreeSpec
from barymesh.job.for_images import ImageSpec, PixelsSpec
from barymesh.job.for_tables import PointsSpec, TableSpec
from barymesh.job.spec import Count, Kind, Positive, Spec
from barymesh.model.problem import NAME_PATTERN
from barymesh.model.routes import RouteChoice
from barymesh.model.settings import Debias, MethodName

VERSION = 1

Name = Annotated[str, Meta(extra_json_schema={"pattern": f"^{NAME_PATTERN}$"})]
Pair = Annotated[list[str], Meta(min_length=2, max_length=2)]


class AxisSpec(Spec, frozen=True, kw_only=True):
    """Equally spaced values, with both ends included."""

    start: float
    stop: float
    points: Count


class GridSpec(Kind, frozen=True, kw_only=True, tag="grid"):
    """A regular grid."""

    axes: Annotated[list[AxisSpec], Meta(min_length=1, max_length=3)]
    fitted: bool = False
    """`init` sets it on a grid that it fitted to the rows. `privacy.epsilon` refuses that."""


class CircleSpec(Kind, frozen=True, kw_only=True, tag="circle"):
    """Equally spaced angles in radians, with distance along the arc."""

    points: Count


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


class GraphKind(Kind, frozen=True, kw_only=True):
    active: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The share of the rounds in which each edge is used. By default it is used in all."""


class RandomSpec(GraphKind, frozen=True, kw_only=True, tag="random"):
    """The default: complete up to five agents, and else four neighbours each, at random."""


class CycleSpec(GraphKind, frozen=True, kw_only=True, tag="cycle"):
    """A ring, in the order of the agents."""


class PathSpec(GraphKind, frozen=True, kw_only=True, tag="path"):
    """A line, in the order of the agents."""


class StarSpec(GraphKind, frozen=True, kw_only=True, tag="star"):
    """The first agent is the hub."""


class CompleteSpec(GraphKind, frozen=True, kw_only=True, tag="complete"):
    """Every agent talks to every other."""


class ErdosRenyiSpec(GraphKind, frozen=True, kw_only=True, tag="erdos_renyi"):
    """Each edge is there with a probability, by default 2 ln(m)/m."""

    probability: Annotated[float, Meta(gt=0, le=1)] | None = None


class RandomRegularSpec(GraphKind, frozen=True, kw_only=True, tag="random_regular"):
    """Every agent has the same number of neighbours, by default 4."""

    degree: Count | None = None


class EdgesSpec(GraphKind, frozen=True, kw_only=True, tag="edges"):
    """Pairs of agents' names."""

    edges: list[Pair]


class SequenceSpec(Kind, frozen=True, kw_only=True, tag="sequence"):
    """Graphs that take turns, one a round. Each is a list of pairs of agents' names."""

    graphs: Annotated[list[list[Pair]], Meta(min_length=1)]


SupportSpec = GridSpec | PixelsSpec | CircleSpec | PointsSpec | FreeSpec
FileSpec = ImageSpec | TableSpec
MeasureSpec = GaussianSpec | VonMisesSpec | DistributionSpec | FileSpec
GraphSpec = (
    RandomSpec
    | SequenceSpec
    | CycleSpec
    | PathSpec
    | StarSpec
    | CompleteSpec
    | ErdosRenyiSpec
    | RandomRegularSpec
    | EdgesSpec
)


class PrivacySpec(Spec, frozen=True, kw_only=True):
    """Masked sums, differential privacy, or both. An agent's own can only tighten the job's."""

    masked: bool = False
    epsilon: Positive | None = None
    budget: Positive | None = None
    allow_differences: bool | None = None


class AgentSpec(Spec, frozen=True, kw_only=True):
    """One site and what it holds. Without a measure it is a relay."""

    name: Name
    weight: Annotated[float, Meta(ge=0)] | None = None
    """By default 1, and for a cohort its number of images."""
    measure: MeasureSpec | None = None
    inbound: bool = True
    privacy: PrivacySpec | None = None

    @property
    def stated_weight(self) -> float:
        """The weight that counts, as far as it is known before any data is read."""
        if self.measure is None:
            return 0.0
        return 1.0 if self.weight is None else self.weight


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
    debias: Debias = False
    route: RouteChoice = "auto"
    robust: bool = False
    reach: Positive | None = None
    quorum: Count | None = None
    privacy: PrivacySpec | None = None


class JobSpec(SharedSpec, frozen=True, kw_only=True):
    """A barymesh job."""

    graph: GraphSpec | None = None
    agents: Annotated[list[AgentSpec], Meta(min_length=1)]


class SiteSpec(SharedSpec, frozen=True, kw_only=True):
    """One agent's share of a job. It names other agents only with masks or a quorum."""

    job: str
    question: str | None = None
    """A digest of what the job asks all its sites to read. Neighbours must have the same."""
    request: str | None = None
    """A digest of this agent's measure and weight, as the job states them."""
    rewritten: str | None = None
    """The same digest of the keys below, if `deploy` has rewritten them for a copy of the data."""
    agent: AgentSpec
    sites: list[Name] | None = None
    """With masks or a quorum: all agents that hold data."""
    active: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The job's `graph.active`."""
    schedule: list[list[Name]] | None = None
    """This agent's neighbours in each graph of the job's repeating sequence."""
