"""Removing the entropic blur (Janati, Cuturi and Gramfort, 2020). See docs/answers.md.

Every agent adds the same log d to its potential, and the answer has p = d · Kd. A copy of d that
each agent moved by itself would feed disagreement back into the flows, which their momentum
amplifies. So d moves in cycles on the spanning tree: the misfit log p − log(d · Kd) is summed on
the way up, the root works out a step, and the step comes down for all to take in the same round.
The flows cancel in that weighted sum, so it is accurate long before the agents agree.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp
from barymesh.model.supports import Support
from barymesh.numerics.kernels.cloud import MAX_CACHED, log_plan
from barymesh.numerics.oracles import own_kernel
from barymesh.protocol.survey import Network
from barymesh.protocol.wiring import Wiring

_LEAST_CYCLE = 4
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
    def __init__(self, support: Support, gamma: float, wiring: Wiring, network: Network) -> None:
        self._support, self._gamma, self._network = support, gamma, network
        self._own, self._log_kernel = wiring.own, own_kernel(support, gamma)
        self._weights = network.weights[: wiring.own, None] / network.least_weight
        self._roots = np.flatnonzero(network.depths[: wiring.own] == 0)
        self._cycle = max(2 * network.height, _LEAST_CYCLE)
        self._counts = _Counts()
        self.log_scaling: Array = np.zeros(support.size)
        self._blurred = self._log_kernel(self.log_scaling[None])[0]
        self._carried = np.zeros((wiring.own, support.size))
        self._older, self._newer, self._direction = np.zeros((3, support.size))

    def propose(self, logs: Array) -> Array:
        """What each own agent passes on: its subtree's misfit, and later the root's step."""
        phase = self._counts.rounds % self._cycle
        if self._counts.rounds == 0:
            # The first cycle has no use for a misfit, and tells the root the total weight.
            self._carried[:] = self._weights
        elif phase == 0:
            self._carried = self._weights * (logs - (self.log_scaling + self._blurred))
        if phase == self._network.height:
            for root in self._roots:
                self._carried[root] = self._step(self._carried[root])
        return self._carried

    def absorb(self, shared: Floats) -> None:
        network, phase = self._network, self._counts.rounds % self._cycle
        children, parents, height = network.children, network.parents, network.height
        depths = network.depths[children]
        up = (depths == height - phase) & (parents < self._own)
        np.add.at(self._carried, parents[up], shared[children[up]])
        down = (depths == phase - height + 1) & (children < self._own)
        self._carried[children[down]] = shared[parents[down]]
        if phase == height:
            # The root too takes its step as it was sent, so that all hold the same d.
            self._carried[self._roots] = shared[self._roots]
        self._counts.rounds += 1
        if phase == self._cycle - 1 and self._carried[0].any():
            self._take(self._carried[0])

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

    def _step(self, total: Array) -> Array:
        counts = self._counts
        if not counts.total_weight:
            counts.total_weight = float(total[0])
            return np.zeros_like(total)
        misfit = total / counts.total_weight
        masses = floored_exp(misfit + self.log_scaling + self._blurred)
        # What the geometric mean lacks of mass 1 is half the variance of log p among the agents.
        lag = 1 - float(masses.sum())
        if lag > _MOST_LAG:
            return np.zeros_like(total)
        if counts.steps and counts.effort > 1 and lag > _LAG_SHARE * abs(counts.promised) + 1e-13:
            counts.effort *= 0.85
            return np.zeros_like(total)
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
        if support._product_axes or support.size**2 > MAX_CACHED:
            return lambda values: self._log_kernel(values[None])[0]
        sources = support._sources(np.arange(support.size))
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
            "carried": self._carried,
            "older": self._older,
            "newer": self._newer,
            "direction": self._direction,
        }

    def restore(self, state: State) -> None:
        self._counts = _Counts(*state["counts"].tolist())
        self.log_scaling, self._blurred = state["log_scaling"], state["blurred"]
        self._carried, self._direction = state["carried"].copy(), state["direction"]
        self._older, self._newer = state["older"], state["newer"]
