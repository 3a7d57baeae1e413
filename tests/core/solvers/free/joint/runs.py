"""A run on some arrays, with all that the tests of several columns look at."""

import warnings
from typing import NamedTuple

import numpy as np

import barymesh
from tests.known import ROOT

CASES = ROOT / "tests/cases/joint"
QUARTILES = [0.25, 0.5, 0.75]


class Found(NamedTuple):
    result: barymesh.Result
    atoms: np.ndarray
    moved: list
    warnings: list


def run(sites, support=None, **options):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always", barymesh.BarymeshWarning)
        result = barymesh.barycenter(map(barymesh.Samples, sites), support, **options)
        moved = [barymesh.transport(result, f"agent-{k}", x) for k, x in enumerate(sites)]
    assert result.converged or "max_rounds" in options
    return Found(result, result.support.points, moved, [str(each.message) for each in shown])


def sites_of(name):
    cells = np.loadtxt(CASES / f"{name}.csv", dtype=str, delimiter=",", skiprows=1)
    return [cells[cells[:, 0] == site, 1:].astype(float) for site in np.unique(cells[:, 0])]
