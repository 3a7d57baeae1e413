"""Run the benchmarks, all or those named, and print a Markdown table."""

import argparse
import os
import platform

from benchmarks import agents, free, growth, kernels, libraries, noise, samples, tables

BENCHMARKS = {
    "mri": libraries.mri,
    "digits": libraries.digits,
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
    "csv": tables.long_files,
    "keys": tables.many_keys,
    "samples": samples.rows_on_a_grid,
    "free": free.accuracy,
    "free-pot": free.beside_pot,
    "free-rows": free.many_rows,
    "soak": agents.soak,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"no benchmark {min(unknown)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
print("| workload | measured | target | met |\n|---|---|---|---|")
for name in names:
    for row in BENCHMARKS[name]():
        met = "" if row.met is None else "yes" if row.met else "**no**"
        print(f"| {row.workload} | {row.measured} | {row.target} | {met} |", flush=True)
