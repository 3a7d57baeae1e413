"""The keys of job files and site files. docs/reference/job-file.md is made from them."""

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
    """The first value."""
    stop: float
    """The last value."""
    points: Count
    """The number of values."""


class GridSpec(Kind, frozen=True, kw_only=True, tag="grid"):
    """A regular grid."""

    axes: Annotated[list[AxisSpec], Meta(min_length=1, max_length=3)]
    """One to three axes. The points are in C order."""
    fitted: bool = False
    """`init` sets it on a grid that it fitted to the rows. `privacy.epsilon` refuses that."""


class CircleSpec(Kind, frozen=True, kw_only=True, tag="circle"):
    """Equally spaced angles in radians, with distance along the arc."""

    points: Count
    """The number n of angles, which are 2πk/n."""


class GaussianSpec(Kind, frozen=True, kw_only=True, tag="gaussian"):
    """A normal distribution with independent coordinates."""

    mean: float | list[float]
    """The mean: one number, or one for each coordinate."""
    std: Positive | list[Positive]
    """The standard deviation: one number, or one for each coordinate."""


class VonMisesSpec(Kind, frozen=True, kw_only=True, tag="von_mises"):
    """A von Mises distribution, the bell curve of the circle."""

    mean: float
    """The mean direction, in radians."""
    kappa: Annotated[float, Meta(ge=0)]
    """The concentration. With 0 the distribution is uniform."""


class DistributionSpec(Kind, frozen=True, kw_only=True, tag="distribution"):
    """A distribution of scipy.stats in one variable, used through its draws."""

    name: str
    """Its name in scipy.stats, such as `beta`."""
    parameters: dict[str, float] | None = None
    """Its parameters by name, such as `{a: 2, b: 8}`."""
    pool: Annotated[int, Meta(ge=16, le=1 << 26)] | None = None
    """The number of draws that stand for the distribution."""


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
    """The first agent is the centre, and the others talk only to it."""


class CompleteSpec(GraphKind, frozen=True, kw_only=True, tag="complete"):
    """Every agent talks to every other."""


class ErdosRenyiSpec(GraphKind, frozen=True, kw_only=True, tag="erdos_renyi"):
    """Each possible edge is there or not, at random."""

    probability: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The probability of each edge. For m agents the default is 2 ln(m)/m."""


class RandomRegularSpec(GraphKind, frozen=True, kw_only=True, tag="random_regular"):
    """Every agent has the same number of neighbours, chosen at random."""

    degree: Count | None = None
    """The number of neighbours of each agent. The default is 4."""


class EdgesSpec(GraphKind, frozen=True, kw_only=True, tag="edges"):
    """Pairs of agents' names."""

    edges: list[Pair]
    """The edges, each as a pair of agents' names."""


class SequenceSpec(Kind, frozen=True, kw_only=True, tag="sequence"):
    """Graphs that take turns, one a round. Each is a list of pairs of agents' names."""

    graphs: Annotated[list[list[Pair]], Meta(min_length=1)]
    """The graphs, which repeat. Only their union needs to be connected."""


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
    """Secure aggregation, differential privacy, or both."""

    masked: bool = False
    """Use secure aggregation, so that only totals over all sites are ever in clear.

    It needs three sites with data. It protects the messages: with few sites, the answer itself
    can still reveal rows.
    """
    epsilon: Positive | None = None
    """Each site first replaces its rows by a noisy release, with this ε of differential privacy."""
    budget: Positive | None = None
    """The most ε that a site may spend over all versions of its data."""
    allow_differences: bool | None = None
    """Let a masked job answer again after its members or data change.

    The two answers then give away what changed. By default only jobs with `epsilon` allow it.
    """


class AgentSpec(Spec, frozen=True, kw_only=True):
    """One site and what it holds. Without a measure it is a relay."""

    name: Name
    """Up to 63 letters, digits, dots, hyphens and underscores. It begins and ends with a letter or
    a digit."""
    weight: Annotated[float, Meta(ge=0)] | None = None
    """The site's weight in the barycenter: by default 1, and for a cohort its number of images.

    Weights need not sum to 1. A site of weight 0 adds nothing, and still gets the answer.
    """
    measure: MeasureSpec | None = None
    """The data that the site holds. Its masses are scaled to sum to 1."""
    inbound: bool = True
    """Set it to false for a site that cannot be called, and makes all its connections itself."""
    privacy: PrivacySpec | None = None
    """This site's own privacy. Where the job gives the same key, the stricter value holds."""

    @property
    def stated_weight(self) -> float:
        """The weight that counts, as far as it is known before any data is read."""
        if self.measure is None:
            return 0.0
        return 1.0 if self.weight is None else self.weight


class SharedSpec(Spec, frozen=True, kw_only=True):
    version: Count = VERSION
    """The version of this file format."""
    support: SupportSpec
    """The points on which the barycenter lies."""
    cost: Literal["squared", "distance"] = "squared"
    """The cost of moving mass: squared distance in the support's units, or plain distance."""
    gamma: Positive | None = None
    """The entropic regularisation γ, in units of the cost. By default it follows the support."""
    method: MethodName = "sinkhorn"
    """The solver on a fixed support: `sinkhorn`, or the paper's `accelerated` or `stochastic`."""
    tolerance: Positive = 1e-4
    """The run has converged once its measured error is this small. For masses it is in L1."""
    max_rounds: Count = 10_000
    """The round at which the run stops, even if it has not converged."""
    seed: Annotated[int, Meta(ge=0)] = 0
    """The seed of random draws and random graphs. No secret derives from it."""
    batch: Count | Literal["exact"] | None = None
    """The draws in a round, or `exact`. By default `accelerated` takes 100 and `stochastic` 1."""
    epsilon: Positive | None = None
    """In place of `batch`: the accuracy for which `accelerated` grows its batch.

    For differential privacy, use `privacy.epsilon` instead.
    """
    lambda_max: Positive | None = None
    """The largest eigenvalue of the graph's Laplacian, for the paper's methods.

    By default the agents work out an upper bound. A value below half that bound is refused.
    """
    debias: Debias = False
    """Remove the entropic bias of γ: exactly with `true`, or to first order with `smooth`."""
    route: RouteChoice = "auto"
    """How vectors travel: by gossip along the `edges`, or by all-reduce over a spanning `tree`."""
    robust: bool = False
    """On a free support, find the Wasserstein median, which a few far-off sites cannot drag."""
    reach: Positive | None = None
    """On a fixed support, use unbalanced transport, with this reach in the support's units.

    Mass that would have to move much farther is created or destroyed instead.
    """
    quorum: Count | None = None
    """Answer without absent sites if this many remain. It must be over half of the sites."""
    privacy: PrivacySpec | None = None
    """Secure aggregation and differential privacy for all sites."""


class JobSpec(SharedSpec, frozen=True, kw_only=True):
    """A barymesh job."""

    graph: GraphSpec | None = None
    """Who talks to whom. It must be connected, and it changes the traffic but not the answer."""
    agents: Annotated[list[AgentSpec], Meta(min_length=1)]
    """The sites and relays, from 1 to 20,000."""


class SiteSpec(SharedSpec, frozen=True, kw_only=True):
    """One agent's share of a job. It names other agents only with masks or a quorum."""

    job: str
    """A digest of the graph, by which the coordinator knows the job."""
    question: str | None = None
    """A digest of what the job asks all its sites to read. Neighbours must have the same."""
    request: str | None = None
    """A digest of this agent's measure and weight, as the job states them."""
    rewritten: str | None = None
    """The same digest of the keys below, if `deploy` has rewritten them for a copy of the data."""
    agent: AgentSpec
    """This agent's own entry of the job."""
    sites: list[Name] | None = None
    """With masks or a quorum: all agents that hold data."""
    active: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The job's `graph.active`."""
    schedule: list[list[Name]] | None = None
    """This agent's neighbours in each graph of the job's repeating sequence."""
