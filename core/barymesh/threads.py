"""How many threads the linear algebra library uses while a problem is solved in this process.

A threaded product waits for its slowest thread. If other processes keep the cores busy, that wait
costs more than a small product does, so small problems run on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from barymesh.model.problem import Problem

_LEAST_THREADED_WORK = 1e9
"""Multiplications in a round. From here, a round takes tens of milliseconds on one core."""

# The library's limit holds for the whole process, so concurrent calls share one.
_lock = threading.Lock()
_users: list[object] = []
_limit = ExitStack()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _work(problem: Problem) -> float:
    """About the multiplications of one round: one pass for each axis, or else a dense kernel."""
    support = problem.support
    each_point = sum(support.shape) if support.product_axes else support.size
    return float(len(problem.members)) * support.size * each_point


@contextmanager
def threads_for(problem: Problem) -> Iterator[None]:
    """Within this block, a small problem's products use one thread."""
    if _work(problem) >= _LEAST_THREADED_WORK:
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(problem)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limit.close()
