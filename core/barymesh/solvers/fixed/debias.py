"""Removing the entropic blur (Janati, Cuturi and Gramfort, 2020). See docs/method.md.

Every agent adds the same log d to its potential, and the answer has p = d · Kd. A copy of d that
each agent moved by itself would feed disagreement back into the flows, which their momentum
amplifies. So all agents take the same step, worked out from the weighted mean of the misfit
log p − log(d · Kd). The flows cancel in that mean, so it is accurate long before the agents agree.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from barymesh.arrays import Array, State, floored_exp
from barymesh.model.supports import Support
from barymesh.solvers.fixed.kernels.cloud import MAX_CACHED, log_plan
from barymesh.solvers.fixed.oracles import own_kernel

LEAST_CYCLE = 4
"""Rounds that the flows get to follow a step, however shallow the tree."""

_MOST_LAG = 0.1
"""d waits until the agents agree this well."""

_LAG_SHARE = 0.01
"""It also waits while their lag is over this share of what the last step promised. A long step
would amplify the flows' error, and with sparse data the two would then chase each other."""

_FIRST_EFFORT, _MOST_EFFORT = 4.0, 60.0
_DEPTH = 25.0
"""log d stays within this of log Kd, so that a point that has lost its mass can regain it."""

_WINDOW = 1.4
"""d · Kd is remembered whenever the number of steps has grown by this factor."""

_DRIFT = 300.0


@dataclass
class _Counts:
    rounds: float = 0
    steps: float = 0
    remember_at: float = 1
    total_weight: float = 0
    effort: float = _FIRST_EFFORT
    """Iterations that the root spends on a step."""
    promised: float = 0
    """The misfit along the root's last step, before that step was taken."""


class Debiasing:
    """The shared d, and the rule for its steps."""

    def __init__(self, support: Support, gamma: float) -> None:
        self._support = support
        self._gamma = gamma
        self._log_kernel = own_kernel(support, gamma)
        self._counts = _Counts()
        self.log_scaling: Array = np.zeros(support.size)
        self._blurred = self._log_kernel(self.log_scaling[None])[0]
        self._older, self._newer, self._direction = np.zeros((3, support.size))

    def follow(self, mean_logs: Array) -> None:
        """End a round in which every agent has learnt the mean log gradient."""
        self._counts.rounds += 1
        if self._counts.rounds % LEAST_CYCLE == 0:
            step = self._step(mean_logs - (self.log_scaling + self._blurred))
            if step.any():
                self._take(step)

    def residuals(self, estimates: Array) -> Array:
        """The larger of the misfit and of how far d · Kd has come in the latter part of the run.

        K damps fine detail, so the misfit alone can be a thousand times less than the error.
        """
        fitted = self._fitted()
        misfits = np.abs(estimates - fitted).sum(axis=1)
        return np.asarray(np.clip(misfits, min(np.abs(fitted - self._older).sum(), 2.0), 2.0))

    def _fitted(self) -> Array:
        return floored_exp(np.minimum(self.log_scaling + self._blurred, 0))

    def _take(self, step: Array) -> None:
        self.log_scaling = self.log_scaling + step
        self._blurred = self._log_kernel(self.log_scaling[None])[0]
        counts = self._counts
        counts.steps += 1
        if counts.steps >= counts.remember_at:
            self._older, self._newer = self._newer, self._fitted()
            counts.remember_at = _WINDOW * counts.steps + 2

    def _step(self, misfit: Array) -> Array:
        """The step in log d for the agents' weighted mean of log p − log(d · Kd)."""
        counts = self._counts
        masses = floored_exp(misfit + self.log_scaling + self._blurred)
        # What the geometric mean lacks of mass 1 is half the variance of log p among the agents.
        lag = 1 - float(masses.sum())
        if lag > _MOST_LAG:
            return np.zeros_like(misfit)
        if counts.steps and counts.effort > 1 and lag > _LAG_SHARE * abs(counts.promised) + 1e-13:
            counts.effort *= 0.85
            return np.zeros_like(misfit)
        misfit -= np.log(masses.sum())
        overshot = self._direction @ misfit < -abs(counts.promised) / 2
        effort = 0.7 * counts.effort if overshot else 1.1 * counts.effort + 0.5
        counts.effort = min(max(effort, 1.0), _MOST_EFFORT)
        step = self._deconvolved(self._blurred + misfit / 2) - self.log_scaling
        self._direction = masses * step
        counts.promised = float(self._direction @ misfit)
        return step

    def _deconvolved(self, target: Array) -> Array:
        """A log d whose log Kd is nearer the target, by Nesterov's method.

        One iteration is about Janati's own update. More of them undo K's damping of fine detail,
        and need no message.
        """
        blur = self._repeated_kernel()
        log_scaling, blurred, velocity = self.log_scaling, self._blurred, np.zeros_like(target)
        for age in range(int(self._counts.effort)):
            blurred = blur(log_scaling) if age else blurred
            beta, gap = age / (age + 3), target - blurred
            velocity = beta * velocity + gap
            log_scaling = log_scaling + beta * velocity + gap
            velocity[log_scaling < blurred - _DEPTH] = 0
            log_scaling = np.maximum(log_scaling, blurred - _DEPTH)
        return log_scaling

    def _repeated_kernel(self) -> Callable[[Array], Array]:
        """log d ↦ log Kd, for many calls with similar arguments."""
        support = self._support
        if support.product_axes or support.size**2 > MAX_CACHED:
            return lambda values: self._log_kernel(values[None])[0]
        sources = support.sources_at(np.arange(support.size))
        plan, sums = log_plan(support, self._gamma, sources, self.log_scaling)
        floored_exp(plan)

        def blur(values: Array) -> Array:
            moved = values - self.log_scaling
            if np.abs(moved).max() > _DRIFT:
                return np.asarray(self._log_kernel(values[None])[0])
            return np.asarray(sums + np.log(plan @ np.exp(moved)))

        return blur

    def state(self) -> State:
        return {
            "counts": np.array(astuple(self._counts), dtype=np.float64),
            "log_scaling": self.log_scaling,
            "blurred": self._blurred,
            "older": self._older,
            "newer": self._newer,
            "direction": self._direction,
        }

    def restore(self, state: State) -> None:
        self._counts = _Counts(*state["counts"].tolist())
        self.log_scaling, self._blurred = state["log_scaling"], state["blurred"]
        self._direction = state["direction"]
        self._older, self._newer = state["older"], state["newer"]
