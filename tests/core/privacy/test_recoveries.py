"""One member of a masked job works out the other two sites' rows, unless they add noise.

Site a attacks. It knows its own rows and what every member learns: the totals and the answer.
"""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import yaml
from scipy.optimize import least_squares

from barymesh import Grid, barycenter, simulate
from barymesh.solvers.fixed.sinkhorn_all_reduce import AllReduceSinkhorn

pytestmark = pytest.mark.filterwarnings("ignore:not converged")

YOUNGEST = 18
ROWS = {"a": 2003, "b": 2111, "c": 2221}


def counts_by_age(ages):
    """Each site's number of people of each age."""
    rng = np.random.default_rng(0)
    shapes = {"a": (2, 2), "b": (2, 3), "c": (3, 2)}
    counts = {}
    for name, rows in ROWS.items():
        drawn = (ages * rng.beta(*shapes[name], rows - 8 * ages)).astype(int)
        counts[name] = 8 + np.bincount(drawn, minlength=ages)
    return counts


def masked_run(folder, counts, support, epsilon, **keys):
    """Sites b and c have `epsilon`. The attacker adds no noise, so that it can subtract itself."""
    agents = []
    for name, own in counts.items():
        ages = np.repeat(YOUNGEST + np.arange(len(own)), own)
        np.savetxt(folder / f"{name}.csv", ages, "%d", header="age", comments="")
        agents.append({"name": name, "measure": {"kind": "samples", "path": f"{name}.csv"}})
        if epsilon and name != "a":
            agents[-1]["privacy"] = {"epsilon": epsilon}
    job = {"support": support, "privacy": {"masked": True}, "agents": agents, **keys}
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return simulate(folder / "job.yaml")


def sum_of_the_others(result, own_counts):
    """The sum of the two other sites' mean ages, in each of the answer's equal cells of ranks."""
    cells = len(result.barycenter)
    assert result.barycenter == pytest.approx(1 / cells)
    own = np.repeat(YOUNGEST + np.arange(len(own_counts)), own_counts * cells)
    return 3 * result.support.points[:, 0] - own.reshape(cells, -1).mean(axis=1)


def counts_from_remainders(sums, rows, other_rows, ages):
    """A site's cell means are whole numbers over its row count, so remainders split the sums."""
    numerators = np.rint(sums * rows * other_rows).astype(np.int64)
    fractions = numerators % rows * pow(other_rows, -1, rows) % rows / rows
    # A mean has a fractional part only where the site's ages step up by one inside the cell.
    steps = np.flatnonzero(fractions)[: ages - 1]
    younger = np.rint((steps + 1 - fractions[steps]) / len(sums) * rows)
    return np.diff(younger, prepend=0, append=rows)


def test_the_answer_in_one_column_gives_back_every_row_under_masks_alone(tmp_path):
    counts = counts_by_age(73)
    sums = sum_of_the_others(masked_run(tmp_path, counts, {"kind": "free"}, None), counts["a"])
    denominators = Counter(Fraction(each).limit_denominator(5000).denominator for each in sums)
    del denominators[1]
    b, c = sorted(rows for rows, _ in denominators.most_common(2))
    assert counts_from_remainders(sums, b, c, 73).tolist() == counts["b"].tolist()
    assert counts_from_remainders(sums, c, b, 73).tolist() == counts["c"].tolist()


@pytest.mark.parametrize("bounds", [{}, {"bounds": [0, 120]}], ids=["own bounds", "given bounds"])
def test_the_same_recovery_fails_under_epsilon_even_with_the_row_counts(tmp_path, bounds):
    counts = counts_by_age(73)
    sums = sum_of_the_others(
        masked_run(tmp_path, counts, {"kind": "free"} | bounds, 1), counts["a"]
    )
    guess = counts_from_remainders(sums, ROWS["b"], ROWS["c"], 73)
    assert np.mean(guess == counts["b"]) < 0.2


AGES = 16
GRID = Grid((YOUNGEST, YOUNGEST + AGES - 1, AGES))
SETTINGS = {"gamma": 2.0, "max_rounds": 6, "tolerance": 1e-12}


@pytest.fixture
def totals(monkeypatch):
    """The totals of the log gradients, as every member is given them in each round."""
    seen = []
    take = AllReduceSinkhorn.take

    def recording(self, sums, round_number):
        seen.append(sums.vectors["logs"].copy())
        return take(self, sums, round_number)

    monkeypatch.setattr(AllReduceSinkhorn, "take", recording)
    return seen


def counts_from_totals(totals, own):
    """Find the two histograms for which the published method would have given these totals."""
    observed = np.concatenate(totals)

    def misfit(logs):
        totals.clear()
        guesses = np.exp(logs).reshape(2, -1)
        barycenter([own, *guesses], GRID, route="tree", **SETTINGS)
        return np.append(np.concatenate(totals) - observed, guesses.sum(axis=1) / own.sum() - 1)

    tilt = np.linspace(0.5, -0.5, AGES)
    start = np.log(np.tile(own, 2)) + np.concatenate([tilt, -tilt])
    found = least_squares(misfit, start, bounds=(-5, 10), max_nfev=40)
    masses = np.exp(found.x).reshape(2, -1)
    return {name: np.rint(ROWS[name] * m / m.sum()) for name, m in zip("bc", masses, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [None, 0.5])
def test_a_few_rounds_on_a_grid_give_back_the_histograms_only_without_noise(
    tmp_path, totals, epsilon
):
    counts = counts_by_age(AGES)
    axis = {"start": YOUNGEST, "stop": YOUNGEST + AGES - 1, "points": AGES}
    masked_run(tmp_path, counts, {"kind": "grid", "axes": [axis]}, epsilon, **SETTINGS)
    guesses = counts_from_totals(totals, counts["a"])
    errors = np.abs([guesses[name] - counts[name] for name in "bc"])
    if epsilon is None:
        assert not errors.any()
    else:
        # At best it finds the noisy counts, of which a quarter are right by chance.
        assert np.mean(errors == 0) < 0.6
