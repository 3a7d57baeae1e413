"""Accelerated stochastic gradient methods for any smooth convex problem.

`asgd` and `apdsgd` are Algorithms 1 and 2 of Dvurechensky et al. (2018). They run in one process
for a fixed number N of iterations, and share their step rule with the method `accelerated`:
α_{k+1} is the larger root of C_k + α = 2Lα², and C_{k+1} = C_k + α_{k+1}.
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
    """Minimise a smooth convex function φ by accelerated stochastic gradient descent.

    With exact gradients, φ ends within 8LV/N² of its least value. V is ½‖best − start‖² in the
    Euclidean set-up, and KL(best ‖ start) in the entropic one.

    Parameters
    ----------
    gradient : callable
        `gradient(point, step)` returns ∇φ or an unbiased estimate of it. `step` is a `Step`.
    start : array
        The first point.
    lipschitz : float
        The gradient's Lipschitz constant L: in the 2-norm for the Euclidean set-up, and from the
        1-norm to the maximum norm for the entropic one.
    iterations : int
        The number N of iterations.
    setup : "euclidean" or "entropic", default "euclidean"
        The Euclidean set-up searches all arrays of the shape of `start`. The entropic one searches
        those with positive entries that sum to 1, and `start` must be such an array.
    seed : int, default 0
        The seed of `step.rng`.

    Returns
    -------
    array
        The last point, which the paper calls η_N, in the shape of `start`.

    Raises
    ------
    InputError
        If an argument or an answer of the oracle cannot be used, or the run diverges.

    Examples
    --------
    >>> asgd(lambda x, step: x - 3, [0.0], lipschitz=1, iterations=50).round(3)
    array([3.])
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

    If the best multipliers have a norm of at most R, the expected x is within 16LR²/N² + ε/2 of
    the least f, and its infeasibility is at most 16LR/N² + ε/(2R). `Step.share` defines ε, which
    is 0 for an exact oracle. examples/dice/loaded_die.py has a sampled oracle and a growing batch.

    Parameters
    ----------
    maximiser : callable
        `maximiser(s, step)` returns the x of shape (n,) in Q that maximises ⟨s, x⟩ − f(x), or an
        unbiased estimate of it. `step` is a `Step`.
    matrix : array, SciPy sparse matrix or LinearOperator of shape (k, n)
        The constraints' matrix A.
    target : array of shape (k,)
        Their right-hand side b.
    lipschitz : float
        The dual gradient's Lipschitz constant L, which is ‖A‖²/μ if f is μ-strongly convex.
    iterations : int
        The number N of iterations.
    seed : int, default 0
        The seed of `step.rng`.

    Returns
    -------
    Solution
        The point, its multipliers and its infeasibility.

    Raises
    ------
    InputError
        If an argument or an answer of the oracle cannot be used, or the run diverges.

    Examples
    --------
    Project a point onto the simplex, with f = ½‖x − point‖² over x ≥ 0 and Σ x = 1:

    >>> point = np.array([0.9, 0.5, -1.0])
    >>> def maximiser(s, step):
    ...     return np.maximum(point + s, 0)
    >>> apdsgd(maximiser, [[1, 1, 1]], [1], lipschitz=3, iterations=500).x.round(3)
    array([0.7, 0.3, 0. ])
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
