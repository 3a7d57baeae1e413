"""A small job whose names and paths are as awkward as a job allows."""

import numpy as np
import yaml

from barymesh.job.load import load_job
from barymesh.simulation import solve

NAMES = ["coordinator", "1e3", "North_Sea.1"]
FILES = ["a $HOME ${x} 'b'.csv", 'c: "d",e.csv', "$(id) é.csv"]


def awkward_job(folder, **keys):
    data = folder / "my $data: 1"
    data.mkdir(parents=True)
    np.savetxt(data / "z z.csv", np.linspace(-3, 3, 25))
    agents = []
    for k, (name, file) in enumerate(zip(NAMES, FILES, strict=True)):
        np.savetxt(data / file, np.random.default_rng(k).normal(k - 1, 0.4, 30))
        (data / file).chmod(0o600)
        measure = {"kind": "samples", "path": f"{data.name}/{file}"}
        agents.append({"name": name, "weight": 1 + k, "measure": measure})
    job = {
        "support": {"kind": "points", "path": f"{data.name}/z z.csv"},
        "gamma": 0.2,
        "graph": {"kind": "path"},
        "agents": agents,
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(job | keys))
    return folder / "job.yaml"


def simulated(job):
    return solve(load_job(job).problem())
