"""The step rule that the paper's Algorithms 1, 2 and 4 share."""

import math
from dataclasses import dataclass

from barymesh.arrays import Array


@dataclass
class AcceleratedSteps:
    """The sequences ζ_k and η_k, with C_k as `total` and α_k as `alpha`.

    One iteration is `begin`, a gradient at the point that it returns, and `finish`.
    """

    lipschitz: float
    zeta: Array
    eta: Array
    total: float = 0.0
    alpha: float = 0.0

    @property
    def share(self) -> float:
        """α_k/C_k: the weight of the current iteration in every average."""
        return self.alpha / self.total

    def begin(self) -> Array:
        """Take the largest root α of C + α = 2Lα², and return the point λ to query."""
        self.alpha = (1 + math.sqrt(1 + 8 * self.lipschitz * self.total)) / (4 * self.lipschitz)
        self.total += self.alpha
        return self.average(self.eta, self.zeta)

    def finish(self, zeta: Array) -> None:
        """Accept the new ζ, which is a step of length α from the old one."""
        self.zeta = zeta
        self.eta = self.average(self.eta, zeta)

    def average(self, earlier: Array, latest: Array) -> Array:
        """(α_{k+1} latest + C_k earlier) / C_{k+1}."""
        return earlier + self.share * (latest - earlier)
