"""How a run came to its end: the network's checks of itself."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from barymesh.arrays import State


@dataclass(frozen=True)
class Check:
    """The state of the whole network at one round."""

    round: int
    """The round at which the check was made."""
    disagreement: float
    """An upper bound on the method's distance between any two agents: L1, for masses."""
    residual: float
    """What agreement cannot show: sampling noise, debiasing still to do, or rounding."""
    consensus: float
    """The paper's ‖√W p‖₂."""
    dual_value: float
    """The network's dual objective."""

    @property
    def error(self) -> float:
        """The number that must come within the tolerance."""
        return max(self.disagreement, self.residual)


@dataclass(frozen=True)
class LastCheck(Check):
    """A check after which a method has nothing more to sum, whether or not it has converged."""


class History:
    """Checks spread evenly over the run, and always the latest, in bounded memory."""

    _MOST = 512

    def __init__(self) -> None:
        self.checks: list[Check] = []
        self.count = 0
        self.listener: Callable[[Check], object] | None = None
        """Sees each check. If it returns something true, the run ends with that check's answer."""

    def add(self, check: Check) -> bool:
        """Record a check. True if the listener asks the run to stop."""
        check = Check(*astuple(check))
        stride = self._stride()
        if self.checks and (self.count - 1) % stride:
            self.checks.pop()
        self.checks.append(check)
        self.count += 1
        if self._stride() > stride:
            self.checks = self.checks[::2]
        return bool(self.listener and self.listener(check))

    def _stride(self) -> int:
        return 1 << (max(self.count - 1, 0) // self._MOST).bit_length()

    def state(self) -> State:
        return {
            "checks": np.array([astuple(c) for c in self.checks]),
            "count": np.array(self.count),
        }

    def restore(self, state: State) -> None:
        self.checks = [Check(int(row[0]), *row[1:]) for row in state["checks"].tolist()]
        self.count = int(state["count"])
