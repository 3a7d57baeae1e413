"""Real agent processes: the cost of a round, of starting, of checkpoints, and memory."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from barymesh_cli.children import share_cores
from barymesh_cli.cluster import STATE_FOLDER
from barymesh_cli.scrape import scrape_local
from barymesh_proto.network.authority import Authority
from barymesh_proto.network.identity import OPERATOR
from benchmarks.tools import (
    CASES,
    DEMO,
    ROOT,
    Row,
    best_seconds,
    gaussians,
    line,
    run,
    scratch,
    write_job,
)


def bare_round_seconds(nodes: int, rounds: int, size: int) -> float:
    with scratch() as certs, ExitStack() as stack:
        Authority().issue(certs, OPERATOR, days=1)
        command = [sys.executable, "-m", "benchmarks.bare", str(certs), str(rounds), str(size)]
        pipes = []
        for _ in range(nodes):
            node = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT
            )
            stack.enter_context(node)
            stack.callback(node.kill)
            assert node.stdin is not None
            assert node.stdout is not None
            pipes.append((node.stdin, node.stdout))
        addresses = [output.readline() for _, output in pipes]
        for (sink, _), address in zip(pipes, addresses[1:] + addresses[:1], strict=True):
            sink.write(address)
            sink.flush()
        return max(float(output.readline()) for _, output in pipes) / rounds


def small_round() -> Iterator[Row]:
    ours, bare = [], []
    for _ in range(5):
        done = run(CASES / "gaussians-10/job.yaml", "--tolerance", 1e-5)
        result = done.result
        size = done.bytes_a_message
        ours.append(result.solve_seconds / result.rounds)
        bare.append(bare_round_seconds(10, result.rounds, round(size)))
    mine, theirs = float(np.median(ours)), float(np.median(bare))
    measured = f"{mine / theirs:.2f}× ({1e3 * mine:.1f} ms against {1e3 * theirs:.1f} ms)"
    yield Row("a round, n = 100, ten agents on a cycle, beside bare streams", measured)
    workload = "bytes per edge, direction and round, with the survey, without HTTP/2 and TLS"
    yield Row(workload, f"4n + {size - 400:.0f}")


def edge_bytes() -> Iterator[Row]:
    """Everything that agents send in a run, with greetings and the survey, but for TLS."""
    with scratch() as folder:
        job = write_job(folder, line(1000), gaussians(4), gamma=0.1, graph="cycle")
        (folder / "debiased").mkdir()
        keys = {"gamma": 0.1, "debias": True}
        debiased = write_job(folder / "debiased", line(1000), gaussians(10), **keys)
        papers = ("--method", "accelerated", "--max-rounds", 200)
        for name, path, flags in [
            ("four Gaussians", job, ()),
            ("mri-4", CASES / "mri-4/job.yaml", ()),
            ("four Gaussians, Algorithm 4", job, papers),
            ("ten Gaussians, debias: true", debiased, ()),
        ]:
            done = run(path, *flags)
            points = done.result.support.size
            measured = f"{done.bytes_a_message / points:.2f} over {done.result.rounds} rounds"
            yield Row(f"bytes a point, edge and round: {name}, n = {points:,}", measured)


def demo() -> Iterator[Row]:
    def ten_interpreters() -> None:
        command = [sys.executable, "-c", "import grpc, numpy"]
        for process in [subprocess.Popen(command, env=share_cores(10)) for _ in range(10)]:
            process.wait()

    ours, floor = best_seconds(lambda: run(DEMO / "job.yaml"), ten_interpreters, repeats=5)
    measured = f"{ours / floor:.1f}× ({ours:.2f} s against {floor:.2f} s)"
    yield Row("the whole demo command, beside ten imports of gRPC and NumPy", measured)


def _finishes(workload: str, job: Path) -> Row:
    done = run(job, memory=True)
    measured = f"{done.result.rounds} rounds, {done.seconds:.0f} s in all, {done.peak_mb:.0f} MB"
    return Row(workload, measured if done.result.converged else f"not converged: {measured}")


def hundred() -> Iterator[Row]:
    with scratch() as folder:
        job = write_job(folder, line(100), gaussians(100), gamma=0.1)
        yield _finishes("100 agent processes, four neighbours each", job)


def large() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    with scratch() as folder:
        for k in range(4):
            centre, radii = rng.uniform(24, 40, (3, 1, 1, 1)), rng.uniform(10, 22, (3, 1, 1, 1))
            inside = (((np.indices((64, 64, 64)) - centre) / radii) ** 2).sum(axis=0) < 1
            np.save(folder / f"{k}.npy", inside * rng.random(inside.shape))
            np.savetxt(folder / f"{k}.csv", rng.normal(k - 1.5, 0.3 + k / 9, 10**6), "%.7f")
        volumes = [{"kind": "histogram", "path": f"{k}.npy"} for k in range(4)]
        job = write_job(folder, {"kind": "image", "shape": [64] * 3}, volumes, graph="cycle")
        yield _finishes("four 64³ volumes, default γ", job)
        tables = [{"kind": "samples", "path": f"{k}.csv"} for k in range(4)]
        job = write_job(folder, line(500), tables, graph="cycle")
        yield _finishes("four CSV files of a million samples, n = 500, default γ", job)


def _watched(job: Path, *flags: object) -> list[dict[str, float]]:
    """The first agent's metrics through a run."""
    seen: list[dict[str, float]] = []
    run(
        job,
        *flags,
        watch=lambda out: seen.append(scrape_local(out / STATE_FOLDER / "agents/agent-0")),
    )
    return [metrics for metrics in seen if metrics.get("barymesh_round")]


def _checkpoint_row(workload: str, metrics: dict[str, float]) -> Row:
    parts = [
        metrics[f"barymesh_{part}_seconds_total"] for part in ("checkpoint", "compute", "wait")
    ]
    share = parts[0] / sum(parts)
    return Row(f"checkpoints, {workload}", f"{share:.1%} of solve time")


def checkpoints() -> Iterator[Row]:
    # Left to itself, this job ends before its first checkpoint is due.
    flags: tuple[object, ...] = ("--tolerance", 1e-300, "--max-rounds", 200)
    yield _checkpoint_row("mri-4, 200 rounds", _watched(CASES / "mri-4/job.yaml", *flags)[-1])
    flags = ("--method", "accelerated", "--max-rounds", 1100)
    yield _checkpoint_row("ten digits, Algorithm 4", _watched(DEMO / "job.yaml", *flags)[-1])


def soak() -> Iterator[Row]:
    with scratch() as folder:
        keys = {"gamma": 0.1, "tolerance": 1e-300, "max_rounds": 100_000, "graph": "path"}
        keys["route"] = "edges"
        seen = _watched(write_job(folder, line(100), gaussians(3), **keys))
    early = next(metrics for metrics in seen if metrics["barymesh_round"] >= 10_000)
    first, last = (m["process_resident_memory_bytes"] / 1e6 for m in (early, seen[-1]))
    measured = (
        f"{first:.1f} MB at round {early['barymesh_round']:,.0f}, "
        f"{last:.1f} MB at {seen[-1]['barymesh_round']:,.0f}"
    )
    yield Row("an agent over 100,000 rounds", measured)
    yield _checkpoint_row("the same run", seen[-1])
