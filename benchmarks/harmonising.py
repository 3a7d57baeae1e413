"""Putting sites on one scale, beside neuroCombat and beside pandas. Both of those pool the rows."""

import contextlib
import io
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import barymesh
from barymesh.arrays import Array
from benchmarks.tools import Row, scratch

_SITES = 4
_COLUMNS = 68
_NOISE = 0.12

PANDAS_SCRIPT = """
import sys
import numpy as np
import pandas as pd

table = pd.read_csv(sys.argv[1])
values = table.drop(columns="site")
groups = values.groupby(table["site"])
mean_quantiles = np.mean([np.sort(rows.to_numpy(), axis=0) for _, rows in groups], axis=0)
ranks = groups.rank(method="first").to_numpy(dtype=int) - 1
moved = np.take_along_axis(mean_quantiles, ranks, axis=0)
moved = pd.DataFrame(moved, columns=values.columns + "_moved")
pd.concat([table, moved], axis=1).to_csv(sys.argv[2], index=False)
"""


def study(rows: int, *, bend: str = "no", seed: int = 0) -> tuple[pd.DataFrame, Array]:
    """Sites of unlike ages, and the values that they would have without their own distortions.

    Each site shifts and scales what is left after the age effect, as ComBat assumes. A "slight" or
    "strong" `bend` also skews it. The distortions rise and average to none, so the truth is the
    barycenter.
    """
    rng = np.random.default_rng(seed)
    ages = rng.normal([[35], [45], [55], [65]], 10, (_SITES, rows))
    noise = rng.standard_normal((_SITES, rows, _COLUMNS))

    def by_site(size: float) -> Array:
        drawn = rng.uniform(-size, size, (_SITES, 1, _COLUMNS))
        return np.asarray(drawn - drawn.mean(axis=0))

    distorted = by_site(1.0) + (1 + by_site(0.2)) * noise
    if bend != "no":
        skews = by_site(0.45)
        if bend == "strong":
            skews = np.array([-0.6, -0.2, 0.2, 0.6])[skews.argsort(axis=0)]
        distorted += skews * np.logaddexp(2 * noise, -2 * noise) / 2
    expected = 2.5 + rng.uniform(-0.012, -0.002, _COLUMNS) * ages[..., None]
    names = [f"region{k}" for k in range(_COLUMNS)]
    table = pd.DataFrame((expected + _NOISE * distorted).reshape(-1, _COLUMNS), columns=names)
    table = table.assign(site=np.repeat(list("abcd"), rows), age=ages.ravel())
    return table, (expected + _NOISE * noise).reshape(-1, _COLUMNS)


def by_barymesh(table: pd.DataFrame) -> Array:
    """The moved values, from a run under masks. The table's sites must follow one another."""
    sites = {site: rows.drop(columns="site") for site, rows in table.groupby("site")}
    result = barymesh.barycenter(
        {site: barymesh.Samples(rows) for site, rows in sites.items()},
        barymesh.Free(joint=False, covariates=["age"]),
        privacy={"masked": True},
    )
    moved = pd.concat([barymesh.transport(result, site, rows) for site, rows in sites.items()])
    return np.asarray(moved.drop(columns="age"))


def by_combat(table: pd.DataFrame) -> Array:
    """The same by neuroCombat, with its defaults."""
    from neuroCombat import neuroCombat

    values = table.drop(columns=["site", "age"]).to_numpy()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        found = neuroCombat(values.T, table[["site", "age"]], "site", continuous_cols=["age"])
    return np.asarray(found["data"].T)


def error(moved: Array, truth: Array) -> float:
    """The root mean square, in standard deviations of what age does not explain."""
    return float(np.sqrt(np.mean((moved - truth) ** 2)) / _NOISE)


def beside_combat() -> Iterator[Row]:
    """The mean over five studies."""
    for rows in (600, 30):
        for bend in ("no", "slight", "strong"):
            studies = [study(rows, bend=bend, seed=seed) for seed in range(5)]
            ours, theirs = (
                np.mean([error(method(table), truth) for table, truth in studies])
                for method in (by_barymesh, by_combat)
            )
            how = f"shift, gain and {bend} bend"
            yield Row(
                f"{_SITES} sites of {rows} rows, {_COLUMNS} columns, an age effect; {how}",
                f"rows are off by {ours:.3f} sd, {ours / theirs:.3f}× neuroCombat's {theirs:.3f}",
            )


def _seconds(folder: Path, *words: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def beside_pandas(columns: int = 20_000, rows: int = 100) -> Iterator[Row]:
    """From one pooled CSV file to another with the moved columns added."""
    rng = np.random.default_rng(0)
    values = rng.normal(8, 1, (_SITES, rows, columns)) + rng.normal(0, 0.3, (_SITES, 1, columns))
    with scratch() as folder:
        with (folder / "t.csv").open("w") as stream:
            stream.write(",".join(["site", *(f"gene{k}" for k in range(columns))]) + "\n")
            for site, block in zip("abcd", values, strict=True):
                np.savetxt(stream, block, site + ",%.5f" * columns)
        theirs = _seconds(folder, "-c", PANDAS_SCRIPT, "t.csv", "theirs.csv")
        commands = [
            ["init", "t.csv", "--group", "site"],
            ["simulate", "job.yaml", "--out", "result"],
            ["transport", "result", "t.csv", "--out", "ours.csv"],
        ]
        ours = [_seconds(folder, "-m", "barymesh_cli", *words) for words in commands]
        one, other = (
            np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=range(-100, 0))
            for name in ("ours.csv", "theirs.csv")
        )
    # The script breaks ties by order, so a few values differ.
    if np.quantile(np.abs(one - other), 0.99) > 1e-9:
        raise RuntimeError("barymesh and the pandas script moved the rows differently")
    each = ", ".join(f"{words[0]} {s:.1f} s" for words, s in zip(commands, ours, strict=True))
    yield Row(
        f"{_SITES} sites of {rows} rows, {columns:,} columns alone, from CSV to CSV",
        f"{sum(ours) / theirs:.1f}× a pandas script's {theirs:.1f} s ({each})",
    )
