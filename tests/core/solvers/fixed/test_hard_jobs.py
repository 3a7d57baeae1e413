"""Inputs that the default method finds hard, on whichever route it chooses."""

import re

import numpy as np
import pytest

import barymesh
from barymesh import BarymeshWarning, Histogram, InputError, Points
from barymesh.job.load import load_job
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.simulation import solve
from barymesh.solvers.families import caveats
from tests import hard_problems
from tests.known import case, centralised, expected, l1, log_gradient, worst_error
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match


@pytest.mark.parametrize(
    ("name", "most_rounds"),
    [("negative-zero", 50), ("zero-weight", 50), ("light-hub", 100), ("points-path-weights", 500)],
)
def test_cases(name, most_rounds):
    result = barymesh.simulate(case(f"solver/{name}") / "job.yaml")
    assert result.rounds <= most_rounds
    assert worst_error(result, expected(f"solver/{name}")) < 1e-4


def test_thresholding_that_leaves_negative_zeros():
    z = np.arange(200)
    waves = [np.exp(-((z - c) ** 2) / 200) * np.cos((z - c) / 6) for c in (40, 150)]
    signed = barymesh.barycenter([wave * (wave > 0.1) for wave in waves])
    clean = barymesh.barycenter([np.where(wave > 0.1, wave, 0) for wave in waves])
    assert signed.history == clean.history


@pytest.mark.parametrize("seed", [5, 6, 8, 9, 15, 26, 33, 38, 182])
@pytest.mark.filterwarnings("ignore:.*(set reach|far from the other)")
def test_seeded_problems_end_at_the_optimum(seed):
    """Gradients that agree, at potentials that sum to 0, are the whole optimality condition."""
    masses, support, options = hard_problems.problem(seed)
    result = barymesh.barycenter(masses, support, **options)
    assert result.rounds < 600
    costs = support.costs(support.sources_at(np.arange(support.size)))
    potentials = np.array([agent.potential.ravel() for agent in result.agents.values()])
    assert np.ptp(np.average(potentials, axis=0, weights=options["weights"])) < 1e-6
    for held, u in zip(masses, potentials, strict=True):
        logs, _ = log_gradient(costs, held.ravel() / held.sum(), u, result.gamma)
        assert l1(np.exp(logs), result.barycenter.ravel()) < 1e-4


@pytest.mark.parametrize("seed", [7, 28])
def test_a_site_of_weight_0_does_not_hold_the_others_up(seed):
    """If it had no say in the restarts and gains, its own potential would swing for ever."""
    masses, support, options = hard_problems.problem(seed)
    options["weights"][options["weights"].argmin()] = 0
    assert barymesh.barycenter(masses, support, **options).rounds < 500


@pytest.mark.parametrize("debias", [False, True, "smooth"])
@pytest.mark.parametrize("seed", [23, 27, 47])
@pytest.mark.filterwarnings("ignore:.*(set reach|far from the other)")
def test_relays_and_weights_of_0_change_no_answer(seed, debias):
    masses, support, _ = hard_problems.problem(seed)
    pair = barymesh.barycenter(masses[:2], support, weights=[1000, 1], debias=debias)
    crowd = [masses[0], None, masses[2], masses[1]]
    result = barymesh.barycenter(
        crowd, support, weights=[1000, 5, 0, 1], graph="path", debias=debias
    )
    assert (pair.route, result.route) == ("edges", "tree")
    assert worst_error(result, pair.barycenter) < 2e-4


def test_a_site_of_weight_0_gets_its_map_and_cost():
    z = np.arange(60.0)
    bells = [np.exp(-((z - c) ** 2) / 18) for c in (15, 25, 45)]
    result = barymesh.barycenter(bells, weights=[1, 1, 0])
    answer = centralised(
        [np.subtract.outer(z, z) ** 2] * 2, [b / b.sum() for b in bells[:2]], [1, 1], 2
    )
    assert worst_error(result, answer) < 1e-4
    assert barymesh.transport(result, "agent-2", [45]) == pytest.approx([20], abs=0.01)
    assert barymesh.transport_costs(result, bells)["agent-2"] == pytest.approx(626, abs=0.1)


@pytest.mark.parametrize("name", ["gaussians-10", "von-mises-10", "digits-10", "temperatures"])
def test_sums_are_few(name):
    result = solve(load_job(case(name) / "job.yaml", {"route": "tree"}).problem())
    assert result.rounds <= 50
    assert worst_error(result, expected(name)) < 1e-4


def test_patches_survive_restarts_and_fit_the_messages_of_separate_agents():
    rng = np.random.default_rng(0)
    support = Points(rng.random(700))
    members = tuple(Member(name, Histogram(rng.random(700) < 0.02)) for name in "ab")
    settings = Settings(1e-5, max_rounds=6, route="tree")
    problem = Problem(support, settings, members, named_edges("path", "ab"))
    assert_restarts_change_no_bit(problem)
    assert_separate_agents_match(problem)


def test_weights_beyond_the_range_of_sums():
    masses = np.eye(6)[[1, 2, 4]] + 0.1
    options = {"weights": [1e198, 1e200, 1e200], "graph": "star"}
    assert barymesh.barycenter(masses, **options).route == "edges"
    with pytest.raises(InputError, match="scale all weights"):
        barymesh.barycenter(masses, **options, route="tree")


def test_exact_debiasing_warns_of_detail_that_it_cannot_see():
    with pytest.warns(BarymeshWarning, match=r"does not restore detail.* of 0\.3 in L1.*smooth"):
        result = barymesh.simulate(case("solver/debias-false-converged") / "job.yaml")
    assert l1(result.barycenter, expected("solver/debias-false-converged")) < 0.31


def test_exact_debiasing_that_stalls_gives_no_figure():
    job = load_job(case("solver/debias-box-stalls") / "job.yaml", {"max_rounds": 200})
    problem = job.problem()
    assert any("does not restore detail" in warning for warning in problem.warnings)
    assert re.search("how far cannot be told.*debias: smooth", caveats(solve(problem))[0])
