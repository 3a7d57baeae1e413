"""Four synthetic brain volumes on real agents."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from barymesh.arrays import Array
from benchmarks.tools import Row, Run, run, scratch, write_job

SHAPE = (182, 218, 182)


def brain(seed: int, shape: tuple[int, ...] = SHAPE) -> Array:
    """An ellipsoid of about 1.6 litres with folds and a cavity, placed to within a few mm."""
    rng = np.random.default_rng(seed)
    x, y, z = (
        np.linspace(-length / 2, length / 2, length * shape[0] // SHAPE[0]).reshape(layout)
        - rng.uniform(-4, 4)
        for length, layout in zip(SHAPE, [(-1, 1, 1), (-1, 1), (-1,)], strict=True)
    )
    a, b, c = np.array([69, 86, 65]) * rng.uniform(0.94, 1.06, 3)
    radius = np.sqrt((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2)
    p, q, r = rng.uniform(0, 2 * np.pi, 3)
    folds = np.sin(x / 3 + p) * np.sin(y / 3.5 + q) * np.sin(z / 3 + r)
    tissue = np.where(radius + 0.15 * folds < 0.8, 1.0, 0.6)
    tissue[radius < rng.uniform(0.15, 0.25)] = 0.15
    tissue *= rng.uniform(0.95, 1.05, tissue.shape)
    return np.asarray(tissue * (radius + 0.03 * folds < 1))


def brain_job(folder: Path, shape: tuple[int, ...] = SHAPE) -> Path:
    """With the default γ, tolerance and graph, which links every pair."""
    for k in range(4):
        np.save(folder / f"{k}.npy", brain(k, shape).astype(np.float32))
    measures = [{"kind": "histogram", "path": f"{k}.npy"} for k in range(4)]
    return write_job(folder, {"kind": "image", "shape": shape}, measures)


def brains() -> Iterator[Row]:
    """Four volumes of 182×218×182 voxels."""
    with scratch() as folder:
        yield Row("four brain volumes at 1 mm", _report(run(brain_job(folder), memory=True)))


def _report(done: Run) -> str:
    if not done.result.converged:
        raise RuntimeError("the volumes did not converge")
    return (
        f"{done.seconds:.0f} s in all, {done.cpu_seconds:.0f} s of CPU, "
        f"{done.result.rounds} rounds, {done.peak_mb:.0f} MB an agent, "
        f"{done.bytes_a_message / 1e6:.1f} MB a message"
    )
