"""Sinkhorn's iteration by gossip for long vectors, which travel as quantised changes.

The steps are those of `GossipSinkhorn`. They are taken a few columns at a time, so that no
temporary is as long as a vector, and an agent keeps only the sum of its flows, its potential.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp, row_chunks
from barymesh.model.problem import FixedProblem
from barymesh.protocol.contracts import Ending
from barymesh.protocol.gossip_contracts import Review
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import Outcome
from barymesh.solvers.fixed.debias_gossip import DebiasingSideChannel
from barymesh.solvers.fixed.gossip_base import FARTHEST, rounding
from barymesh.solvers.fixed.momentum import ALL
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.portable import rough_exp, row_sums
from barymesh.solvers.fixed.quantisation import DeltaQuantiser, column_chunks
from barymesh.solvers.fixed.sinkhorn_gossip import GossipSinkhorn

_NO_MASS = -60.0

_SUMMED_AT_ONCE = 1 << 14
"""Both ends of an edge must add in the same order, so this cannot follow an agent's degree."""


class _Move(NamedTuple):
    """What a round leaves for the flows' next change, beside the velocities and ages."""

    shared: Floats
    lengths: Floats
    coarse_steps: Floats


class QuantisedSinkhorn(GossipSinkhorn):
    """The two ends of an edge move by exactly opposite amounts, so Σ w_i u_i = 0 to rounding."""

    side_channel: DebiasingSideChannel | None

    def __init__(
        self, problem: FixedProblem, oracle: ExactOracle, wiring: Wiring, network: Network
    ) -> None:
        super().__init__(problem, oracle, wiring, network)
        self.width = self._size
        self.codec = self._quantiser = DeltaQuantiser(self._size)
        self._flows = np.zeros((wiring.own, self._size))
        """Each own agent's flows, summed and scaled."""
        self._is_debiased = bool(problem.settings.debias)
        self._recomputes_answer = not self._is_debiased and not self._cohorts
        """Whether a round's answer follows from its flows alone, so that no copy of it is kept."""
        self._since_review = np.zeros(
            self._flows.shape if self._recomputes_answer else 0, self.wire
        )
        """The flows' change since the round under review. It takes half the memory of a copy."""
        self._due: _Move | None = None

    def _tree_debiasing(self, network: Network) -> DebiasingSideChannel:
        gamma = self._settings.gamma
        self.side_channel = DebiasingSideChannel(
            self._support, gamma, self._wiring, network, self.wire
        )
        return self.side_channel

    def _net_potentials(self) -> Array:
        if self._due:
            self._move(self._due)
            if self.side_channel and self.side_channel.step is not None:
                # Log gradients follow a step in log d, so their changes need not carry it again.
                self._due.shared[:] += self.side_channel.step
            self._due = None
        return self._flows.copy() if self._is_debiased else self._flows

    def _log_gradients(self) -> tuple[Floats, Array]:
        if not self._recomputes_answer:
            return super()._log_gradients()
        return self._oracle.evaluate_as(self.potentials, self.wire)

    def absorb(self, shared: Floats) -> None:
        if self._watch.is_plain:
            self._momentum.restart()
        lengths = self._momentum.step_lengths(self._plain_lengths)
        descents = self._accelerate_points(shared, lengths)
        coarse_steps = self._accelerate_coarse(shared, lengths, descents)
        if not self._watch.is_plain:
            self._momentum.grow_older(descents[:, None] < 0)
        self._due = _Move(shared, lengths, coarse_steps)
        if self.side_channel:
            self.side_channel.end_round()

    def _move(self, due: _Move) -> None:
        """Change the flows in place. It waits until the round before has been reviewed."""
        parts: Iterable[tuple[slice, Array | float]]
        parts = ((columns, 0.0) for columns in column_chunks(len(due.lengths), self._size))
        if self._basis:
            change = self._momentum.displacement(due.coarse_steps, ALL, slice(self._size, None))
            parts = self._basis.prolong_in_slabs(self._wiring.net(change.astype(np.float64)))
        for columns, correction in parts:
            steps = self._differences(due.shared[:, columns])
            steps *= due.lengths
            change = self._momentum.displacement(steps, ALL, columns)
            net = self._wiring.net(change.astype(np.float64, copy=False))
            net += correction
            net *= self._scales
            self._flows[:, columns] += net
            if self._recomputes_answer:
                self._since_review[:, columns] += net

    def _differences(self, values: Floats, edges: slice = ALL) -> Floats:
        """For each edge, the value at its second end minus that at its first."""
        differences = values[self._wiring.second[edges]]
        differences -= values[self._wiring.first[edges]]
        return differences

    def _accelerate_points(self, shared: Floats, lengths: Floats) -> Array:
        """Update the velocities, and return ⟨p_j − p_i, v⟩ for each edge."""
        descents = np.zeros(len(lengths))
        for start in range(0, self._size, _SUMMED_AT_ONCE):
            columns = slice(start, min(start + _SUMMED_AT_ONCE, self._size))
            logs = shared[:, columns]
            masses = rough_exp(logs)
            for edges in row_chunks(len(lengths), logs.shape[1]):
                steps = self._differences(logs, edges)
                steps *= lengths[edges]
                descent = self._differences(masses, edges)
                descent *= self._momentum.accelerate(steps, edges, columns)
                descents[edges] += row_sums(descent)
        return descents

    def _accelerate_coarse(self, shared: Floats, lengths: Floats, descents: Array) -> Floats:
        """Update the coarse velocities, add their share to `descents`, and return their steps."""
        if not self._basis:
            return np.zeros(0)
        coarse = self._basis.restrict_logs(shared).astype(self.wire)
        at_i, at_j = coarse[self._wiring.first], coarse[self._wiring.second]
        steps = lengths * self._coarse_direction(ALL, at_i, at_j)
        velocities = self._momentum.accelerate(steps, ALL, slice(self._size, None))
        descents += row_sums((at_j - at_i) * velocities)
        return steps

    def review(self, shared: Floats, branches: Branches) -> Review:
        own = self._wiring.own
        gaps = np.zeros(len(branches.children))
        consensus_terms = np.zeros(own)
        for columns in column_chunks(*shared.shape):
            masses = np.exp(np.maximum(shared[:, columns], _NO_MASS))
            gaps += np.abs(masses[branches.children] - masses[branches.parents]).sum(axis=1)
            precise = masses.astype(np.float64, copy=False)
            consensus_terms += np.vecdot(precise[:own], self._wiring.laplacian(precise))
        # Agreement of the decoded vectors proves little while they are far from the gradients.
        residuals = self.residuals(shared) + np.minimum(2 * self._quantiser.errors, FARTHEST)
        return Review(
            gaps=gaps,
            residuals=np.maximum(residuals, rounding(self.potentials)),
            consensus_terms=consensus_terms,
            dual_values=self.dual_values,
            kept=self._kept(shared),
        )

    def _kept(self, shared: Floats) -> State:
        if self._recomputes_answer:
            self._since_review[:] = 0
            return {}
        potentials = self._cohorts.potentials if self._cohorts else self.potentials
        return {"logs": shared[: self._wiring.own].copy(), "potentials": potentials}

    def retire(self) -> None:
        if self._recomputes_answer:
            self._flows -= self._since_review
        self._due = None
        self._since_review = self._momentum.velocities = np.zeros(0, self.wire)

    def outcomes(self, kept: State, ending: Ending) -> list[Outcome]:
        if self._recomputes_answer:
            # The answer must not depend on how often it is asked for.
            before = {key: array.copy() for key, array in self._oracle.state().items()}
            logs, _ = self._oracle.evaluate_as(self._flows, np.dtype(np.float64))
            self._oracle.restore(before)
            kept = {"logs": logs, "potentials": self._flows}
        estimates = kept["logs"].astype(np.float64, copy=not self._recomputes_answer)
        estimates -= estimates.max(axis=1, keepdims=True)
        return super().outcomes(kept | {"estimates": floored_exp(estimates)}, ending)

    def state(self) -> State:
        state = super().state() | {"since_review": self._since_review}
        if not self._is_debiased:
            del state["potentials"]
        return state

    def restore(self, state: State) -> None:
        super().restore({"potentials": state["flows"]} | state)
        self._since_review = state["since_review"]
