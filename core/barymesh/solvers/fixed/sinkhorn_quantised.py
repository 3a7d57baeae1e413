"""Sinkhorn's iteration along the edges for long vectors, which travel as their changes.

The steps are those of `GossipSinkhorn`. They are taken a few columns at a time, so that no
temporary is as long as a vector, and an agent keeps only the sum of its flows, its potential.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Floats, State, floored_exp, row_chunks
from barymesh.model.problem import FixedProblem
from barymesh.protocol.contracts import Ending, Review
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.result import Outcome
from barymesh.solvers.fixed.debias_gossip import DebiasingAside
from barymesh.solvers.fixed.gossip_base import FARTHEST, rounding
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
    bump_steps: Floats


class QuantisedSinkhorn(GossipSinkhorn):
    """The two ends of an edge move by exactly opposite amounts, so Σ w_i u_i = 0 to rounding."""

    aside: DebiasingAside | None

    def __init__(
        self, problem: FixedProblem, oracle: ExactOracle, wiring: Wiring, network: Network
    ) -> None:
        super().__init__(problem, oracle, wiring, network)
        self.width = self._size
        self.coding = self._changes = DeltaQuantiser(wiring.own, self._size)
        self._flows = np.zeros((wiring.own, self._size))
        """Each own agent's flows, summed and scaled."""
        self._is_debiased = bool(problem.settings.debias)
        self._is_lean = not self._is_debiased and not self._cohorts
        """Whether the flows are all that it takes to work out a round's answer again."""
        self._lead = np.zeros(self._flows.shape if self._is_lean else 0, self.wire)
        """How far the flows have come since the round under review, in half a copy's memory."""
        self._due: _Move | None = None

    def _walk(self, network: Network) -> DebiasingAside:
        gamma = self._settings.gamma
        self.aside = DebiasingAside(self._support, gamma, self._wiring, network, self.wire)
        return self.aside

    def _net_potentials(self) -> Array:
        if self._due:
            self._move(self._due)
            if self.aside and self.aside.step is not None:
                # Log gradients follow a step in log d, so their changes need not carry it again.
                self._due.shared[:] += self.aside.step
            self._due = None
        return self._flows.copy() if self._is_debiased else self._flows

    def _log_gradients(self) -> tuple[Floats, Array]:
        if not self._is_lean:
            return super()._log_gradients()
        return self._oracle.evaluate_as(self.potentials, self.wire)

    def absorb(self, shared: Floats) -> None:
        """See `GossipSinkhorn._step` for the formulas."""
        momentum = self._momentum
        ages = self._ages
        if self._watch.is_plain:
            ages[:] = 0
        beta = momentum.beta(ages)
        lengths = (self._steps * (1 + momentum.stretch * beta)).astype(self.wire)
        beta = beta.astype(self.wire)

        descents = self._accelerate_points(shared, lengths, beta)
        bump_steps = self._accelerate_bumps(shared, lengths, beta, descents)
        if not self._watch.is_plain:
            ages[:] = np.where(descents[:, None] < 0, np.minimum(ages, self._restart_age), ages + 1)

        self._due = _Move(shared, lengths, bump_steps)
        if self.aside:
            self.aside.end_round()

    def _move(self, due: _Move) -> None:
        """Change the flows in place. It waits until the round before has been reviewed."""
        look = self._momentum.lookahead
        ages = self._ages
        carried = (1 - look + look * ages / (ages + self._momentum.half_age)).astype(self.wire)
        parts: Iterable[tuple[slice, Array | float]]
        parts = ((columns, 0.0) for columns in column_chunks(len(ages), self._size))
        if self._bumps:
            change = look * due.bump_steps + carried * self._velocities[:, self._size :]
            parts = self._bumps.sum_in_slabs(self._wiring.net(change.astype(np.float64)))
        for columns, bumps in parts:
            change = self._differences(due.shared[:, columns])
            change *= look * due.lengths
            change += carried * self._velocities[:, columns]
            net = self._wiring.net(change.astype(np.float64, copy=False))
            net += bumps
            net *= self._scales
            self._flows[:, columns] += net
            if self._is_lean:
                self._lead[:, columns] += net

    def _differences(self, values: Floats, edges: slice = slice(None)) -> Floats:
        """The second end's less the first end's, for each edge."""
        differences = values[self._wiring.second[edges]]
        differences -= values[self._wiring.first[edges]]
        return differences

    def _accelerate_points(self, shared: Floats, lengths: Floats, beta: Floats) -> Array:
        """Update the velocities, and return ⟨p_j − p_i, v⟩ for each edge."""
        descents = np.zeros(len(lengths))
        for start in range(0, self._size, _SUMMED_AT_ONCE):
            columns = slice(start, min(start + _SUMMED_AT_ONCE, self._size))
            logs = shared[:, columns]
            masses = rough_exp(logs)
            for edges in row_chunks(len(lengths), logs.shape[1]):
                step = self._differences(logs, edges)
                step *= lengths[edges]
                velocity = self._velocities[edges, columns]
                velocity *= beta[edges]
                velocity += step
                descent = self._differences(masses, edges)
                descent *= velocity
                descents[edges] += row_sums(descent)
        return descents

    def _accelerate_bumps(
        self, shared: Floats, lengths: Floats, beta: Floats, descents: Array
    ) -> Floats:
        """Update the velocities, add their share to `descents`, and return the steps."""
        velocity = self._velocities[:, self._size :]
        steps = np.zeros_like(velocity)
        if not self._bumps or not self._gains:
            return steps
        under = self._bumps.masses_from_logs(shared).astype(self.wire)
        differences = self._differences(under)
        if not self._watch.is_plain:
            misfits = differences / (under[self._wiring.second] + under[self._wiring.first])
            steps = lengths * self._gains.steps(slice(None), misfits, self._watch.round)
        velocity *= beta
        velocity += steps
        descents += row_sums(differences * velocity)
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
        # Agreement of what was shown proves little while that is far from the gradients.
        residuals = self.residuals(shared) + np.minimum(2 * self._changes.errors, FARTHEST)
        return Review(
            gaps=gaps,
            residuals=np.maximum(residuals, rounding(self.potentials)),
            consensus_terms=consensus_terms,
            dual_values=self.dual_values,
            kept=self._kept(shared),
        )

    def _kept(self, shared: Floats) -> State:
        if self._is_lean:
            self._lead[:] = 0
            return {}
        potentials = self._cohorts.potentials if self._cohorts else self.potentials
        return {"logs": shared[: self._wiring.own].copy(), "potentials": potentials}

    def retire(self) -> None:
        if self._is_lean:
            self._flows -= self._lead
        self._due = None
        self._lead = self._velocities = np.zeros(0, self.wire)

    def outcomes(self, kept: State, ending: Ending) -> list[Outcome]:
        if self._is_lean:
            # The answer must not depend on how often it is asked for.
            before = {key: array.copy() for key, array in self._oracle.state().items()}
            logs, _ = self._oracle.evaluate_as(self._flows, np.dtype(np.float64))
            self._oracle.restore(before)
            kept = {"logs": logs, "potentials": self._flows}
        estimates = kept["logs"].astype(np.float64, copy=not self._is_lean)
        estimates -= estimates.max(axis=1, keepdims=True)
        return super().outcomes(kept | {"estimates": floored_exp(estimates)}, ending)

    def state(self) -> State:
        state = super().state() | {"lead": self._lead}
        if not self._is_debiased:
            del state["potentials"]
        return state

    def restore(self, state: State) -> None:
        super().restore({"potentials": state["flows"]} | state)
        self._lead = state["lead"]
