"""What a new user gets wrong first is answered with a remedy."""

import numpy as np
import pandas as pd
import pytest

import barymesh
from barymesh import BarymeshWarning, Circle, Free, Grid, InputError, Samples, barycenter

ROWS = np.linspace(0, 1, 30)
SITES = [Samples(ROWS), Samples(ROWS + 1)]
KEYED = [barymesh.Keyed({key: SITES[0]}) for key in "ab"]


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: Grid(0, 1, 100), "Write Grid((0, 1, 100))"),
        (lambda: Grid(ROWS), "Points(values)"),
        (lambda: Circle(2.5), "Write Circle(360)"),
        (lambda: barycenter(SITES, ROWS), "Points(places)"),
        (lambda: barycenter(SITES, np.eye(3)), "Points(cost_matrix=M)"),
        (lambda: barycenter(SITES, (0, 1, 100)), "Write Grid((start, stop, points))"),
        (lambda: barycenter(SITES, "free"), "Use Free()"),
        (lambda: barycenter(SITES, Free), "Call it"),
        (lambda: barycenter(*SITES), "a list with one measure for each site"),
        (lambda: barycenter([ROWS], SITES[1]), "in one list"),
        (lambda: barycenter(ROWS), "one array or measure for each site"),
        (lambda: barycenter(None), "a list with one measure for each site"),
        (lambda: barycenter("job.yaml"), "simulate(path)"),
        (lambda: barycenter(["a.csv", "b.csv"]), "barymesh init"),
        (lambda: barycenter(pd.DataFrame({"a": ROWS})), "table.groupby(site)"),
        (lambda: barycenter([ROWS - 1, ROWS]), "wrap observations in Samples"),
        (lambda: barycenter([ROWS, ROWS[1:]]), "wrap observations in Samples"),
        (lambda: barycenter([ROWS, ROWS], Free()), "give them as samples"),
        (lambda: barycenter([{"a": SITES[0]}]), "Keyed(mapping)"),
        (lambda: barycenter([SITES[0], Samples(np.eye(2))]), "Make them agree"),
        (lambda: barycenter(SITES, weights=0.5), "Give 2, one a measure"),
        (lambda: barycenter(SITES, weights="equal"), "Give numbers"),
        (lambda: barycenter(KEYED, weights=[1, 1e-30]), "within a factor of 1e12"),
        (lambda: barycenter(SITES, graph=2), "pairs such as"),
        (lambda: barycenter(SITES, route="edges"), "Remove route"),
        (lambda: barycenter(SITES, Free(bounds=(1, 0))), "low below high"),
        (lambda: barymesh.simulate(SITES), "call barycenter"),
        (lambda: barymesh.transport("results", "a", ROWS), "load_result"),
        (lambda: barymesh.transport(barycenter(SITES), 0, ROWS), "agent-0"),
    ],
)
def test_a_mistake_gets_its_remedy(mistake, remedy):
    with pytest.raises(InputError) as caught:
        mistake()
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("measures", "option", "words"),
    [
        ([ROWS] * 2, {"epsilon": 0.1}, "OTT-JAX's epsilon, the regularisation, is gamma"),
        ([ROWS] * 2, {"batch": 5}, "batch is ignored"),
        ([ROWS] * 2, {"lambda_max": 3}, "lambda_max is ignored"),
        (SITES, {"epsilon": 0.1}, "epsilon is ignored"),
        (SITES, {"gamma": 2, "debias": True}, "the same without gamma and debias"),
    ],
)
def test_a_setting_without_effect_is_warned_of_and_kept(measures, option, words):
    with pytest.warns(BarymeshWarning, match=words) as caught:
        result = barycenter(measures, **option)
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__
