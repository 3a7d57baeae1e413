"""Whole commands on long and wide CSV files, beside pandas doing the same centrally."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from barymesh import load_result
from benchmarks.tools import Row, best_seconds, scratch, write_job

_ROWS = 1_000_000
_SITES = 4
_WIDE_SHAPE = (100, 20_000)

_POOLED = """
import sys, numpy, pandas
columns = [numpy.sort(pandas.read_csv(path)["x"].to_numpy()) for path in sys.argv[1:]]
print(numpy.mean(columns, axis=0).mean())
"""

_KEYED = """
import sys, pandas
tables = [pandas.read_csv(path).sort_values(["label", "x"]) for path in sys.argv[1:]]
rows = pandas.concat(table.assign(rank=table.groupby("label").cumcount()) for table in tables)
answer = rows.groupby(["label", "rank"])["x"].mean()
answer.to_csv(sys.argv[1] + ".answer")
print(answer.mean())
"""

_WIDE = """
import sys, numpy, pandas
tables = [pandas.read_csv(path, low_memory=False) for path in sys.argv[1:]]
answer = numpy.mean([numpy.sort(table.to_numpy(), axis=0) for table in tables], axis=0)
pandas.DataFrame(answer, columns=tables[0].columns).to_csv(sys.argv[1] + ".answer", index=False)
print(answer.mean())
"""


def long_files() -> Iterator[Row]:
    """Four files of a million rows, each with a text column and a number."""
    yield _compare("4 CSV files of a million rows", _POOLED, labels=50, support={"kind": "free"})


def many_keys() -> Iterator[Row]:
    """The same files, with 100 rows for each of 10,000 keys."""
    keys = [[f"k{k}"] for k in range(10_000)]
    support = {"kind": "free", "by": ["label"], "keys": keys}
    yield _compare("10,000 keys in those files", _KEYED, labels=len(keys), support=support)


def wide_files() -> Iterator[Row]:
    """Four files of 100 rows and 20,000 columns, in the job that `init` writes for them."""
    with scratch() as folder:
        paths = [_write_wide_table(folder, site) for site in range(_SITES)]
        job = folder / "job.yaml"
        printed = []
        init, simulate, theirs = best_seconds(
            lambda: _python("-m", "barymesh_cli", "init", *paths, "--out", job, "--force"),
            lambda: _python("-m", "barymesh_cli", "simulate", job, "--out", folder / "out"),
            lambda: printed.append(_python("-c", _WIDE, *paths)),
            repeats=2,
        )
        mean = load_result(folder / "out").mean().mean()
    if not np.isclose(mean, float(printed[0]), rtol=1e-9):
        raise RuntimeError(f"wide files: the mean is {mean}, and pandas has {printed[0]}")
    for command, ours in (("init", init), ("simulate", simulate)):
        yield Row(
            f"`{command}` on 4 CSV files of 100 rows and 20,000 columns",
            f"{ours:.1f} s, {ours / theirs:.1f} times pandas' {theirs:.1f} s",
        )


def _compare(workload: str, script: str, *, labels: int, support: object) -> Row:
    with scratch() as folder:
        paths = [_write_table(folder, site, labels) for site in range(_SITES)]
        measures = [{"kind": "samples", "path": path.name, "columns": ["x"]} for path in paths]
        job = write_job(folder, support, measures)
        printed = []
        ours, theirs = best_seconds(
            lambda: _python("-m", "barymesh_cli", "simulate", job, "--out", folder / "out"),
            lambda: printed.append(_python("-c", script, *paths)),
            repeats=5,
        )
        result = load_result(folder / "out")
    mean = np.average(result.support.points[:, 0], weights=result.barycenter)
    if not np.isclose(mean, float(printed[0]), rtol=1e-9):
        raise RuntimeError(f"{workload}: the mean is {mean}, and pandas has {printed[0]}")
    return Row(workload, f"{ours:.1f} s, {ours / theirs:.1f} times pandas' {theirs:.1f} s")


def _write_table(folder: Path, site: int, labels: int) -> Path:
    rng = np.random.default_rng(site)
    rows = zip(rng.permutation(_ROWS) % labels, rng.lognormal(site / 4, 1, _ROWS), strict=True)
    path = folder / f"site-{site}.csv"
    path.write_text("label,x\n" + "".join(f"k{label},{x:.6f}\n" for label, x in rows))
    return path


def _write_wide_table(folder: Path, site: int) -> Path:
    values = np.random.default_rng(site).lognormal(site / 4, 1, _WIDE_SHAPE)
    header = ",".join(f"gene{k}" for k in range(values.shape[1]))
    path = folder / f"site-{site}.csv"
    np.savetxt(path, values, "%.4f", ",", header=header, comments="")
    return path


def _python(*words: object) -> str:
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout
