"""Gossip on graphs that change every round."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import barymesh
from barymesh import Gaussian, Grid, InputError
from barymesh.job.load import load_job
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.exchange import Exchange
from barymesh.protocol.schedule import Schedule
from barymesh.protocol.wiring import Wiring
from barymesh.simulation import solve
from barymesh.solvers.families import solver_for
from tests import faultsim, hard_problems
from tests.known import case, expected, l1, worst_error
from tests.processes import Rig, small_job

SITES = {name: Gaussian(k - 2, 0.4) for k, name in enumerate("abcde")}
LINE = Grid((-4, 4, 40))


def sent(result):
    return sum(agent.bytes_sent for agent in result.agents.values())


def changed(problem, **keys):
    return replace(problem, settings=replace(problem.settings, **keys))


@pytest.mark.parametrize(
    "name", ["gaussians-10", "von-mises-10", pytest.param("digits-10", marks=pytest.mark.slow)]
)
def test_fewer_edges_cost_fewer_rounds_than_in_proportion_and_save_bytes(name):
    problem = load_job(case(name) / "job.yaml").problem()
    fixed = solve(problem)
    for active, most in ((0.5, 2), (0.2, 4)):
        result = solve(changed(problem, active=active))
        assert worst_error(result, expected(name)) < 1e-4
        assert result.rounds <= most * fixed.rounds
        assert sent(result) < sent(fixed)


@pytest.mark.parametrize(
    "keys",
    [{}, {"debias": "smooth"}, {"support": Grid((-4, 4, 1001))}],
    ids=["plain", "smooth", "long"],
)
def test_a_sequence_of_disconnected_graphs_gives_the_same_answer(keys):
    keys = {"support": LINE, "gamma": 0.1, "weights": [1, 2, 1, 3, 1]} | keys
    graphs = [[("a", "b"), ("c", "d")], [], [("c", "b")], [("d", "e"), ("a", "b")]]
    result = barymesh.barycenter(SITES, graph={"graphs": graphs}, **keys)
    answer = barymesh.barycenter(SITES, tolerance=1e-7, **keys).barycenter
    assert worst_error(result, answer) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_sequence_that_hides_an_overshoot_from_each_edge_still_converges(seed):
    masses, support, _ = hard_problems.problem(seed)
    sites = dict(zip("abcdefgh", map(barymesh.Histogram, masses), strict=False))
    edges = list(combinations(sites, 2))
    graph = {"graphs": [edges[k::3] for k in range(3)]}
    assert barymesh.barycenter(sites, support, graph=graph, max_rounds=1000).converged


@pytest.mark.parametrize("rounds", [1, 4, 9, 23, 40, 77])
def test_the_reported_disagreement_is_never_too_low(rounds):
    problem = load_job(case("von-mises-10") / "job.yaml").problem()
    result = solve(changed(problem, active=0.2, max_rounds=rounds))
    estimates = [agent.estimate for agent in result.agents.values()]
    assert max(l1(a, b) for a, b in combinations(estimates, 2)) <= result.disagreement + 1e-9


@pytest.mark.parametrize("active", [0.13, 0.5, 0.8, 1])
def test_each_edge_is_used_in_its_share_of_the_rounds_as_the_seed_draws_them(active):
    wiring = Wiring(list(SITES), combinations(SITES, 2))

    def drawn(seed):
        settings = Settings(1.0, active=active, seed=seed)
        schedule = Schedule(Problem(LINE, settings, (), ()), wiring)
        return np.array([schedule.used(k) for k in range(1, 501)])

    assert drawn(0).mean(axis=0) == pytest.approx(active, abs=0.004)
    assert (drawn(0) == drawn(1)).all() == (active == 1)


def test_vectors_travel_only_on_the_rounds_own_edges():
    schedule = ((("a", "b"),), (("b", "c"),), ())
    members = [Member(name, SITES[name]) for name in "abc"]
    settings = Settings(0.1, period=3, max_rounds=12)
    edges = [("a", "b"), ("b", "c")]
    problems = faultsim.split(settings, members, edges, support=LINE, schedule=schedule)
    agents = {name: Exchange(problem, solver_for) for name, problem in problems.items()}
    for name, agent in agents.items():
        for other in agent.neighbours:
            agent.connect(other, agents[other].position(name))
    used = set()
    while not agents["a"].engine.finished:
        for name, agent in agents.items():
            for other in agent.neighbours:
                agents[other].receive(name, message := agent.next_for(other))
                used |= {(agent.engine.round, name, other)} if message.vector else set()
        for agent in agents.values():
            agent.advance()
    due = {(k, *edge) for k in range(12) for edge in schedule[k % 3]}
    assert used == due | {(k, b, a) for k, a, b in due}


@pytest.mark.parametrize(
    "keys",
    [{"method": "accelerated"}, {"method": "stochastic"}, {"debias": True}, {"reach": 2}],
    ids=str,
)
def test_methods_that_need_a_fixed_graph_are_refused(keys):
    with pytest.raises(InputError, match=r"graph: .* one (fixed )?graph"):
        barymesh.barycenter(SITES, LINE, graph={"kind": "cycle", "active": 0.5}, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [
        {"kind": "cycle", "active": 0.4},
        {"kind": "sequence", "graphs": [[["a", "b"]], [["c", "b"]]]},
    ],
    ids=["active", "sequence"],
)
def test_real_agents_take_the_simulators_rounds(graph, tmp_path):
    job = small_job(tmp_path, graph=graph)
    simulated = solve(load_job(job).problem())
    with Rig(job, tmp_path) as mesh:
        mesh.start()
        assert {ending[:2] for ending in mesh.ending().values()} == {(0, simulated.rounds)}
    assert l1(barymesh.load_result(tmp_path / "b/result").barycenter, simulated.barycenter) < 1e-4
