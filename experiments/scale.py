"""`barymesh simulate` on the 500-agent digits job: rounds, time and peak memory."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from barymesh import Grid
from barymesh.model.problem import Problem
from experiments import drawing, problems
from experiments.tracing import Numbers, worst_error

# Linux counts a parent's peak memory in its child's, so the parent is a new, small process.
_METER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "barymesh_cli", *sys.argv[1:]], check=True, stdout=2)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def measure(quick: bool) -> Numbers:
    problem = problems.digits(9 if quick else 500)
    with tempfile.TemporaryDirectory() as temporary:
        out = Path(temporary) / "out"
        job = _write_job(problem, Path(temporary))
        command = [sys.executable, "-c", _METER, "simulate", str(job), "--out", str(out), "--quiet"]
        seconds, peak = map(float, subprocess.check_output(command, text=True).split())
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        estimates = [np.load(out / f"agents/{name}.npy").ravel() for name in summary["agents"]]
    figures = {
        "agents": len(estimates),
        "edges": len(problem.edges),
        "rounds": summary["rounds"],
        "seconds": seconds,
        "peak": peak,
        "error": worst_error(np.array(estimates), problems.centralised(problem)),
    }
    return {name: np.array(value) for name, value in figures.items()}


def _write_job(problem: Problem, folder: Path) -> Path:
    assert isinstance(problem.support, Grid)
    agents = []
    for member, masses in zip(problem.members, problems.masses_of(problem), strict=True):
        np.save(folder / f"{member.name}.npy", masses)
        measure = {"kind": "histogram", "path": f"{member.name}.npy"}
        agents.append({"name": member.name, "measure": measure})
    job = {
        "support": {"kind": "image", "shape": list(problem.support.shape)},
        "gamma": problem.settings.gamma,
        "tolerance": 1e-3,
        "graph": {"kind": "edges", "edges": [list(edge) for edge in problem.edges]},
        "agents": agents,
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(job), encoding="utf-8")
    return folder / "job.yaml"


def draw(numbers: Numbers, out: Path) -> str:
    cells = {key: f"{numbers[key]:,}" for key in ("agents", "edges", "rounds")}
    cells["CPU time"] = f"{numbers['seconds']:.0f} s"
    cells["peak memory"] = f"{numbers['peak'] / 1e6:,.0f} MB"
    cells[drawing.ERROR] = f"{numbers['error']:.2g}"
    return drawing.table(list(cells), [list(cells.values())])
