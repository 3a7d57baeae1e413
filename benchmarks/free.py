"""The free support: its accuracy, its time beside POT's, and its growth with the rows."""

import time
from collections.abc import Iterator

import numpy as np

import barymesh
from benchmarks import known_answers
from benchmarks.tools import Row, run, scratch, write_job

_POT_STEPS = 20


def accuracy() -> Iterator[Row]:
    """The worst over five base laws, with 4 sites of 2,000 rows."""
    for columns in (2, 10, 30):
        found = []
        for law in known_answers.LAWS:
            case = known_answers.case(law, columns)
            result = barymesh.barycenter(map(barymesh.Samples, case.sites))
            moved = list(map(barymesh.transport, [result] * 4, result.agents, case.sites))
            misses = (np.array(moved) - case.origins) / case.truth.std(axis=0)
            miss = np.sqrt((misses**2).mean(axis=(1, 2))).max()
            errors = known_answers.errors(result.support.points, case.truth)
            found.append([*errors, miss, result.rounds])
        measured = "sd {:.1%}, correlation {:.3f}, quantiles {:.2f} sd, maps {:.2f} sd, {:.0f} sums"
        yield Row(f"known answers in {columns} columns", measured.format(*np.max(found, axis=0)))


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
