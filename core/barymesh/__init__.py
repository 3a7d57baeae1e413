"""Wasserstein barycenters across sites that keep their data.

The names below are the public interface. Other modules may change between releases.
"""

from typing import Any

from barymesh.api import barycenter, simulate, transport, transport_costs
from barymesh.errors import BarymeshWarning, InputError
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples, VonMises
from barymesh.model.rows import Keyed, Quantiles
from barymesh.model.supports import Circle, Free, Grid, Points, Support
from barymesh.result import Result, load_result

__all__ = [
    "BarymeshWarning",
    "Circle",
    "Free",
    "Gaussian",
    "Grid",
    "GroupAligner",
    "Histogram",
    "InputError",
    "Keyed",
    "Measure",
    "Points",
    "Quantiles",
    "Result",
    "Sampler",
    "Samples",
    "Support",
    "VonMises",
    "barycenter",
    "load_result",
    "simulate",
    "transport",
    "transport_costs",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("barymesh")
    # It imports scikit-learn if that is there, which no agent should wait for.
    if name == "GroupAligner":
        from barymesh.aligner import GroupAligner

        return GroupAligner
    raise AttributeError(f"module 'barymesh' has no attribute {name!r}")
