"""What the gossip methods share: their estimates are masses on the support, compared in L1."""

from abc import ABC, abstractmethod

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp
from barymesh.model.problem import FixedProblem
from barymesh.model.settings import Settings
from barymesh.protocol.contracts import Ending
from barymesh.protocol.gossip_contracts import Codec, Review, SideChannel
from barymesh.protocol.tree import Branches
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import Outcome
from barymesh.solvers.fixed.maps import site_map
from barymesh.solvers.fixed.quantisation import FullPrecision

FARTHEST = 2.0
"""The largest L1 distance between two probability measures."""

_FLOAT32_TOLERANCE = 1e-5
"""Below this tolerance vectors are float64: float32 leaves gaps of 3e-7 on each edge."""


def vector_layout(size: int, settings: Settings) -> tuple[int, np.dtype[np.floating]]:
    """The length and type of the vector that an agent shares in a round."""
    wire = np.dtype("<f4" if settings.tolerance >= _FLOAT32_TOLERANCE else "<f8")
    return size * (2 if settings.debias is True else 1), wire


def rounding(potentials: Array) -> Array:
    """Gradients at huge potentials are mostly rounding, and their agreement proves nothing."""
    largest = np.abs([potentials.max(axis=1), potentials.min(axis=1)]).max(axis=0)
    return np.asarray(largest * np.finfo(np.float64).eps)


def log_sum_exp(logs: Array) -> Array:
    """Along the last axis, which stays with length 1."""
    top = logs.max(axis=-1, keepdims=True)
    return np.asarray(top + np.log(floored_exp(logs - top).sum(axis=-1, keepdims=True)))


def log_normalised(logs: Array) -> Array:
    """The logs of the same masses, scaled to sum to 1 along the last axis."""
    shifted = logs - logs.max(axis=-1, keepdims=True)
    shifted -= np.log(floored_exp(shifted.copy()).sum(axis=-1, keepdims=True))
    return np.asarray(shifted)


class GossipBase(ABC):
    farthest = FARTHEST

    def __init__(self, problem: FixedProblem, wiring: Wiring) -> None:
        self._support = problem.support
        self._settings = problem.settings
        self._wiring = wiring
        self._weights = np.array([member.weight for member in problem.members], dtype=np.float64)
        self.width, self.wire = vector_layout(problem.support.size, problem.settings)
        self.codec: Codec = FullPrecision(self.width, self.wire)
        self.side_channel: SideChannel | None = None
        self.potentials = np.zeros((wiring.own, problem.support.size))
        """The u at which the latest gradients were taken."""
        self.values = np.zeros(wiring.own)
        """E log Σ exp(u − c/γ) at those potentials."""

    @abstractmethod
    def estimates(self, shared: Floats) -> Array:
        """Every row's estimate of the barycenter, after `absorb`."""

    @abstractmethod
    def residuals(self, shared: Floats) -> Array:
        """How far each own agent is from done in ways that agreement does not show."""

    @abstractmethod
    def sampling_errors(self, potentials: Array) -> Array:
        """The estimated L1 error that a fixed pool of draws leaves in each gradient."""

    @property
    def dual_values(self) -> Array:
        """Each own agent's term of the dual objective, without the constant −γ E log q(Y)."""
        return self._settings.gamma * self._weights * self.values

    def review(self, shared: Floats, branches: Branches) -> Review:
        estimates = self.estimates(shared)
        own = estimates[: self._wiring.own]
        return Review(
            gaps=np.abs(estimates[branches.children] - estimates[branches.parents]).sum(axis=1),
            residuals=np.maximum(self.residuals(shared), rounding(self.potentials)),
            # Summed over agents, this is pᵀW p.
            consensus_terms=np.vecdot(own, self._wiring.laplacian(estimates)),
            dual_values=self.dual_values,
            kept={"estimates": own, "potentials": self.potentials},
        )

    def retire(self) -> None:  # noqa: B027
        """Short vectors are not worth freeing."""

    def site_potentials(self, potentials: Array) -> list[Array]:
        """Each own agent's share of the potentials that were kept."""
        return list(potentials)

    def outcomes(self, kept: State, ending: Ending) -> list[Outcome]:
        estimates = kept["estimates"]
        potentials = self.site_potentials(kept["potentials"])
        errors = self.sampling_errors(kept["potentials"])
        shape = self._support.shape
        return [
            Outcome(
                name=name,
                estimate=(estimates[row] / estimates[row].sum()).reshape(shape),
                site_map=site_map(potentials[row], self._support),
                support=self._support,
                weight=float(self._weights[row]),
                sampling_error=float(errors[row]),
                **ending._asdict(),
            )
            for row, name in enumerate(self._wiring.names[: self._wiring.own])
        ]
