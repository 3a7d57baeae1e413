import numpy as np
import pytest

import barymesh
from barymesh import BarymeshWarning, Points

MASSES = np.eye(30)[[3, 12, 26]] + np.random.default_rng(0).random((3, 30)) / 50
UNEVEN = {"weights": [1, 1000, 1000], "graph": "star", "route": "edges"}


@pytest.mark.parametrize(
    ("masses", "options", "cause"),
    [
        (MASSES, UNEVEN, "weights differ by 1,000 to 1.*Use route: tree"),
        (np.tile(MASSES, (9, 1)), {"graph": "star", "route": "edges"}, "hub of a large star"),
        (MASSES, {"gamma": 0.2}, "gamma is small for the support's spacing. Raise it to about 2,"),
        (
            MASSES,
            {"support": Points(np.append(np.arange(29.0), 300))},
            "costs reach .* times gamma",
        ),
        (MASSES, {"tolerance": 1e-17}, "rounding"),
        (MASSES, {}, "too few rounds"),
    ],
)
def test_an_unconverged_run_names_its_likely_cause(masses, options, cause):
    with pytest.warns(BarymeshWarning, match=f"not converged.*The likely cause is .*{cause}"):
        barymesh.barycenter(masses, max_rounds=6, **options)
