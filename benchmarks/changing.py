"""Graphs that change every round, beside the same graph with every edge in every round."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from barymesh import Result
from barymesh.job.load import load_job
from barymesh.simulation import solve
from benchmarks.tools import (
    ACCURACY,
    CASES,
    DEMO,
    Row,
    gaussians,
    line,
    run,
    scratch,
    worst_error,
    write_job,
)

_SHARES = (0.5, 0.2)
_FOLDERS = {
    "gaussians-10": CASES / "gaussians-10",
    "von-mises-10": CASES / "von-mises-10",
    "digits-10": DEMO,
    "digits-50": CASES / "digits-50",
    "temperatures": CASES / "temperatures",
    "mri-4": CASES / "mri-4",
}


def _beside(result: Result, fixed: Result) -> str:
    sent, sent_fixed = (sum(a.bytes_sent for a in r.agents.values()) for r in (result, fixed))
    return (
        f"{result.rounds} rounds, {result.rounds / fixed.rounds:.2f} times the fixed graph's; "
        f"{sent / sent_fixed:.2f} times its bytes"
    )


def changing_graphs() -> Iterator[Row]:
    for name, folder in _FOLDERS.items():
        problem = load_job(folder / "job.yaml").problem()
        fixed = solve(problem)
        for share in _SHARES:
            result = solve(replace(problem, settings=replace(problem.settings, active=share)))
            if (error := worst_error(result, np.load(folder / "expected.npy"))) > ACCURACY:
                raise RuntimeError(f"the error is {error}")
            yield Row(f"{name}, active {share}, simulated", _beside(result, fixed))
    fixed = _on_real_agents({"kind": "cycle"})
    for share in _SHARES:
        result = _on_real_agents({"kind": "cycle", "active": share})
        yield Row(f"ten real agents on a cycle, active {share}", _beside(result, fixed))


def _on_real_agents(graph: dict[str, object]) -> Result:
    with scratch() as folder:
        return run(write_job(folder, line(100), gaussians(10), gamma=0.1, graph=graph)).result
