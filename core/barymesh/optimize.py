"""Accelerated stochastic gradient methods for any smooth convex problem. See docs/python.md.

`asgd` and `apdsgd` are Algorithms 1 and 2 of Dvurechensky et al. (2018).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.model.settings import positive
from barymesh.solvers.fixed.accelerated_steps import AcceleratedSteps

__all__ = ["Solution", "Step", "apdsgd", "asgd"]


@dataclass(frozen=True)
class Step:
    """What an oracle is told of the iteration that calls it."""

    number: int
    """k, counted from 1."""
    share: float
    """α_k/C_k. Noise of variance at most ε·L·share in every iteration costs ε/2 of accuracy."""
    rng: np.random.Generator
    """The run's generator. An oracle that draws from it alone repeats with the seed."""


@dataclass(frozen=True)
class Solution:
    """What `apdsgd` returns."""

    x: Array
    """The weighted average of the oracle's answers, x̂_N."""
    multipliers: Array
    """The dual point η_N, for the Lagrangian f(x) + ⟨λ, Ax − b⟩."""
    infeasibility: float
    """‖Ax − b‖₂."""


def asgd(
    gradient: Callable[[Array, Step], ArrayLike],
    start: ArrayLike,
    *,
    lipschitz: float,
    iterations: int,
    setup: Literal["euclidean", "entropic"] = "euclidean",
    seed: int = 0,
) -> Array:
    """Minimise a smooth convex φ, given `gradient(point, step)`, an unbiased estimate of ∇φ.

    The Euclidean set-up searches all arrays of `start`'s shape, and `lipschitz` is the gradient's
    constant in the 2-norm. The entropic one searches those with positive entries that sum to 1,
    and `lipschitz` is the constant from the 1-norm to the maximum norm.

    Returns η_N. Raises `InputError` for bad input, also from the oracle.
    """
    _check_oracle(gradient, "gradient")
    point = finite_array(start, "start")
    if setup not in ("euclidean", "entropic"):
        raise InputError(f'setup: {setup!r} is not known. Use "euclidean" or "entropic".')
    entropic = setup == "entropic"
    if entropic and ((point <= 0).any() or abs(point.sum() - 1) > 1e-6):
        raise InputError("start: it is not inside the simplex. Give entries above 0 that sum to 1.")
    # Mirror steps add up in the logarithm, from which an entry that has underflowed can return.
    mirror = np.log(point) if entropic else point
    steps = AcceleratedSteps(positive(lipschitz, "lipschitz"), point, point)
    for query, step in _iterate(steps, iterations, seed):
        slope = _answer(gradient(query, step), point.shape, "gradient", step)
        mirror = mirror - steps.alpha * slope
        steps.finish(_softmax(mirror) if entropic else mirror)
    return steps.eta


def apdsgd(
    maximiser: Callable[[Array, Step], ArrayLike],
    matrix: Any,
    target: ArrayLike,
    *,
    lipschitz: float,
    iterations: int,
    seed: int = 0,
) -> Solution:
    """Minimise a strongly convex f over a convex set Q, subject to Ax = b, through the dual.

    `maximiser(s, step)` is the x (n,) in Q that maximises ⟨s, x⟩ − f(x), or an unbiased estimate
    of it. `matrix` is A (k, n): an array, or a SciPy sparse matrix or linear operator. `target`
    is b (k,). `lipschitz` is the dual gradient's constant, ‖A‖²/μ if f is μ-strongly convex.

    Raises `InputError` for bad input, also from the oracle.
    """
    _check_oracle(maximiser, "maximiser")
    is_operator = hasattr(matrix, "tocsr") or hasattr(matrix, "matvec")
    matrix = matrix if is_operator else finite_array(matrix, "matrix")
    target = finite_array(target, "target")
    if len(matrix.shape) != 2 or target.shape != matrix.shape[:1]:
        raise InputError(
            f"matrix has shape {matrix.shape} and target {target.shape}. "
            "Give one row of the matrix and one number of the target for each constraint."
        )
    origin, x, transpose = np.zeros_like(target), np.zeros(matrix.shape[1]), matrix.T
    steps = AcceleratedSteps(positive(lipschitz, "lipschitz"), origin, origin)
    for query, step in _iterate(steps, iterations, seed):
        latest = _answer(maximiser(-(transpose @ query), step), x.shape, "maximiser", step)
        slope = target - finite_array(matrix @ latest, "matrix")
        steps.finish(steps.zeta - steps.alpha * slope)
        x = steps.average(x, latest)
    return Solution(x, steps.eta, float(np.linalg.norm(matrix @ x - target)))


def _iterate(steps: AcceleratedSteps, iterations: int, seed: int) -> Iterator[tuple[Array, Step]]:
    for name, value, least in (("iterations", iterations, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name}: {value!r} will not do. Use a whole number from {least}.")
    rng = np.random.default_rng(seed)
    for number in range(1, iterations + 1):
        query = steps.begin()
        yield query, Step(number, steps.share, rng)


def _check_oracle(oracle: object, name: str) -> None:
    if not callable(oracle):
        raise InputError(f"{name}: it is not a function. Give one that takes an array and a step.")


def _answer(value: ArrayLike, shape: tuple[int, ...], oracle: str, step: Step) -> Array:
    where = f"{oracle}, iteration {step.number}"
    try:
        answer = finite_array(value, where)
    except InputError:
        answer = None
    # Well short of overflow, so that a run that diverges ends here and not in NumPy's warnings.
    if answer is None or (np.abs(answer) > 1e100).any():
        raise InputError(
            f"{where}: it returned something other than real numbers below 1e100. "
            "Check the function; if the run has diverged, raise lipschitz."
        )
    if answer.shape != shape:
        raise InputError(f"{where}: it returned shape {answer.shape}. Return shape {shape}.")
    return answer


def _softmax(logs: Array) -> Array:
    masses: Array = np.exp(logs - logs.max())
    return masses / float(masses.sum())
