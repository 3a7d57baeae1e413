"""What fixed and free supports have in common: the space in which the sites' data lie."""

from abc import abstractmethod
from typing import ClassVar

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.labels import Key
from barymesh.model.public import PublicClass
from barymesh.model.supports.axis import Axis


class Space(PublicClass):
    """Coordinates, keys and a cost. It has no points: a `Support` adds those."""

    is_circular: ClassVar[bool] = False
    """Whether its one coordinate is an angle."""
    dimension: int
    size: int
    """The number of points. For a free support it is the most atoms that the answer can have."""
    shape: tuple[int, ...]
    """The shape of an array of masses."""
    given_costs: Array | None = None
    """The cost matrix, if that is how costs are given. Then only its own points have costs."""
    names: tuple[str, ...] | None = None
    """The names of its coordinates, if it was given any."""
    by: tuple[str, ...] = ()
    """The names of the columns that make up a key."""
    keys: tuple[Key, ...] = ()
    """There is one barycenter for each key. Only a free support has keys."""
    levels: Array | None = None
    """The levels of the quantile tables on a free support."""
    joint: bool = True
    """False where each column has a barycenter of its own, so that cells may be missing."""
    covariates: tuple[str, ...] = ()
    """The names of the columns whose effect is kept. Only a free support has any."""

    @abstractmethod
    def description(self) -> str:
        """A text that tells this support from any other. Agents and checkpoints compare it."""

    @abstractmethod
    def in_words(self) -> str:
        """A short description for people."""

    @abstractmethod
    def default_gamma(self) -> float:
        """The γ of a job that sets none."""

    @abstractmethod
    def stored_paths(self) -> list[str]:
        """The arrays that a result's folder holds for this support, without `.npy`."""

    def fingerprint(self) -> dict[str, str]:
        """What two agents compare to be sure that they mean the same points and cost."""
        return {"support": self.description(), "cost": "squared"}

    @property
    def public_bins(self) -> tuple[Axis, ...] | None:
        """The centres of public bins along each coordinate, for differential privacy."""
        return None

    @property
    def point_spacing(self) -> tuple[float, ...] | None:
        """The distance between neighbours along each axis, if the points are evenly spaced."""
        return None

    @property
    def product_axes(self) -> tuple[Axis, ...] | None:
        """The axes, if the kernel is a product of one kernel for each."""
        return None

    def coordinate_names(self) -> list[str]:
        """Its own names, or else x, or x1, x2 and so on."""
        if self.names:
            return list(self.names)
        return ["x"] if self.dimension == 1 else [f"x{k + 1}" for k in range(self.dimension)]

    def canonical(self, places: Array) -> Array:
        """The same places, in the support's own range. On a circle that is one turn."""
        return places

    def check_masses(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` unless a histogram of this shape can lie on the support."""
        raise InputError(
            "masses need fixed points to lie on, which a free support lacks. Use a grid; or, "
            "if these are observations, give them as samples."
        )

    def check_table(self, what_needs: str) -> None:
        """Raise `InputError` unless the support takes keys and quantile tables."""
