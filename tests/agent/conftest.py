from contextlib import ExitStack

import numpy as np
import pytest

from barymesh.job.load import load_site
from barymesh.model.problem import Problem
from tests.faultsim import run_calmly
from tests.processes import Rig, small_job


@pytest.fixture
def make_mesh(tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(Rig(small_job(tmp_path, **keys), tmp_path))


@pytest.fixture
def mesh(make_mesh):
    return make_mesh()


@pytest.fixture
def undisturbed():
    """What `Rig.ending` must give, from the same agents joined in memory."""

    def ending(mesh):
        problems = {}
        for name in mesh.job.names:
            site = load_site(mesh.folder / f"{name}.yaml")
            edges = tuple(edge for edge in mesh.job.edges if name in edge)
            problems[name] = Problem(site.support, site.settings, (site.member,), edges)
        found = {}
        for name, agent in run_calmly(problems).items():
            [own] = agent.engine.outcomes()
            arrays = np.stack([own.estimate, own.potential]).tobytes()
            found[name] = (0 if own.converged else 3, own.rounds, own.history, arrays)
        return found

    return ending
