"""Add specimens of today's formats in a new folder: `python -m tests.formats.make NAME`."""

import sys
from pathlib import Path

from barymesh.job.load import load_job
from barymesh.results.saving import save_result
from barymesh.simulation import solve
from barymesh_coordinator.graph import graph_text
from tests.formats.sessions import Sessions

JOB = """\
version: 1
support: {kind: grid, axes: [{start: -3, stop: 3, points: 12}]}
gamma: 0.4
max_rounds: 40
graph: {kind: path}
agents:
  - {name: a, weight: 2, measure: {kind: gaussian, mean: -1, std: 0.6}}
  - {name: b, measure: {kind: samples, path: b.csv}}
"""
TABLES = """\
version: 1
support: {kind: free}
privacy: {masked: true}
quorum: 3
agents:
  - {name: hub}
  - {name: a, inbound: false, measure: {kind: samples, path: a.csv, columns: [x]}}
  - {name: b, inbound: false, measure: {kind: samples, path: b.csv, columns: [x]}}
  - {name: c, inbound: false, measure: {kind: samples, path: c.csv, columns: [x]}}
"""
KINDS = {
    "sinkhorn": JOB,
    "debiased": JOB + "debias: true\n",
    "smooth": JOB + "debias: smooth\n",
    "tree": JOB + "route: tree\n",
    "accelerated": JOB + "method: accelerated\nbatch: 5\n",
    "stochastic": JOB + "method: stochastic\nbatch: exact\n",
}
ROWS = {"a": "x\n-1\n0\n4\n5\n", "b": "x\n0.2\n0.9\n1.1\n1.8\n", "c": "x\n2\n3\n3.5\n9\n"}


def make(folder, text, stop_at, audit=False):
    folder.mkdir(parents=True)
    (folder / "job.yaml").write_text(text)
    for name, rows in ROWS.items():
        if f"{name}.csv" in text:
            (folder / f"{name}.csv").write_text(rows)
    job = load_job(folder / "job.yaml")
    (folder / "graph.json").write_text(graph_text(job.identity, job.names, job.edges))
    save_result(solve(job.problem()), folder / "result")
    for k, name in enumerate(job.names):
        (folder / f"{name}.yaml").write_text(job.site_text(k, lambda _, path: path.name))
        (folder / name).mkdir()
    sessions = Sessions(folder, audit=audit)
    sessions.go_on(until=stop_at)
    sessions.save()


if __name__ == "__main__":
    home = Path(__file__).parent
    for kind, text in KINDS.items():
        make(home / sys.argv[1] / kind, text, stop_at=10)
    make(home / f"masked-{sys.argv[1]}", TABLES, stop_at=2, audit=True)
