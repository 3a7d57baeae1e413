"""Jobs with known answers, for the parts of a job that a deployment has to carry."""

import numpy as np
import yaml
from PIL import Image


def write_job(folder, agents, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    job = {"support": {"kind": "free"}, "agents": agents} | keys
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return folder / "job.yaml"


def table_site(folder, name, mean, **keys):
    """On a line, the barycenter's mean is the weighted mean of the sites' means."""
    (folder / f"{name}.csv").write_text("x\n" + "".join(f"{mean + k}\n" for k in range(-5, 6)))
    return {"name": name, "measure": {"kind": "samples", "path": f"{name}.csv"}, **keys}


def cohort_job(folder):
    """Two sites and a relay. The scans of `a` have one name, in folders of their own."""
    random = np.random.default_rng(0)
    for name in ("scans/1/t1.png", "scans/2/t1.png", "b.png", "mask.png"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(random.integers(1, 255, (6, 6), np.uint8)).save(folder / name)
    agents = [
        {"name": "a", "measure": {"kind": "image", "path": "scans/*/t1.png"}},
        {"name": "b", "measure": {"kind": "image", "path": "b.png", "mask": "mask.png"}},
        {"name": "hub"},
    ]
    return write_job(folder, agents, support={"kind": "image", "shape": [6, 6]}, gamma=1.0)
