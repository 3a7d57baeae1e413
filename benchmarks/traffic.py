"""The bytes of an all-reduce, and the simulator's threads on a busy machine."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from barymesh.job.load import load_job
from barymesh.model.problem import Problem
from barymesh.simulation import solve
from barymesh.solvers.fixed import balanced
from benchmarks.tools import CASES, Row, best_seconds, gaussians, line, scratch, write_job


def _rings(side: int) -> Problem:
    """At the default γ, where small images have the most splines for their size."""
    rows, columns = np.indices((side, side)) / side
    rings = (np.abs(np.hypot(rows - at, columns - 0.5) - at / 2) < 0.05 for at in (0.3, 0.5, 0.6))
    with scratch() as folder:
        for k, ring in enumerate(rings):
            np.save(folder / f"{k}.npy", ring.astype(float))
        images = [{"kind": "image", "path": f"{k}.npy"} for k in range(3)]
        job = write_job(folder, {"kind": "image", "shape": [side, side]}, images)
        return load_job(job).problem()


def bytes_of_sums() -> Iterator[Row]:
    """In the simulator, beside the same job with every sum exact."""
    problems = {
        name: load_job(CASES / name / "job.yaml").problem() for name in ("mri-4", "far-pixels")
    }
    for points, sites in ((1000, 4), (4000, 4), (4000, 30)):
        with scratch() as folder:
            job = write_job(folder, line(points), gaussians(sites), gamma=0.1)
            problems[f"{sites} Gaussians on a line of {points:,}"] = load_job(job).problem()
    problems |= {f"three rings of {side}×{side} pixels": _rings(side) for side in (32, 64)}
    for name, given in problems.items():
        problem = replace(given, settings=replace(given.settings, route="tree"))
        with mock.patch.object(balanced, "QUANTISED_FROM", np.inf):
            exact = solve(problem)
        short = solve(problem)
        # A sum goes up and down each of the tree's edges once.
        crossings = 2 * (len(problem.members) - 1) * problem.support.size
        each = [
            sum(agent.bytes_sent for agent in run.agents.values()) / crossings / run.rounds
            for run in (short, exact)
        ]
        yield Row(
            f"bytes a point in a sum: {name}, n = {problem.support.size:,}",
            f"{each[0]:.2f} in {short.rounds} sums; exact sums take {each[1]:.2f} in "
            f"{exact.rounds}; L1 {np.abs(short.barycenter - exact.barycenter).sum():.0e} apart",
        )


def threads_under_load() -> Iterator[Row]:
    """The whole `simulate` command, while other processes keep every core busy."""
    images = [{"kind": "image", "path": str(CASES / f"digits-50/agent-{k}.png")} for k in range(40)]
    default = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
    with scratch() as folder, ExitStack() as stack:
        job = write_job(folder, {"kind": "image", "shape": [28, 28]}, images)
        for _ in range(os.cpu_count() or 1):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: 0"]))
            stack.callback(busy.kill)
        command = [sys.executable, "-m", "barymesh_cli", "simulate", str(job), "--quiet", "--out"]
        command.append(str(folder / "out"))
        free, single = best_seconds(
            lambda: subprocess.run(command, env=default, check=True),
            lambda: subprocess.run(
                command, env=default | {"OPENBLAS_NUM_THREADS": "1"}, check=True
            ),
            repeats=5,
        )
    yield Row(
        f"`simulate` of {len(images)} digits on busy cores, with the default threads",
        f"{free:.2f} s, or {free / single:.2f}× the same with OPENBLAS_NUM_THREADS=1",
    )
