"""The default method: Sinkhorn's iteration along the edges, with momentum. See docs/method.md."""

import math
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp, nest, row_chunks, unnest
from barymesh.errors import InputError
from barymesh.methods.bumps import Bumps, Gains
from barymesh.methods.debias import Debiasing
from barymesh.methods.portable import rough_exp, row_sums
from barymesh.numerics.oracles import ExactOracle
from barymesh.protocol.stopping import Check
from barymesh.protocol.survey import Network
from barymesh.protocol.wiring import Wiring


class _Momentum(NamedTuple):
    lookahead: float
    """Between the heavy ball at 0 and Nesterov's method at 1."""
    stretch: float
    """Steps grow to 1 + this with momentum. Near the answer, 4/(1 + 2·lookahead) is stable."""
    half_age: int
    """The age at which β is ½."""


_ALONE = _Momentum(lookahead=0.25, stretch=1.5, half_age=3)
_WITH_BUMPS = _Momentum(lookahead=0.5, stretch=0.7, half_age=4)
"""Bumps leave fewer slow modes to hurry, so damping is worth more than speed."""


class Sinkhorn:
    """Agents share log gradients, and each edge carries a flow f with a velocity v and an age t.

    Flows are antisymmetric, so Σ w_i u_i = 0 always, and agreement is the whole optimality
    condition. That holds exactly, since both ends of an edge do the same portable arithmetic.
    A flow has an entry for each point of the support, and then one for each bump.
    """

    def __init__(
        self,
        oracle: ExactOracle,
        wiring: Wiring,
        network: Network,
        size: int,
        wire: np.dtype[np.floating],
        bumps: Bumps | None,
        debiasing: Debiasing | None,
    ) -> None:
        self._oracle, self._wiring, self._size, self._debiasing = oracle, wiring, size, debiasing
        loads = network.degrees / network.weights
        # Weights are taken relative to the least, to keep velocities within float32's range.
        unit = network.least_weight
        self._scales = unit / network.weights[: wiring.own, None]
        self._steps = (1 / (loads[wiring.first] + loads[wiring.second]) / unit)[:, None]
        # News needs this long to cross the graph; a full restart would lose the slow modes' speed.
        self._restart_age = max(network.height - 1, 0)
        self._bumps, self._momentum = bumps, _WITH_BUMPS if bumps else _ALONE
        self._gains = Gains(bumps, len(self._steps), network.height, wire) if bumps else None
        self._flows = np.zeros((len(self._steps), size + (bumps.size if bumps else 0)))
        self._velocities = np.zeros(self._flows.shape, dtype=wire)
        self._chunks = list(row_chunks(*self._flows.shape))
        self._ages = np.zeros_like(self._steps)
        self._watch = _StallWatch(patience=300 + 20 * network.height)
        self.potentials = np.zeros((wiring.own, size))
        self.values = np.zeros(wiring.own)

    def propose(self, round_number: int) -> Array:
        self._watch.round = round_number
        self.potentials = net = self._wiring.net(self._flows)
        if self._bumps:
            self.potentials = self._bumps.sum(net[:, self._size :])
            self.potentials += net[:, : self._size]
        self.potentials *= self._scales
        if self._debiasing:
            self.potentials += self._debiasing.log_scaling
        logs, self.values = self._oracle.evaluate(self.potentials)
        return np.hstack([logs, self._debiasing.propose(logs)]) if self._debiasing else logs

    def absorb(self, shared: Floats) -> None:
        logs = shared[:, : self._size]
        masses = rough_exp(logs)
        if self._bumps:
            under = self._bumps.masses(masses).astype(shared.dtype, copy=False)
            logs, masses = (np.concatenate([part, under], axis=1) for part in (logs, masses))
        if self._watch.is_plain:
            self._ages[:] = 0
        for edges in self._chunks:
            self._step(edges, logs, masses)
        if self._debiasing:
            self._debiasing.absorb(shared[:, self._size :])

    def _step(self, edges: slice, logs: Floats, masses: Floats) -> None:
        i, j, wire = self._wiring.first[edges], self._wiring.second[edges], logs.dtype
        age, velocity, plain = self._ages[edges], self._velocities[edges], self._watch.is_plain
        look, stretch, half_age = self._momentum
        step, gap, lower = logs.take(j, 0), masses.take(j, 0), masses.take(i, 0)
        step -= logs.take(i, 0)
        if self._gains:
            theirs, ours = gap[:, self._size :], lower[:, self._size :]
            misfits, now = (theirs - ours) / (theirs + ours), self._watch.round
            step[:, self._size :] = 0 if plain else self._gains.steps(edges, misfits, now)
        gap -= lower
        beta = age / (age + half_age)
        step *= (self._steps[edges] * (1 + stretch * beta)).astype(wire)
        velocity *= beta.astype(wire)
        velocity += step
        if not plain:
            gap *= velocity
            uphill = row_sums(gap)[:, None] < 0
            age[:] = np.where(uphill, np.minimum(age, self._restart_age), age + 1)
        step *= look
        step += velocity * (1 - look + look * age / (age + half_age)).astype(wire)
        self._flows[edges] += step

    def estimates(self, shared: Floats) -> Array:
        return floored_exp(shared[:, : self._size].astype(np.float64))

    def residuals(self, shared: Floats) -> Array:
        if self._debiasing:
            return self._debiasing.residuals(self.estimates(shared[: self._wiring.own]))
        return np.zeros(self._wiring.own)

    def observe(self, check: Check) -> None:
        self._watch.observe(check)

    def sampling_errors(self, potentials: Array) -> Array:
        return self._oracle.sampling_errors(potentials)

    def state(self) -> State:
        return {
            "flows": self._flows,
            "velocities": self._velocities,
            "ages": self._ages,
            "potentials": self.potentials,
            "values": self.values,
            "watch": self._watch.state(),
            **nest("oracle", self._oracle.state()),
            **nest("bumps", self._gains.state() if self._gains else {}),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
        }

    def restore(self, state: State) -> None:
        self._flows, self._velocities, self._ages = (
            state[key] for key in ("flows", "velocities", "ages")
        )
        self.potentials, self.values = state["potentials"], state["values"]
        self._watch.restore(state["watch"])
        if self._gains and (gains := unnest("bumps", state)):
            self._gains.restore(gains)
        elif self._gains:
            # A run that began in checkpoint format 1 must end without bumps: a neighbour may
            # have taken the next step already. One still in the survey would begin with them.
            if self._watch.round == 1:
                raise InputError(
                    "the checkpoint is from an older barymesh, and from before the first round. "
                    "Delete the state folders of all agents and start afresh."
                )
            self._bumps, self._gains, self._momentum = None, None, _ALONE
        self._oracle.restore(unnest("oracle", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))


class _StallWatch:
    """Turns momentum off for a spell when neither agreement nor the dual value improves.

    Without momentum a round is a descent step on the dual, so that spell makes progress.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.round = self._improved = self._plain_until = 0
        self._least_error = self._least_value = math.inf

    @property
    def is_plain(self) -> bool:
        return self.round <= self._plain_until

    def observe(self, check: Check) -> None:
        if check.error < self._least_error or check.dual_value < self._least_value:
            self._improved = max(self._improved, self.round)
        self._least_error = min(self._least_error, check.error)
        self._least_value = min(self._least_value, check.dual_value)
        if self.round - self._improved > self._patience:
            self._improved = self._plain_until = self.round + self._patience

    def state(self) -> Array:
        rounds = (self.round, self._improved, self._plain_until)
        return np.array([*rounds, self._least_error, self._least_value])

    def restore(self, state: Array) -> None:
        self.round, self._improved, self._plain_until = (int(x) for x in state[:3])
        self._least_error, self._least_value = state[3:].tolist()
