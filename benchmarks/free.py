"""The free support: its accuracy, its time beside POT's, and its growth with the rows."""

import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import barymesh
from barymesh import Result
from barymesh.arrays import Array
from benchmarks import known_answers, shapes
from benchmarks.tools import ROOT, Row, run, scratch, write_job

_POT_STEPS = 20
_EARLIER = "6a2f977"
_TIMED = """
import sys, time, numpy, barymesh
sites = list(map(barymesh.Samples, numpy.load(sys.argv[1])))
started = time.process_time()
barymesh.barycenter(sites)
print(time.process_time() - started)
"""


@contextmanager
def _earlier_seconds() -> Iterator[Callable[[list[Array]], float]]:
    """A function that gives the CPU time of release 0.2.0 on some sites."""
    with scratch() as folder:
        archive = subprocess.check_output(["git", "archive", _EARLIER, "core"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")

        def seconds(sites: list[Array]) -> float:
            np.save(folder / "sites.npy", sites)
            command = [sys.executable, "-c", _TIMED, str(folder / "sites.npy")]
            environment = os.environ | {"PYTHONPATH": str(folder / "core")}
            return float(subprocess.check_output(command, cwd=folder, env=environment))

        yield seconds


def _timed(sites: list[Array], support: barymesh.Free | None = None) -> tuple[Result, float]:
    """A run and its CPU time, without that of importing POT."""
    import ot  # noqa: F401

    started = time.process_time()
    result = barymesh.barycenter(map(barymesh.Samples, sites), support)
    return result, time.process_time() - started


def _moved(result: Result, sites: list[Array]) -> list[Array]:
    pairs = zip(result.agents, sites, strict=True)
    return [np.asarray(barymesh.transport(result, name, rows)) for name, rows in pairs]


def accuracy() -> Iterator[Row]:
    """The worst over five base distributions, with 4 sites of 2,000 rows."""
    measured = (
        "sd {:.1%}, correlation {:.3f}, quantiles {:.2f} sd, maps {:.2f} sd, misfit {:.1f}, "
        "{:.0f} sums, {:.1f} s, {:.1f} times the time of release 0.2.0"
    )
    with _earlier_seconds() as earlier:
        for columns in (2, 10, 30):
            found = []
            for law in known_answers.LAWS:
                case = known_answers.case(law, columns)
                result, seconds = _timed(case.sites)
                assert result.fit
                assert result.converged
                moves = np.subtract(_moved(result, case.sites), case.origins)
                miss = np.sqrt(((moves / case.truth.std(axis=0)) ** 2).mean(axis=(1, 2))).max()
                errors = known_answers.errors(result.support.points, case.truth)
                costs = result.rounds, seconds, seconds / earlier(case.sites)
                found.append([*errors, miss, result.fit.misfit, *costs])
            worst = np.max(found, axis=0)
            yield Row(f"known answers in {columns} columns", measured.format(*worst))


def curves() -> Iterator[Row]:
    """Shapes of 600 rows a site, beside POT's converged run with as many atoms."""
    for name in shapes.SHAPES:
        sites = shapes.shape(name)
        result, seconds = _timed(sites, barymesh.Free(scale="none"))
        started = time.process_time()
        atoms = shapes.pot_barycenter(sites)
        ratio = seconds / (time.process_time() - started)
        ours, theirs = (shapes.objective(x, sites) for x in (result.support.points, atoms))
        excess = (ours - theirs) / atoms.var(axis=0).sum()
        yield Row(
            name,
            f"objective {ours:.5f}, POT's {theirs:.5f}, excess {excess:+.3%} of the variance; "
            f"{seconds:.1f} s, {ratio:.2f} times POT's time",
        )


def clusters() -> Iterator[Row]:
    """Ten clusters, which each of 4 sites of 2,000 rows shifts in its own way."""
    measured = (
        "{:.1%} of atoms outside, widths off by {:.0%}, moved rows by {:.2f} widths; "
        "{:.1f} s, {:.1f} times the time of release 0.2.0"
    )
    with _earlier_seconds() as earlier:
        for columns in (2, 7, 20):
            case = shapes.clusters(10, columns)
            result, seconds = _timed(case.sites)
            errors = case.errors(result.support.points, _moved(result, case.sites))
            costs = seconds, seconds / earlier(case.sites)
            yield Row(f"ten clusters in {columns} columns", measured.format(*errors, *costs))


def beside_pot() -> Iterator[Row]:
    """In CPU time, in like units. POT is stopped early, and warns that its plans are too."""
    import ot

    case = known_answers.case("skewed", 10, rows=20_000, units=False)
    started = time.process_time()
    result = barymesh.barycenter(map(barymesh.Samples, case.sites), barymesh.Free(atoms=1000))
    ours = time.process_time() - started

    masses = [ot.unif(len(rows)) for rows in case.sites]
    atoms = np.random.default_rng(0).standard_normal((1000, 10))
    started = time.process_time()
    atoms = ot.lp.free_support_barycenter(case.sites, masses, atoms, numItermax=_POT_STEPS)
    theirs = time.process_time() - started

    words = "{:.1f} s, sd off by {:.1%}, correlations by {:.3f}, quantiles by {:.2f} sd".format
    workload = "4 sites of 20,000 rows, 10 columns, 1,000 atoms"
    yield Row(workload, words(ours, *known_answers.errors(result.support.points, case.truth)))
    errors = known_answers.errors(atoms, case.truth)
    yield Row(f"the same with POT, stopped after {_POT_STEPS} iterations", words(theirs, *errors))


def many_rows() -> Iterator[Row]:
    """Four real agents, each with a NumPy file of ten columns."""
    for rows in (100_000, 1_000_000):
        with scratch() as folder:
            for k, site in enumerate(known_answers.case("skewed", 10, rows=rows).sites):
                np.save(folder / f"{k}.npy", site)
            measures = [{"kind": "samples", "path": f"{k}.npy"} for k in range(4)]
            ran = run(write_job(folder, {"kind": "free"}, measures), memory=True)
        measured = f"{ran.seconds:.1f} s, {ran.peak_mb:.0f} MB an agent"
        yield Row(f"4 sites of {rows:,} rows, 10 columns", measured)
