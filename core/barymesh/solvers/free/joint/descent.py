"""Annealed descent of the mean Sinkhorn divergence from the sites to some atoms X.

Each step is X += Σ w_i T_i(X) − T(X), with momentum. T_i is the barycentric projection of the
entropic plan to site i, and T that of the plan from X to itself, which cancels the entropic bias.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from barymesh.arrays import Array
from barymesh.solvers.free.joint import sinkhorn
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.table import Sample

_FIRST_GAMMA = 1.0
_LEAST_GAMMA = 1e-5
"""Both as shares of the total variance. At the first, mass still flows between far clusters."""
_ANNEALING = 0.7
_MOMENTUM = 0.5
_FINAL_STEPS = (3, 100)
"""The least and the most steps at the final γ."""
_RESTLESS = 0.05
"""Lone atoms in long tails go on trading rows for ever, so this share need not settle."""
UNMEASURED = 1.0
"""The change that is reported of something that had no step: the whole variance."""


@dataclass(frozen=True)
class Descent:
    """The descent between two steps."""

    atoms: Array
    velocity: Array
    variance: float
    gamma: float
    final_gamma: float
    steps: int = 0
    final_steps: int = 0
    change: float = UNMEASURED
    """The last step's mean squared length before momentum, as a share of the total variance."""

    @staticmethod
    def start(moments: Moments, quantiles: Array) -> "Descent":
        """From atoms with these moments, whose columns follow `quantiles` (n, d)."""
        variance, last = moments.variance, final_gamma(moments)
        atoms = moments.first_atoms(quantiles)
        return Descent(
            atoms, np.zeros(atoms.shape), variance, max(_FIRST_GAMMA * variance, last), last
        )

    @cached_property
    def _own_projections(self) -> Array:
        masses = np.full(len(self.atoms), 1 / len(self.atoms))
        return sinkhorn.self_plan(self.atoms, masses, self.gamma)[0]

    def moves(self, sample: Sample, potential: Array | None) -> tuple[Array, Array]:
        """T_i(X) − T(X) for one site, and the potential from which its next plan starts."""
        if potential is None:
            potential = np.zeros(len(sample.points))
        plan = sinkhorn.plan(self.atoms, *sample, potential, self.gamma)
        return plan.projections - self._own_projections, plan.point_potential

    def stepped(self, moves: Array) -> "Descent":
        """After the weighted mean of the sites' moves."""
        velocity = _MOMENTUM * self.velocity + moves
        return replace(
            self,
            atoms=self.atoms + velocity,
            velocity=velocity,
            gamma=max(_ANNEALING * self.gamma, self.final_gamma),
            steps=self.steps + 1,
            final_steps=self.final_steps + (self.gamma == self.final_gamma),
            change=mean_square(moves, _RESTLESS) / self.variance,
        )

    def has_ended(self, tolerance: float) -> bool:
        """Whether it has settled at the final γ, or has stalled there."""
        least, most = _FINAL_STEPS
        return self.final_steps >= (least if self.change <= tolerance else most)


def final_gamma(moments: Moments) -> float:
    """γ falls to the data's own detail."""
    return max(moments.detail, _LEAST_GAMMA * moments.variance)


def mean_square(moves: Array, left_out: float = 0.0) -> float:
    """The rows' mean squared length, without the share `left_out` of the longest.

    Its arithmetic is the same on every machine.
    """
    squares = sorted(map(math.fsum, (moves * moves).tolist()))
    kept = len(squares) - int(left_out * len(squares))
    return math.fsum(squares[:kept]) / kept
