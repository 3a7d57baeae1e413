"""What the round protocol asks of a method."""

from typing import Protocol

from barymesh.arrays import Array, Floats, State
from barymesh.protocol.stopping import Check


class Method(Protocol):
    """Arrays have a leading axis of own agents, unless they are said to hold every row."""

    potentials: Array
    """The u at which the latest gradients were taken."""
    values: Array
    """E log Σ exp(u − c/γ) at those potentials."""

    def propose(self, round_number: int) -> Array:
        """The vectors that the own agents share in this round."""

    def absorb(self, shared: Floats) -> None:
        """Finish the round with every row's vector, exactly as it was sent."""

    def estimates(self, shared: Floats) -> Array:
        """Every row's estimate of the barycenter, after `absorb`."""

    def residuals(self, shared: Floats) -> Array:
        """How far each agent is from done in ways that agreement does not show."""

    def observe(self, check: Check) -> None:
        """Hear the outcome of a check, as every agent does at the same round."""

    def sampling_errors(self, potentials: Array) -> Array:
        """The estimated L1 error that a fixed pool of draws leaves in each gradient."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...
