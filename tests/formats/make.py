"""Add specimens of today's formats in a new folder: `python -m tests.formats.make NAME`."""

import sys
from pathlib import Path

from barymesh.job.load import load_job, load_site
from barymesh.model.problem import Problem
from barymesh.protocol.exchange import Exchange
from barymesh.protocol.simulator import solve
from barymesh.results.saving import save_result
from barymesh_agent.progress import Timings
from barymesh_agent.state import StateFolder
from barymesh_coordinator.graph import graph_text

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
KINDS = {
    "sinkhorn": "",
    "debiased": "debias: true\n",
    "accelerated": "method: accelerated\nbatch: 5\n",
    "stochastic": "method: stochastic\nbatch: exact\n",
}


def make(folder, keys):
    folder.mkdir(parents=True)
    (folder / "job.yaml").write_text(JOB + keys)
    (folder / "b.csv").write_text("x\n0.2\n0.9\n1.1\n1.8\n")
    job, agents = load_job(folder / "job.yaml"), {}
    (folder / "graph.json").write_text(graph_text(job.identity, job.names, job.edges))
    save_result(solve(job.problem()), folder / "result")
    for k, name in enumerate(job.names):
        (folder / f"{name}.yaml").write_text(job.site_text(k, lambda _, path: path.name))
        site = load_site(folder / f"{name}.yaml")
        agents[name] = (
            site,
            Exchange(Problem(site.support, site.settings, (site.member,), job.edges)),
        )
    (_, a), (_, b) = agents.values()
    a.connect("b", b.position("a"))
    b.connect("a", a.position("b"))
    while a.engine.round < 10:
        a.receive("b", b.next_for("a"))
        b.receive("a", a.next_for("b"))
        a.advance()
        b.advance()
    for name, (site, exchange) in agents.items():
        (folder / name).mkdir()
        facts = {"neighbours": exchange.neighbours, "bytes": (0, 0), "timings": vars(Timings())}
        StateFolder(folder / name, site).save(facts, exchange.state())


if __name__ == "__main__":
    for kind, keys in KINDS.items():
        make(Path(__file__).parent / sys.argv[1] / kind, keys)
