"""Sinkhorn's step for measures that all know their mean log gradient. See docs/method.md."""

from collections.abc import Mapping

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.solvers.fixed.momentum import WITH_BUMPS, StallWatch
from barymesh.solvers.fixed.multilevel import Gains, MultilevelBasis
from barymesh.solvers.fixed.multilevel_points import PointBasis

_EVERYONE = slice(None)


class ConsensusStep:
    """Moves the potentials (measures, n) until each log gradient is the weighted mean of all.

    The age and the gains follow from means alone and serve every measure, so Σ w_i u_i stays 0.
    """

    def __init__(self, count: int, size: int, bumps: MultilevelBasis | PointBasis | None) -> None:
        self._bumps = bumps
        self._gains = Gains(bumps.reach, 1, 0, np.dtype(np.float64)) if bumps else None
        self._age = 0.0
        self.potentials = np.zeros((count, size))
        self.velocities = np.zeros((count, size))
        self._misfits = np.zeros((count, bumps.size if bumps else 0))
        self._turns = np.zeros_like(self._misfits)
        """The product of each bump's last two misfits. Below 0, its step was too long."""

    def terms(self, logs: Array) -> dict[str, Array]:
        """What `step` needs the means of, given the log gradients."""
        if not self._bumps:
            return {"logs": logs}
        under = self._bumps.masses(floored_exp(logs.copy()))
        return {"logs": logs, "under": under, "turns": self._turns}

    def step(
        self, own: State, means: Mapping[str, Array], watch: StallWatch, *, is_uphill: bool
    ) -> None:
        """With β = t / (t + 4), l̄ the mean log gradient and Q̄ the mean mass under each bump:

        s_i = ½ (1 + 0.7 β) (l̄ − l_i + bumps(g (Q̄ − Q_i) / 2Q̄))
        v_i = β v_i + s_i
        u_i = u_i + ½ s_i + ½ (1 + β′) v_i,      β′ being β at the next t
        """
        if is_uphill or watch.is_plain:
            self._age = 0.0
        momentum = WITH_BUMPS
        beta = momentum.beta(self._age)
        step = means["logs"] - own["logs"]
        if self._bumps and self._gains and not watch.is_plain:
            misfits = (means["under"] - own["under"]) / (2 * means["under"])
            gains = self._gains.adapt(_EVERYONE, means["turns"][None] < 0, watch.round)
            step += self._bumps.sum(gains * misfits)
            self._turns = misfits * self._misfits
            self._misfits = misfits
        step *= (1 + momentum.stretch * beta) / 2
        self.velocities = beta * self.velocities + step
        if not watch.is_plain:
            self._age += 1
        ahead = (1 + momentum.beta(self._age)) / 2
        self.potentials = self.potentials + step / 2 + ahead * self.velocities

    def state(self) -> State:
        return {
            "age": np.array(self._age),
            "potentials": self.potentials,
            "velocities": self.velocities,
            "misfits": self._misfits,
            "turns": self._turns,
            **nest("bumps", self._gains.state() if self._gains else {}),
        }

    def restore(self, state: State) -> None:
        self._age = float(state["age"])
        self.potentials = state["potentials"]
        self.velocities = state["velocities"]
        self._misfits = state["misfits"]
        self._turns = state["turns"]
        if self._gains:
            self._gains.restore(unnest("bumps", state))
