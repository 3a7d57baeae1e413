"""Merge eight subset posteriors of six parameters, and compare with the posterior of all data."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import barymesh

rng = np.random.default_rng(1)
names = ["intercept", "age", "weight", "height", "dose", "income"]
sites = 8
rows = 2000

# A linear regression whose covariates are correlated, and in unlike units.
correlations = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
standard = rng.multivariate_normal(np.zeros(5), correlations, (sites, rows), method="cholesky")
covariates = [50, 75, 1.7, 20, 40_000] + [12, 14, 0.1, 5, 9000] * standard
designs = np.concatenate([np.ones((sites, rows, 1)), covariates], axis=2)
outcomes = designs @ [3, 0.05, -0.02, 1.5, 0.3, 2e-5] + rng.standard_normal((sites, rows))


def posterior(design, outcome, power):
    """Its mean and covariance, with a flat prior, unit noise, and the likelihood to a power."""
    inverse = np.linalg.pinv(design)
    return inverse @ outcome, inverse @ inverse.T / power


# Each site raises its likelihood to the number of sites, so that its posterior is as wide as the
# full one. Its draws could as well come from MCMC.
subsets = [posterior(*own, power=sites) for own in zip(designs, outcomes, strict=True)]
draws = [rng.multivariate_normal(*subset, 4000, method="cholesky") for subset in subsets]
merged = barymesh.barycenter(
    [barymesh.Samples(own, names=names) for own in draws], privacy={"masked": True}
)

mean, covariance = posterior(designs.reshape(-1, len(names)), outcomes.ravel(), power=1)
std = np.sqrt(covariance.diagonal())
merged_std = np.sqrt(merged.covariance().diagonal())
print(f"{'':10}{'merged':>22}{'full':>22}")
for name, *figures in zip(merged.names, merged.mean(), merged_std, mean, std, strict=True):
    print("{:10}{:>12.4g} ± {:<7.2g}{:>12.4g} ± {:.2g}".format(name, *figures))
ours = merged.covariance() / np.outer(merged_std, merged_std)
theirs = covariance / np.outer(std, std)
print(f"correlations reach {theirs.min():.2f}, and differ by {np.abs(ours - theirs).max():.2f}")

figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
angles = np.linspace(0, 2 * np.pi, 200)
circle = np.sqrt(stats.chi2(2).ppf(0.95)) * np.column_stack([np.cos(angles), np.sin(angles)])
for axes, pair in zip(panels, [[0, 3], [1, 2]], strict=True):
    axes.plot(*merged.support.points[:, pair].T, ".", markersize=2, label="barycenter's atoms")
    for centre, spread in [*subsets, (mean, covariance)]:
        ellipse = centre[pair] + circle @ np.linalg.cholesky(spread[np.ix_(pair, pair)]).T
        axes.plot(*ellipse.T, color="0.75", linewidth=1)
    axes.lines[1].set_label("subset posteriors, 95%")
    axes.lines[-1].set(color="black", linestyle="--", linewidth=1.5, label="full posterior, 95%")
    axes.set(xlabel=names[pair[0]], ylabel=names[pair[1]])
panels[0].legend(frameon=False, fontsize="small")
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".", "posteriors.png"))
