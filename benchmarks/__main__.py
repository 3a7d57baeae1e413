"""Run the benchmarks, all or those named, and print a Markdown table."""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import (
    agents,
    changing,
    federation,
    free,
    growth,
    harmonising,
    kernels,
    libraries,
    masked,
    noise,
    samples,
    tables,
    traffic,
    unbalanced,
    volumes,
    watching,
    wide_area,
)
from benchmarks.tools import Row

BENCHMARKS: dict[str, Callable[[], Iterator[Row]]] = {
    "mri": libraries.mri,
    "digits": libraries.digits,
    "mri-alone": partial(libraries.mri, peers=False),
    "digits-alone": partial(libraries.digits, peers=False),
    "kernel": kernels.image_gradient,
    "sampled": kernels.sampled_gradient,
    "round": agents.small_round,
    "demo": agents.demo,
    "hundred": agents.hundred,
    "large": agents.large,
    "checkpoints": agents.checkpoints,
    "rounds": growth.rounds,
    "growth": growth.tenfold,
    "noise": noise.accuracy,
    "noise-tables": noise.ordinary_tables,
    "csv": tables.long_files,
    "wide-files": tables.wide_files,
    "combat": harmonising.beside_combat,
    "wide": harmonising.beside_pandas,
    "keys": tables.many_keys,
    "samples": samples.rows_on_a_grid,
    "free": free.accuracy,
    "free-shapes": free.curves,
    "free-clusters": free.clusters,
    "free-pot": free.beside_pot,
    "free-rows": free.many_rows,
    "changes": growth.bytes_and_rounds,
    "bytes": agents.edge_bytes,
    "sums": traffic.bytes_of_sums,
    "threads": traffic.threads_under_load,
    "brains": volumes.brains,
    "masked": masked.mri,
    "masked-sites": masked.many_sites,
    "wide-area": wide_area.slow_links,
    "unbalanced": unbalanced.beside_pot,
    "changing-graphs": changing.changing_graphs,
    "question": federation.second_question,
    "questions": federation.many_questions,
    "epochs": watching.many_epochs,
    "soak": agents.soak,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
names = parser.parse_args().names or [n for n in BENCHMARKS if not n.endswith("-alone")]
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"no benchmark {min(unknown)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
print("| workload | measured |\n|---|---|")
for name in names:
    started = time.monotonic()
    for row in BENCHMARKS[name]():
        print(f"| {row.workload} | {row.measured} |", flush=True)
    print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
