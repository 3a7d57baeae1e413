"""python -m experiments NAME|all [--quick] [--out DIR] [--redraw]"""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from experiments import (
    acceleration,
    changing,
    distributions,
    images,
    networks,
    rounds,
    sampling,
    scale,
)
from experiments.tracing import Numbers

Experiment = tuple[Callable[[bool], Numbers], Callable[[Numbers, Path], str]]
"""One function measures. The other writes figures into a folder, and returns a table."""

EXPERIMENTS: dict[str, Experiment] = {
    "networks": (networks.measure, networks.draw),
    "gaussians": (distributions.measure_gaussians, distributions.draw_gaussians),
    "von-mises": (distributions.measure_von_mises, distributions.draw_von_mises),
    "digits": (images.measure_digits, images.draw_digits),
    "mri": (images.measure_mri, images.draw_mri),
    "acceleration": (acceleration.measure, acceleration.draw),
    "sampling": (sampling.measure, sampling.draw),
    "rounds": (rounds.measure, rounds.draw),
    "scale": (scale.measure, scale.draw),
    "changing": (changing.measure, changing.draw),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments", description="Repeat the experiments of docs/experiments.md."
    )
    parser.add_argument("name", choices=[*EXPERIMENTS, "all"])
    parser.add_argument("--quick", action="store_true", help="small sizes and few rounds")
    parser.add_argument(
        "--out", type=Path, default=Path("out/experiments"), help="default: %(default)s"
    )
    parser.add_argument("--redraw", action="store_true", help="use the numbers saved in --out")
    options = parser.parse_args(arguments)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: cannot make {options.out}: {error.strerror}. Choose another folder.")
    for name in EXPERIMENTS if options.name == "all" else [options.name]:
        measure, draw = EXPERIMENTS[name]
        saved, started = options.out / f"{name}.npz", time.process_time()
        if not options.redraw:
            np.savez_compressed(saved, allow_pickle=False, **measure(options.quick))
        elif not saved.exists():
            parser.error(f"--redraw: there is no {saved}. Run {name} without --redraw first.")
        with np.load(saved) as numbers:
            table = draw(dict(numbers), options.out)
        (options.out / f"{name}.md").write_text(table, encoding="utf-8")
        print(f"{name}: {time.process_time() - started:.0f} s of CPU\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
