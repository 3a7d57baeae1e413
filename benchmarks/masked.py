"""What masks cost: on real agents, and for each of very many sites."""

import json
import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

import barymesh
from benchmarks.tools import CASES, Row, run, scratch

MASKED = {"privacy": {"masked": True}}


def mri_job(folder: Path, **keys: object) -> Path:
    """mri-4, with further keys."""
    job = yaml.safe_load((CASES / "mri-4/job.yaml").read_text()) | keys
    for agent in job["agents"]:
        agent["measure"]["path"] = str(CASES / "mri-4" / agent["measure"]["path"])
    (folder / "job.yaml").write_text(json.dumps(job))
    return folder / "job.yaml"


def mri() -> Iterator[Row]:
    """The best of three runs each, in turns."""
    with scratch() as one, scratch() as other:
        jobs = (mri_job(one), mri_job(other, **MASKED))
        turns = [[run(job) for job in jobs] for _ in range(3)]
    plain, masked = (min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True))
    solving = masked.result.solve_seconds, plain.result.solve_seconds
    yield Row(
        "masked mri-4 on real agents, beside plain",
        f"{masked.seconds / plain.seconds:.1f}× in all ({masked.seconds:.1f} s against "
        f"{plain.seconds:.1f} s); {solving[0] / solving[1]:.1f}× solving ({solving[0]:.2f} s "
        f"against {solving[1]:.2f} s); {masked.result.rounds} sums, {plain.result.rounds} rounds",
    )
    # A sum goes up and down each of the tree's edges once.
    agents = masked.result.agents.values()
    messages = 2 * (len(agents) - 1) * masked.result.rounds
    each = sum(agent.bytes_sent for agent in agents) / messages / masked.result.support.size
    yield Row("masked mri-4, bytes a point and message", f"{each:.2f}")


def many_sites() -> Iterator[Row]:
    """In the simulator, with every key and mask that real agents would make."""
    rng = np.random.default_rng(0)
    barymesh.barycenter([[1, 2], [2, 1], [1, 1]], privacy=MASKED["privacy"])  # For its imports.
    for count in (10, 32, 100, 1000):
        means = rng.uniform(-3, 3, count)
        laws = [barymesh.Gaussian(mean, 0.4) for mean in means]
        started = time.process_time()
        result = barymesh.barycenter(
            laws, barymesh.Grid((-5, 5, 100)), gamma=0.1, privacy=MASKED["privacy"]
        )
        each = 1e3 * (time.process_time() - started) / count / result.rounds
        if not result.converged or abs(result.mean()[0] - means.mean()) > 1e-3:
            raise RuntimeError(f"{count} masked sites have the mean {result.mean()}")
        yield Row(
            f"{count:,} masked sites, n = 100",
            f"{result.rounds} sums; {each:.2f} ms of CPU a site and sum, "
            f"or {each / math.log2(count):.3f} ms × log₂ m",
        )
