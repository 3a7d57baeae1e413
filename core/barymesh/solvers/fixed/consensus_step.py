"""Sinkhorn's step for measures that all know their mean log gradient. See docs/method.md."""

from collections.abc import Mapping

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.solvers.fixed.momentum import ALL, MULTILEVEL, Momentum, StallWatch
from barymesh.solvers.fixed.multilevel import Gains, SplineBasis
from barymesh.solvers.fixed.multilevel_points import PointBasis

_SETTLING = 50


class ConsensusStep:
    """Moves the potentials (measures, n) until each log gradient is the weighted mean of all.

    The age and the gains follow from means alone and serve every measure, so Σ w_i u_i stays 0.
    """

    def __init__(
        self, count: int, size: int, basis: SplineBasis | PointBasis | None, stiffness: float = 0
    ) -> None:
        """`stiffness` is how much a gradient answers even a constant step, as under `reach`."""
        self._basis = basis
        self._gains = None
        if basis:
            most = basis.max_gains / (1 + stiffness * basis.max_gains)
            self._gains = Gains(most, 1, _SETTLING, np.dtype(np.float64))
        self.potentials = np.zeros((count, size))
        self.momentum = Momentum(MULTILEVEL, np.zeros((count, size)), ages=1)
        self._misfits = np.zeros((count, basis.size if basis else 0))
        self.turns = np.zeros_like(self._misfits)
        """The product of each coarse entry's last two misfits. Below 0, its step was too long."""

    def summands(self, logs: Array) -> dict[str, Array]:
        """What `step` needs the means of, given the log gradients."""
        if not self._basis:
            return {"logs": logs}
        coarse = self._basis.restrict(floored_exp(logs.copy()))
        return {"logs": logs, "coarse": coarse, "turns": self.turns}

    def step(
        self, own: State, means: Mapping[str, Array], watch: StallWatch, *, is_uphill: bool
    ) -> None:
        """Move along l̄ − l_i, with the misfits (Q̄ − Q_i) / 2Q̄.

        l is a log gradient, Q its coarse masses, and a bar marks a mean.
        """
        misfits = None
        if self._basis and not watch.is_plain:
            misfits = (means["coarse"] - own["coarse"]) / (2 * means["coarse"])
        self.move(means["logs"] - own["logs"], misfits, means, watch, is_uphill=is_uphill)

    def move(
        self,
        steps: Array,
        misfits: Array | None,
        means: Mapping[str, Array],
        watch: StallWatch,
        *,
        is_uphill: bool,
    ) -> None:
        """Take half a step with momentum along `steps` + prolong(gains · misfits), in place."""
        if is_uphill or watch.is_plain:
            self.momentum.restart()
        if self._basis and self._gains and misfits is not None:
            gains = self._gains.adapt(ALL, means["turns"][None] < 0, watch.round)
            steps += self._basis.prolong(gains * misfits)
            self.turns = misfits * self._misfits
            self._misfits = misfits
        steps *= self.momentum.step_lengths(0.5)
        self.momentum.accelerate(steps)
        self.momentum.grow_older(watch.is_plain)
        self.potentials = np.asarray(self.momentum.displacement(steps, start=self.potentials))

    def state(self) -> State:
        return {
            "potentials": self.potentials,
            "misfits": self._misfits,
            "turns": self.turns,
            **self.momentum.state(),
            **nest("multilevel", self._gains.state() if self._gains else {}),
        }

    def restore(self, state: State) -> None:
        self.potentials = state["potentials"]
        self._misfits = state["misfits"]
        self.turns = state["turns"]
        self.momentum.restore(state)
        if self._gains:
            self._gains.restore(unnest("multilevel", state))
