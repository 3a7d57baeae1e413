"""The problems that the experiments share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from barymesh import Circle, Gaussian, Grid, Histogram, Measure, Support, VonMises
from barymesh.arrays import Array
from barymesh.job.load import load_job
from barymesh.model import graphs
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Batch, Settings
from barymesh.protocol.wiring import Wiring
from barymesh.simulation import solve

_ROOT = Path(__file__).parent.parent
_NEVER = 1e-12
"""A tolerance that the paper's methods do not reach, so that they run all their rounds."""


def network(
    measures: Sequence[Measure],
    support: Support,
    gamma: float,
    graph: str | None,
    probability: float | None = None,
) -> Problem:
    names = [f"agent-{k}" for k in range(len(measures))]
    edges = graphs.named_edges(graph, names, probability=probability)
    return Problem(support, Settings(gamma), tuple(map(Member, names, measures)), edges)


def gaussians(agents: int, graph: str | None) -> Problem:
    """Means in [−4, 4] and standard deviations in [0.1, 0.6], on 100 points of [−5, 5]."""
    drawn = np.random.default_rng(0).uniform([-4, 0.1], [4, 0.6], (agents, 2))
    return network([Gaussian(*row) for row in drawn], Grid((-5, 5, 100)), 0.1, graph)


def von_mises(agents: int, graph: str) -> Problem:
    """Means within 1.5 of angle 0 and κ in [4, 30], with the plain angle as the cost."""
    drawn = np.random.default_rng(0).uniform([-1.5, 4], [1.5, 30], (agents, 2))
    return network([VonMises(*row) for row in drawn], Circle(100, cost="distance"), 0.1, graph)


def digits(agents: int) -> Problem:
    """MNIST twos at 56×56, each pixel made four, on an Erdős–Rényi graph of mean degree 17."""
    with np.load(Path(__file__).parent / "data/mnist-twos.npz") as stored:
        images = stored["images"][:agents].repeat(2, axis=1).repeat(2, axis=2)
    measures = [Histogram(image) for image in images]
    return network(measures, Grid.image((56, 56)), 8.0, "erdos_renyi", min(1.0, 17 / agents))


def case(name: str) -> tuple[Problem, Array]:
    """A job of the test suite, along the edges, and its barycenter from an independent solver."""
    folder = _ROOT / "examples/digits" if name == "digits-10" else _ROOT / "tests/cases" / name
    return changed(load_job(folder / "job.yaml").problem(), route="edges"), np.load(
        folder / "expected.npy"
    )


def changed(problem: Problem, **settings: Any) -> Problem:
    return replace(problem, settings=replace(problem.settings, **settings))


def as_in_paper(problem: Problem, rounds: int, **settings: Any) -> Problem:
    """Algorithm 4 with batches of 100, given the true λ_max and not the agents' bound on it."""
    names = [member.name for member in problem.members]
    laplacian = Wiring(names, problem.edges).laplacian(np.eye(len(names)))
    chosen = {"method": "accelerated", "batch": 100, "tolerance": _NEVER, **settings}
    return changed(
        problem, max_rounds=rounds, lambda_max=np.linalg.eigvalsh(laplacian)[-1], **chosen
    )


def both_methods(
    problem: Problem, rounds: int, tolerance: float = 1e-4, batch: Batch = 100
) -> dict[str, Problem]:
    """Algorithm 4 for this many rounds, and the default method until it stops."""
    default = changed(problem, max_rounds=rounds, tolerance=tolerance)
    return {"paper": as_in_paper(problem, rounds, batch=batch), "default": default}


def answer_to(problem: Problem) -> Array:
    """The barycenter, from the default method at a tolerance of 1e-7 on the default graph."""
    edges = graphs.named_edges(None, [member.name for member in problem.members])
    result = solve(replace(changed(problem, tolerance=1e-7), edges=edges))
    if not result.converged:
        raise RuntimeError("the reference run did not converge")
    return result.barycenter


def masses_of(problem: Problem) -> Array:
    return np.array([cast(Histogram, member.measure).masses for member in problem.members])


def centralised(problem: Problem) -> Array:
    """The barycenter of square images by iterated Bregman projections, with none of our kernels."""
    masses = masses_of(problem)
    pixels = np.arange(masses.shape[1])
    kernel = np.exp(-(np.subtract.outer(pixels, pixels) ** 2) / problem.settings.gamma)
    # Products that underflow are slow, and entries this small carry no mass between digits.
    kernel[kernel < 1e-60] = 0
    scalings = np.ones_like(masses)
    for _ in range(10_000):
        spread = kernel @ (masses / (kernel @ scalings @ kernel)) @ kernel
        barycenter: Array = np.exp(np.log(spread).mean(axis=0))
        if np.abs(scalings * spread - barycenter).sum(axis=(1, 2)).max() < 1e-6:
            return barycenter
        scalings = barycenter / spread
    raise RuntimeError("the centralised solver did not converge")


def points_of(problem: Problem) -> Array:
    """The points of a problem's support, which is fixed in every experiment."""
    assert isinstance(problem.support, Support)
    return problem.support.points
