"""Algorithms 3 and 4 of Dvurechensky et al. (2018), with weights."""

import math

import numpy as np

from barymesh.arrays import Array, Floats, State, nest, unnest
from barymesh.errors import InputError
from barymesh.model.cohort import Cohort
from barymesh.model.problem import FixedProblem
from barymesh.model.settings import Settings
from barymesh.protocol.gossip_contracts import Review
from barymesh.protocol.tree import Branches
from barymesh.protocol.tree_setup import Network
from barymesh.protocol.wiring import Wiring
from barymesh.results.history import Check
from barymesh.solvers.fixed.accelerated_steps import AcceleratedSteps
from barymesh.solvers.fixed.gossip_base import GossipBase
from barymesh.solvers.fixed.oracles import ExactOracle, SampledOracle
from barymesh.solvers.fixed.quantisation import DeltaQuantiser


def _lambda_max(settings: Settings, network: Network) -> float:
    # The true value is at least half the agents' bound. That half is also safe, because the
    # gradient's Lipschitz constant is 1/(2γ) where the paper allows for 1/γ.
    least = network.lambda_max / 2
    if settings.lambda_max is not None and settings.lambda_max < least and network.size > 1:
        raise InputError(
            f"lambda_max: {settings.lambda_max:g} is too small for this graph, and steps that long "
            f"can agree on a wrong answer. Use at least {least:g}, or leave it out."
        )
    return settings.lambda_max or network.lambda_max


def _refuse_cohorts(problem: FixedProblem) -> None:
    for member in problem.members:
        if isinstance(member.measure, Cohort) and len(member.measure.images) > 1:
            raise InputError(
                f"{member.name} holds several images, and the {problem.settings.method} method "
                "takes one measure from each agent. Use method: sinkhorn, or give each image an "
                "agent of its own."
            )


class _GradientMethod(GossipBase):
    """Agents share gradients, and estimate the barycenter by a running average of them."""

    def __init__(
        self,
        problem: FixedProblem,
        oracle: ExactOracle | SampledOracle,
        wiring: Wiring,
        network: Network,
        *,
        quantised: bool,
    ) -> None:
        super().__init__(problem, wiring)
        _refuse_cohorts(problem)
        self._oracle = oracle
        self._network = network
        settings = problem.settings
        self._lipschitz = _lambda_max(settings, network) / (settings.gamma * network.least_weight)
        self._scales = settings.gamma * network.weights[: wiring.own, None]
        # Neighbours' averages follow from what they share, so they need not be sent.
        self._averages = np.zeros((len(wiring.names), self.width))
        self._variance = 0.0
        """One over the effective number of draws in an average."""
        self._scatter = np.zeros_like(self.potentials)
        """The estimated variance of each entry of the own averages."""
        self._unrounded: Array | None = None
        """Where gradients are rounded to travel as changes, the own averages of the true ones."""
        if quantised:
            self.codec = DeltaQuantiser(self.width, of_logs=False)
            self._unrounded = np.zeros_like(self.potentials)

    def _gradients(self, duals: Array, round_number: int, batch: int, share: float) -> Array:
        """Gradients at the paper's λ̄, which will have the weight `share` in the average."""
        self.potentials = duals / self._scales
        if isinstance(self._oracle, ExactOracle):
            logs, self.values = self._oracle.evaluate(self.potentials)
            gradients = np.exp(logs)
        else:
            gradients, self.values = self._oracle.evaluate(self.potentials, round_number, batch)
            surprise = gradients - self._averages[: self._wiring.own]
            self._scatter = (1 - share) ** 2 * self._scatter + (share * surprise) ** 2
            self._variance = (1 - share) ** 2 * self._variance + share**2 / batch
        if self._unrounded is not None:
            self._unrounded = self._unrounded + share * (gradients - self._unrounded)
        return gradients

    def _batch(self, default: int) -> int:
        return self._settings.batch if isinstance(self._settings.batch, int) else default

    def estimates(self, shared: Floats) -> Array:
        return self._averages

    def residuals(self, shared: Floats) -> Array:
        """The L1 noise in the common estimate, which the agents' agreement does not show."""
        # The first few draws can be alike by luck, so their scatter alone is not believed.
        noise = np.maximum(np.sqrt(self._scatter).sum(axis=1), math.sqrt(self._variance))
        # Noise averages out over agents, but only as far as no weight dominates.
        weights = self._network.weights[: self._wiring.own]
        others = (self._network.size - 1) * self._network.least_weight
        residuals: Array = noise * np.sqrt(weights / (weights + others))
        if self._unrounded is not None:
            # The answers are the true averages, and the gaps are measured between rounded ones.
            rounding = np.abs(self._unrounded - self._averages[: self._wiring.own]).sum(axis=1)
            residuals += 2 * rounding
        return residuals

    def review(self, shared: Floats, branches: Branches) -> Review:
        review = super().review(shared, branches)
        if self._unrounded is not None:
            review.kept["estimates"] = self._unrounded
        return review

    def observe(self, check: Check) -> None:
        """The paper's steps do not depend on progress."""

    def sampling_errors(self, potentials: Array) -> Array:
        if isinstance(self._oracle, ExactOracle):
            return self._oracle.sampling_errors(potentials)
        return np.zeros(len(potentials))

    def state(self) -> State:
        exact = self._oracle.state() if isinstance(self._oracle, ExactOracle) else {}
        return {
            "potentials": self.potentials,
            "values": self.values,
            "averages": self._averages,
            "variance": np.array(self._variance),
            "scatter": self._scatter,
            **({} if self._unrounded is None else {"unrounded": self._unrounded}),
            **nest("oracle", exact),
        }

    def restore(self, state: State) -> None:
        self.potentials, self.values = state["potentials"], state["values"]
        self._averages, self._variance = state["averages"], float(state["variance"])
        self._scatter = state["scatter"]
        self._unrounded = state.get("unrounded")
        if isinstance(self._oracle, ExactOracle):
            self._oracle.restore(unnest("oracle", state))


class Stochastic(_GradientMethod):
    """Algorithm 3: steps of 1/L, and the plain average of the gradients."""

    _round = 0

    def propose(self, round_number: int) -> Array:
        if round_number == 1:
            self._duals = np.zeros_like(self.potentials)
        self._round = round_number
        return self._gradients(self._duals, round_number, self._batch(1), 1 / round_number)

    def absorb(self, shared: Floats) -> None:
        self._duals = self._duals - self._wiring.laplacian(shared) / self._lipschitz
        self._averages = self._averages + (shared - self._averages) / self._round

    def state(self) -> State:
        return {**super().state(), "duals": self._duals, "round": np.array(self._round)}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._duals, self._round = state["duals"], int(state["round"])


class Accelerated(_GradientMethod):
    """Algorithm 4."""

    def propose(self, round_number: int) -> Array:
        if round_number == 1:
            origin = np.zeros_like(self.potentials)
            self._steps = AcceleratedSteps(self._lipschitz, origin, origin)
        duals, share = self._steps.begin(), self._steps.share
        batch = self._batch(100)
        if self._settings.epsilon is not None:
            scale = self._network.size * self._settings.gamma * self._network.least_weight
            batch = max(1, math.ceil(scale / (share * self._settings.epsilon)))
        return self._gradients(duals, round_number, batch, share)

    def absorb(self, shared: Floats) -> None:
        steps = self._steps
        steps.finish(steps.zeta - steps.alpha * self._wiring.laplacian(shared))
        self._averages = steps.average(self._averages, shared.astype(np.float64))

    def state(self) -> State:
        steps = self._steps
        sizes = np.array([steps.total, steps.alpha])
        return {**super().state(), "zeta": steps.zeta, "eta": steps.eta, "sizes": sizes}

    def restore(self, state: State) -> None:
        super().restore(state)
        total, alpha = state["sizes"].tolist()
        self._steps = AcceleratedSteps(self._lipschitz, state["zeta"], state["eta"], total, alpha)
