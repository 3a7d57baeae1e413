"""Write this folder's tables: draws from four sites' posteriors, and from the full posterior."""

from pathlib import Path

import numpy as np

SITES, ROWS, DRAWS = 4, 500, 2000
rng = np.random.default_rng(0)

# A linear regression of a made-up outcome on age and dose, where older patients get larger doses.
age = rng.normal(55, 12, (SITES, ROWS))
dose = 0.3 * age + rng.normal(4, 3, (SITES, ROWS))
designs = np.stack([np.ones_like(age), age, dose], axis=2)
outcomes = designs @ [3, 0.05, -0.3] + rng.standard_normal((SITES, ROWS))


def write(name, design, outcome, power):
    """The posterior under a flat prior and unit noise, with the likelihood raised to a power."""
    inverse = np.linalg.pinv(design)
    mean, covariance = inverse @ outcome, inverse @ inverse.T / power
    draws = rng.multivariate_normal(mean, covariance, DRAWS, method="cholesky")
    path = Path(__file__).with_name(f"{name}.csv")
    np.savetxt(path, draws, "%.5f", ",", header="intercept,age,dose", comments="")


for site in range(SITES):
    write(f"site-{'abcd'[site]}", designs[site], outcomes[site], power=SITES)
write("full", designs.reshape(-1, 3), outcomes.ravel(), power=1)
