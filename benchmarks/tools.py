"""Timing, running the product, and jobs to run it on."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from barymesh import Result, load_result
from barymesh.arrays import Array

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/cases"
DEMO = ROOT / "examples/digits"
ACCURACY = 1e-3


@dataclass(frozen=True)
class Row:
    workload: str
    measured: str


def best_seconds(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least time of each. They take turns, so that a noisy moment favours none."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return [min(own) for own in times]


def worst_error(result: Result, expected: Array) -> float:
    return max(float(np.abs(a.estimate - expected).sum()) for a in result.agents.values())


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def write_job(folder: Path, support: object, measures: list[Any], **keys: object) -> Path:
    agents = [{"name": f"agent-{k}", "measure": measure} for k, measure in enumerate(measures)]
    (folder / "job.yaml").write_text(json.dumps({"support": support, "agents": agents, **keys}))
    return folder / "job.yaml"


def line(points: int) -> dict[str, object]:
    return {"kind": "grid", "axes": [{"start": -5, "stop": 5, "points": points}]}


def gaussians(count: int) -> list[dict[str, Any]]:
    """As in the paper: means in [−4, 4], standard deviations in [0.1, 0.6]."""
    draws = np.random.default_rng(0).uniform([-4, 0.1], [4, 0.6], (count, 2))
    return [{"kind": "gaussian", "mean": mean, "std": std} for mean, std in draws.tolist()]


@dataclass(frozen=True)
class Run:
    result: Result
    seconds: float
    peak_mb: float
    """The largest resident size that any watched process reached."""
    cpu_seconds: float

    @property
    def bytes_a_message(self) -> float:
        """All that the agents sent, for each edge, direction and round."""
        result = self.result
        sent = sum(agent.bytes_sent for agent in result.agents.values())
        return sent / (2 * len(result.edges) * result.rounds)


def _children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def memory_mb(pid: int, field: str = "VmHWM") -> float:
    for entry in Path(f"/proc/{pid}/status").read_text().splitlines():
        if entry.startswith(f"{field}:"):
            return int(entry.split()[1]) * 1024 / 1e6
    return 0.0


def run(
    job: Path,
    *flags: object,
    command: str = "run",
    watch: Callable[[Path], None] | None = None,
    memory: bool = False,
) -> Run:
    """Run the command. `memory` polls the agents' peaks (Linux only), which costs a little time."""
    with scratch() as out:
        words = [
            sys.executable,
            "-m",
            "barymesh_cli",
            command,
            job,
            "--out",
            out,
            "--quiet",
            *flags,
        ]
        started = time.perf_counter()
        cpu_before = _children_cpu_seconds()
        peak = 0.0
        process = subprocess.Popen(list(map(str, words)), stderr=subprocess.PIPE, text=True)
        try:
            while (memory or watch) and process.poll() is None:
                with suppress(psutil.Error, OSError):
                    parent = psutil.Process(process.pid)
                    watched = parent.children() if command == "run" else [parent]
                    # Until it has started its own program, a child shows its parent's memory.
                    own = [p for p in watched if command != "run" or "agent" in p.cmdline()]
                    peak = max([peak, *(memory_mb(p.pid) for p in own)])
                if watch:
                    watch(out)
                time.sleep(0.2)
            errors = process.communicate()[1]
        finally:
            process.terminate()
        if process.returncode not in (0, 3):
            raise RuntimeError(errors)
        seconds = time.perf_counter() - started
        return Run(load_result(out), seconds, peak, _children_cpu_seconds() - cpu_before)
