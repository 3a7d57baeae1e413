"""Two promises of every method: a restart changes no bit, and separate agents act as one."""

import copy
from dataclasses import replace

from barymesh.protocol.engine import Engine
from barymesh.simulation import solve
from barymesh.solvers.families import solver_for
from tests.faultsim import run_calmly
from tests.known import l1


def assert_restarts_change_no_bit(problem):
    engine = Engine(problem, solver_for)
    while not engine.finished:
        engine.advance()
        state = copy.deepcopy(engine.state())
        engine = Engine(problem, solver_for)
        engine.restore(state)
    calm = solve(problem)
    for outcome in engine.outcomes():
        assert outcome.history == calm.history
        assert outcome.potential.tobytes() == calm.agents[outcome.name].potential.tobytes()


def assert_separate_agents_match(problem):
    own = {
        m.name: replace(problem, members=(m,), edges=tuple(e for e in problem.edges if m.name in e))
        for m in problem.members
    }
    together = solve(problem)
    for name, agent in run_calmly(own).items():
        [outcome] = agent.engine.outcomes()
        assert outcome.rounds == together.rounds
        assert l1(outcome.estimate, together.agents[name].estimate) < 1e-5
