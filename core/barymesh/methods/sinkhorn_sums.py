"""Sinkhorn's iteration on sums over the tree, which can run under masks. See docs/method.md."""

import math
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, State, floored_exp, nest, unnest
from barymesh.methods.bumps import Gains, bumps_on
from barymesh.methods.debias import Debiasing
from barymesh.methods.masses import FARTHEST, rounding
from barymesh.methods.momentum import WITH_BUMPS, StallWatch
from barymesh.model.problem import Problem
from barymesh.numerics.oracles import ExactOracle
from barymesh.protocol.contracts import Ending, Terms
from barymesh.results.history import Check
from barymesh.results.result import Outcome

_EVERYONE = slice(None)


class _Figure(IntEnum):
    """What is summed beside the vectors. All but the weight tell of the round before."""

    WEIGHT = 0
    GAP_SQUARED = 1
    """The square of the L1 distance from the agent's gradient to the shared estimate."""
    RESIDUAL = 2
    CONSENSUS_SQUARED = 3
    DUAL_VALUE = 4
    DESCENT = 5
    """⟨p̄ − p_i, v_i⟩, weighted. Below 0, the velocities point uphill."""
    SAMPLING_VARIANCE = 6


class SinkhornOnSums:
    """Each agent moves its own potential towards the weighted mean of all log gradients.

    The age and the gains come from totals alone and are the same everywhere, so Σ w_i u_i stays 0.
    Arrays have a row for each own agent that holds data.
    """

    def __init__(self, problem: Problem, oracle: ExactOracle) -> None:
        support, settings = problem.support, problem.settings
        self._problem = problem
        self._oracle = oracle
        self._holders = [k for k, m in enumerate(problem.members) if m.measure is not None]
        self._weights = np.array([problem.members[k].weight for k in self._holders], dtype=float)
        self._bumps = bumps = bumps_on(support, settings.gamma)
        self._gains = Gains(bumps, 1, 0, np.dtype(np.float64)) if bumps else None
        self._debiasing = Debiasing(support, settings.gamma) if settings.debias else None
        self._watch = StallWatch(patience=300)
        count = len(self._holders)
        self._age = 0.0
        self._own_potentials = np.zeros((count, support.size))
        """Without debiasing's share."""
        self._velocities = np.zeros((count, support.size))
        self._misfits = np.zeros((count, bumps.size if bumps else 0))
        self._turns = np.zeros_like(self._misfits)
        """The product of each bump's last two misfits. Below 0, its step was too long."""
        self._figures = np.zeros((count, len(_Figure)))
        self._figures[:, _Figure.WEIGHT] = self._weights
        self._latest: State = {}
        """The gradients that are being summed."""
        self._reviewed: State = {}
        """The round before them, on which the figures that are being summed report."""
        self._checked: State = {}

    def terms(self) -> Terms:
        potentials = self._own_potentials
        if self._debiasing:
            potentials = potentials + self._debiasing.log_scaling
        logs, values = self._oracle.evaluate(potentials)
        self._latest = {"potentials": potentials, "logs": logs, "values": values}
        vectors = {"logs": logs}
        if self._bumps:
            self._latest["under"] = self._bumps.masses(floored_exp(logs.copy()))
            vectors |= {"under": self._latest["under"], "turns": self._turns}
        weighted = {name: self._weights[:, None] * values for name, values in vectors.items()}
        return Terms(self._padded(self._figures), {k: self._padded(v) for k, v in weighted.items()})

    def _padded(self, values: Array) -> Array:
        """With a row of zeros for each relay."""
        if len(values) == len(self._problem.members):
            return values
        padded = np.zeros((len(self._problem.members), values.shape[1]))
        padded[self._holders] = values
        return padded

    def take(self, totals: Terms, round_number: int) -> Check | None:
        self._watch.round = round_number
        check = self._check(totals.figures) if self._reviewed else None
        if check:
            self._checked = self._reviewed | {"figures": totals.figures}
            self._watch.observe(check)
        means = {name: v / totals.figures[_Figure.WEIGHT] for name, v in totals.vectors.items()}
        is_uphill = totals.figures[_Figure.DESCENT] < 0
        if is_uphill or self._watch.is_plain:
            self._age = 0.0
        self._step(means)
        self._review(means["logs"], round_number)
        if self._debiasing:
            self._debiasing.follow(means["logs"])
        return check

    def _step(self, means: dict[str, Array]) -> None:
        """With β = t / (t + 4), l̄ the mean log gradient and Q̄ the mean mass under each bump:

        s_i = ½ (1 + 0.7 β) (l̄ − l_i + bumps(g (Q̄ − Q_i) / 2Q̄))
        v_i = β v_i + s_i
        u_i = u_i + ½ s_i + ½ (1 + β′) v_i,      β′ being β at the next t
        """
        momentum = WITH_BUMPS
        beta = momentum.beta(self._age)
        step = means["logs"] - self._latest["logs"]
        if self._bumps and self._gains and not self._watch.is_plain:
            misfits = (means["under"] - self._latest["under"]) / (2 * means["under"])
            gains = self._gains.adapt(_EVERYONE, means["turns"][None] < 0, self._watch.round)
            step += self._bumps.sum(gains * misfits)
            self._turns = misfits * self._misfits
            self._misfits = misfits
        step *= (1 + momentum.stretch * beta) / 2
        self._velocities = beta * self._velocities + step
        if not self._watch.is_plain:
            self._age += 1
        ahead = (1 + momentum.beta(self._age)) / 2
        self._own_potentials = self._own_potentials + step / 2 + ahead * self._velocities

    def _review(self, mean_logs: Array, round_number: int) -> None:
        """Measure the round that was just summed, for the next sum to report on."""
        estimate = floored_exp(mean_logs - mean_logs.max())
        estimate /= estimate.sum()
        potentials = self._latest["potentials"]
        shortfalls = estimate - floored_exp(self._latest["logs"].copy())
        residuals = rounding(potentials)
        if self._debiasing:
            residuals = np.maximum(residuals, self._debiasing.residuals(estimate[None]))
        gamma = self._problem.settings.gamma
        figures, weights = self._figures, self._weights
        figures[:, _Figure.GAP_SQUARED] = np.abs(shortfalls).sum(axis=1) ** 2
        figures[:, _Figure.RESIDUAL] = weights * residuals
        figures[:, _Figure.CONSENSUS_SQUARED] = np.vecdot(shortfalls, shortfalls)
        figures[:, _Figure.DUAL_VALUE] = weights * gamma * self._latest["values"]
        figures[:, _Figure.DESCENT] = weights * np.vecdot(shortfalls, self._velocities)
        if round_number.bit_count() == 1 or not self._reviewed:
            # It costs several gradients, and changes little.
            errors = self._oracle.sampling_errors(potentials)
            figures[:, _Figure.SAMPLING_VARIANCE] = (weights * errors) ** 2
        self._reviewed = {
            "round": np.array(round_number),
            "estimate": estimate,
            "potentials": potentials,
        }

    def _check(self, figures: Array) -> Check:
        # No two gradients are further apart than their two gaps, and a + b ≤ √(2 (a² + b²)).
        apart = math.sqrt(2 * figures[_Figure.GAP_SQUARED])
        return Check(
            round=int(self._reviewed["round"]),
            disagreement=min(apart, FARTHEST),
            residual=float(figures[_Figure.RESIDUAL] / figures[_Figure.WEIGHT]),
            consensus=math.sqrt(figures[_Figure.CONSENSUS_SQUARED]),
            dual_value=float(figures[_Figure.DUAL_VALUE]),
        )

    def outcomes(self, ending: Ending) -> list[Outcome]:
        """Every agent has the same estimate, and the whole network's sampling error."""
        shape = self._problem.support.shape
        figures = self._checked["figures"]
        error = math.sqrt(figures[_Figure.SAMPLING_VARIANCE]) / float(figures[_Figure.WEIGHT])
        potentials = dict(zip(self._holders, self._checked["potentials"], strict=True))
        return [
            Outcome(
                name=member.name,
                estimate=self._checked["estimate"].reshape(shape),
                potential=potentials[row].reshape(shape) if row in potentials else None,
                weight=member.weight,
                sampling_error=error,
                **ending._asdict(),
            )
            for row, member in enumerate(self._problem.members)
        ]

    def state(self) -> State:
        return {
            "age": np.array(self._age),
            "potentials": self._own_potentials,
            "velocities": self._velocities,
            "misfits": self._misfits,
            "turns": self._turns,
            "figures": self._figures,
            "watch": self._watch.state(),
            **nest("latest", self._latest),
            **nest("reviewed", self._reviewed),
            **nest("checked", self._checked),
            **nest("oracle", self._oracle.state()),
            **nest("bumps", self._gains.state() if self._gains else {}),
            **nest("debiasing", self._debiasing.state() if self._debiasing else {}),
        }

    def restore(self, state: State) -> None:
        self._age = float(state["age"])
        self._own_potentials = state["potentials"]
        self._velocities = state["velocities"]
        self._misfits = state["misfits"]
        self._turns = state["turns"]
        self._figures = state["figures"]
        self._watch.restore(state["watch"])
        self._latest = unnest("latest", state)
        self._reviewed = unnest("reviewed", state)
        self._checked = unnest("checked", state)
        self._oracle.restore(unnest("oracle", state))
        if self._gains:
            self._gains.restore(unnest("bumps", state))
        if self._debiasing:
            self._debiasing.restore(unnest("debiasing", state))
