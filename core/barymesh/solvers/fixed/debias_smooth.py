"""Smooth debiasing: half of the barycenter's own entropy is dropped (Chizat, 2023).

The answer p is where all gradients agree and Σ w_i u_i = ½ log p. So log d, which follows ½ log p,
is added to the potentials. See docs/method.md.
"""

import numpy as np

from barymesh.arrays import Array, State, floored_exp
from barymesh.solvers.fixed.gossip_base import log_normalised


class SmoothDebiasing:
    """log d: one for all agents (n,), or one for each own agent (agents, n)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.log_scaling: Array = np.zeros(shape)

    def settled(self, logs: Array) -> Array:
        """The log gradients that would come of these once d had followed, all else held still.

        p is d times something else, and d = √p, so p is the square of that something. Flows that
        stepped by the gradients themselves would see d follow late, and their momentum would swing.
        """
        return log_normalised(2 * (logs - self.log_scaling))

    def follow(self, logs: Array) -> None:
        """End a round that had these log gradients."""
        self.log_scaling = logs / 2

    def residuals(self, estimates: Array) -> Array:
        """The L1 distance from d². Each step at least halves it, so it is about what is left."""
        squares = floored_exp(log_normalised(2 * self.log_scaling))
        return np.asarray(np.abs(estimates - squares).sum(axis=1))

    def state(self) -> State:
        return {"log_scaling": self.log_scaling}

    def restore(self, state: State) -> None:
        self.log_scaling = state["log_scaling"]
