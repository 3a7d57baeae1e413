"""What a site holds."""

from barymesh.model.measures.base import Histogram, Measure
from barymesh.model.measures.distributions import Gaussian, Sampler, VonMises
from barymesh.model.measures.keyed import Keyed, Quantiles
from barymesh.model.measures.samples import Samples, Tabular

__all__ = [
    "Gaussian",
    "Histogram",
    "Keyed",
    "Measure",
    "Quantiles",
    "Sampler",
    "Samples",
    "Tabular",
    "VonMises",
]
